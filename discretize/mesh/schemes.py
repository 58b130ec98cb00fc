"""The schemes, each as a description of one interval.

With X_j the state and F_j the scheme's increment at local node j, an interval of length h has

    defects     h sum_j B[i, j] F_j - sum_j A[i, j] X_j = 0,   i = 1 .. last node
    quadrature  h sum_j weights[j] L_j

The increment is the rate itself, except in RK4, where it is the mean of the four stage rates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from solvers import Array, unknown


class Substep(NamedTuple):
    """One evaluation of the rates within an increment, with the controls held.

    It is made a share `advance` of the interval on, along the rate of the substep before.
    """

    advance: float
    weight: float


SINGLE = (Substep(0.0, 1.0),)
CLASSICAL = (Substep(0.0, 1 / 6), Substep(0.5, 1 / 3), Substep(0.5, 1 / 3), Substep(1.0, 1 / 6))


def monomial_fit(nodes: Array, slopes: Array | None = None) -> Array:
    """Map values at `nodes`, and derivatives at `slopes`, to a polynomial's coefficients.

    Positions run over [0, 1], and the polynomial is in s = 2 position - 1, lowest power first.
    """
    slopes = np.zeros(0) if slopes is None else slopes
    powers = np.arange(nodes.size + slopes.size)
    values = (2 * nodes[:, None] - 1) ** powers
    derivatives = 2 * powers * (2 * slopes[:, None] - 1) ** np.maximum(powers - 1, 0)
    return np.linalg.inv(np.vstack([values, derivatives]))


@dataclass(frozen=True)
class Element:
    """One interval, of unit length.

    Attributes
    ----------
    stages
        The local nodes at which the increment is evaluated. The control is the polynomial
        through its values there.
    slopes
        How many ends, the left one first, lend their rate to the state's interpolant.
    order
        The error of the states between nodes falls as this power of the length.
    """

    nodes: Array
    A: Array
    B: Array
    weights: Array
    stages: slice
    slopes: int
    order: int

    @cached_property
    def state_fit(self) -> Array:
        return monomial_fit(self.nodes, np.array([0.0, 1.0])[: self.slopes])

    @cached_property
    def node_fit(self) -> Array:
        return monomial_fit(self.nodes)

    @cached_property
    def control_fit(self) -> Array:
        return monomial_fit(self.nodes[self.stages])

    @cached_property
    def to_start(self) -> Array:
        """Weights on the controls at the stages that give the control at the left end."""
        return (-1.0) ** np.arange(self.control_fit.shape[0]) @ self.control_fit

    @cached_property
    def from_costates(self) -> Array:
        """Map costates at the nodes to the multipliers y of the defects: B' y = weights costate."""
        if self.weights[-1] == 0:  # an explicit step meets the costate at its far end
            return np.array([[0.0, 1.0]])
        to_multipliers = np.linalg.pinv(self.B.T) * self.weights
        if self.weights[0]:
            return to_multipliers
        highest = self.node_fit[-1] / (self.node_fit[-1] @ self.costate_error)
        return to_multipliers - np.outer(to_multipliers @ self.costate_error, highest)

    @cached_property
    def costate_error(self) -> Array:
        """For Radau, the shape at the nodes of the error in the costates that multipliers give.

        They are a discontinuous Galerkin solution, one degree lower than the states and exact at
        the left end to high order. The shape is the Radau polynomial of that end.
        """
        degree = self.nodes.size - 1
        return legendre.legval(2 * self.nodes - 1, np.eye(degree + 1)[-2:].mean(axis=0))


@dataclass(frozen=True)
class Scheme:
    """A family of elements.

    Attributes
    ----------
    degrees
        The numbers of nodes after the first that an interval may have; the default comes first.
    fan
        The most defects that one node's increment enters.
    """

    name: str
    element: Callable[[int], Element]
    degrees: range
    fan: int
    substeps: tuple[Substep, ...] = SINGLE

    @cached_property
    def holds_control(self) -> bool:
        """Whether the control is constant on an interval, so that the last node has none."""
        return bool(self.element(self.degrees[0]).weights[-1] == 0)

    @cached_property
    def skips_start(self) -> bool:
        """Whether nothing is evaluated at an interval's first node, so that it has no control."""
        return bool(self.element(self.degrees[0]).weights[0] == 0)

    @property
    def shares_ends(self) -> bool:
        """Whether neighbouring intervals have a stage in common."""
        return not (self.holds_control or self.skips_start)

    def __reduce__(self) -> tuple[Callable[[str], Scheme], tuple[str]]:
        return scheme_named, (self.name,)


def _tableau(
    nodes: list[float], butcher: list[list[float]], stages: slice, slopes: int, order: int
) -> Element:
    """An element whose defects are X_i - X_0 = h sum_j butcher[i][j] F_j."""
    steps = len(butcher)
    differences = np.hstack([-np.ones((steps, 1)), np.eye(steps)])
    table = np.array(butcher, dtype=float)
    return Element(np.array(nodes, float), differences, table, table[-1], stages, slopes, order)


@cache
def _radau(degree: int) -> Element:
    """Radau IIA: the right end is a collocation point, which suits stiff equations and DAEs."""
    series = np.zeros(degree + 1)
    series[-2:] = -1.0, 1.0
    roots = np.sort(legendre.legroots(series).real)
    roots -= legendre.legval(roots, series) / legendre.legval(roots, legendre.legder(series))
    roots[-1] = 1.0
    weights = (1 + roots) / (2 * (degree * legendre.legval(roots, np.eye(degree)[-1])) ** 2)
    nodes = np.concatenate([[0.0], (roots + 1) / 2])
    # The differentiation matrix in barycentric form (Berrut and Trefethen 2004).
    distances = nodes[:, None] - nodes + np.eye(degree + 1)
    products = distances.prod(axis=1)
    derivative = products[:, None] / products / distances
    derivative -= np.diag(derivative.sum(axis=1))
    # Multiplying each row by its weight makes a defect a change of state, as in the other schemes.
    rates = np.hstack([np.zeros((degree, 1)), np.diag(weights)])
    return Element(
        nodes, weights[:, None] * derivative[1:], rates, rates.sum(0), slice(1, None), 0, degree + 1
    )


_FIRST, _ALL = slice(0, 1), slice(None)
_EULER, _RK4 = _tableau([0, 1], [[1, 0]], _FIRST, 0, 2), _tableau([0, 1], [[1, 0]], _FIRST, 2, 4)
_LOBATTO = {
    1: _tableau([0, 1], [[0.5, 0.5]], _ALL, 1, 3),
    2: _tableau([0, 0.5, 1], [[5 / 24, 1 / 3, -1 / 24], [1 / 6, 2 / 3, 1 / 6]], _ALL, 1, 4),
}
SCHEMES = {
    each.name: each
    for each in (
        Scheme("euler", lambda _: _EULER, range(1, 2), 1),
        Scheme("trapezoidal", lambda _: _LOBATTO[1], range(1, 2), 2),
        Scheme("rk4", lambda _: _RK4, range(1, 2), 1, CLASSICAL),
        Scheme("hermite-simpson", lambda degree: _LOBATTO[min(degree, 2)], range(2, 3), 4),
        Scheme("radau", _radau, range(3, 10), 1),
    )
}


def scheme_named(name: str) -> Scheme:
    if not isinstance(name, str) or name not in SCHEMES:
        raise unknown("method", name, SCHEMES)
    return SCHEMES[name]
