"""Which variables are angles."""

from __future__ import annotations

import numpy as np

from discretize.model import PhaseModel
from solvers import Array, Mask

TURN = 2 * np.pi


def find_angles(phase: PhaseModel, y: Array, t: float, w: Array, p: Array) -> Mask:
    """The entries of y in which all the phase's functions have the period 2 pi, near `y`."""
    if not phase.is_trigonometric:
        return np.zeros(y.size, dtype=bool)
    y = y + 0.1 * np.sin(np.arange(1.0, y.size + 1))  # away from any special point
    steps = np.eye(y.size)
    points = np.vstack([y, y + steps, y + TURN * steps, y - TURN * steps])
    values = np.hstack(phase.point(points, np.array([t]), w, p))
    moved, *turned = np.abs(values[1:] - values[0]).reshape(3, y.size, -1)
    same = np.maximum(*turned) <= 1e-9 * moved + 1e-13 * np.abs(values[0])
    return same.all(axis=1) & moved.any(axis=1)
