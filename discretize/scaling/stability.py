"""Whether an explicit method makes a motion grow that the model itself does not."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discretize.mesh.schemes import Scheme
from discretize.model import Model
from discretize.scaling.a_priori import rate_slopes
from discretize.trajectories.trajectory import Trajectory
from solvers import Array

SAMPLES = 5  # intervals of a phase, beside its longest
GROWTH = 2.0  # over the phase: less is inaccuracy, which the error shows
RESOLVED = 1.0  # |step * eigenvalue|: likewise for a motion that is slower than this


class Instability(NamedTuple):
    """The fastest such motion: its phase, the state that takes most part, its rate and the step."""

    phase: int
    state: int
    rate: float
    step: float


def instability(model: Model, trajectory: Trajectory) -> Instability | None:
    """Compare the method with the exponential, on the eigenvalues of the linearised dynamics."""
    for index, track in enumerate(trajectory.tracks):
        grid, nx = track.grid, track.nx
        if model.discrete or not (grid.scheme.holds_control and nx):
            continue
        some = np.arange(SAMPLES) * (grid.intervals - 1) // (SAMPLES - 1)
        some = np.append(some, grid.lengths.argmax())
        program, (rows, cols) = rate_slopes(model, index)
        t, steps = track.time(grid.tau[some, None]), grid.lengths[some] * track.duration
        slopes = np.zeros((some.size, nx, track.values.shape[1] + trajectory.w.size))
        slopes[:, rows, cols] = program(track.values[some], t, trajectory.w, trajectory.p)[1]
        matrices = slopes[:, :, :nx] * steps[:, None, None]
        matrices[~np.isfinite(matrices)] = 0.0
        if np.abs(matrices).sum(axis=2).max() < RESOLVED:
            continue
        z = np.linalg.eigvals(matrices).astype(complex)
        excess = np.log(np.abs(_amplification(grid.scheme, z)) + 1e-300) - z.real.clip(0)
        excess[np.abs(z) < RESOLVED] = 0.0
        if excess.max(axis=1).clip(0).mean() * grid.intervals > np.log(GROWTH):
            k, mode = np.unravel_index(excess.argmax(), excess.shape)
            roots, right = np.linalg.eig(matrices[k])
            i = np.abs(roots - z[k, mode]).argmin()
            participation = np.abs(right[:, i] * np.linalg.pinv(right)[i])
            step = float(steps[k])
            return Instability(index, participation.argmax(), abs(roots[i]) / step, step)
    return None


def _amplification(scheme: Scheme, z: Array) -> Array:
    """What one step multiplies the solution of x' = z x by."""
    rate, total = 0 * z, 1 + 0 * z
    for advance, weight in scheme.substeps:
        rate = z * (1 + advance * rate)
        total = total + weight * rate
    return total
