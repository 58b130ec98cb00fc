"""Piecewise polynomials on [0, 1]."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers import Array, Indices

SNAP = 1e-13  # a position this near an edge is on it


@dataclass(frozen=True)
class Piecewise:
    """A vector function, in powers of the position s within an interval, -1 <= s <= 1.

    Attributes
    ----------
    coefficients
        Indexed by power, interval and component.
    closed_right
        Whether an edge belongs to the interval on its left.
    """

    edges: Array
    coefficients: Array
    closed_right: bool

    def __call__(self, tau: Array) -> Array:
        return self.inside(*self.locate(tau))

    def locate(self, tau: Array) -> tuple[Indices, Array]:
        """The interval of each position, and its s there."""
        k = self.edges[1:-1].searchsorted(tau - SNAP if self.closed_right else tau + SNAP)
        left = self.edges[k]
        return k, (2 * (tau - left) / (self.edges[k + 1] - left) - 1).clip(-1.0, 1.0)

    def inside(self, k: Indices, s: Array) -> Array:
        """Evaluate the polynomials of the intervals `k` at `s`."""
        values, s = self.coefficients[-1].take(k, axis=0), s[:, None]
        for coefficient in self.coefficients[-2::-1]:
            values *= s
            values += coefficient.take(k, axis=0)
        return values

    def derivative(self, components: slice) -> Piecewise:
        """The derivative of some components by the position in [0, 1]."""
        powers = np.arange(1, self.coefficients.shape[0])[:, None, None]
        slopes = self.coefficients[1:, :, components] * powers * (2 / np.diff(self.edges))[:, None]
        return Piecewise(self.edges, slopes, self.closed_right)
