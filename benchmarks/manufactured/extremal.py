"""The solution of a model over its whole horizon, and integrals along it."""

from collections.abc import Callable
from itertools import pairwise

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

import ocp
from benchmarks.manufactured.model import Model

TOLERANCE = 1e-13  # of integration and quadrature; the finest accuracy asked of a solve is 1e-8
MOST_DRIFT = 3e-11
LARGEST = 20.0  # of states, costates and controls, which are meant to be of order one
LEAST_RANGE = 0.2


class Degenerate(Exception):
    """The numbers drawn give a solution that is infeasible, or unfair to ask for."""


class Extremal:
    """States and costates that meet Pontryagin's conditions along the path.

    They are the model's plan on its anchor. Elsewhere they solve x' = f and p' = r p - H_x, with
    the controls that minimise H, as an initial-value problem. Nothing has to be shot for, since the
    end conditions are derived afterwards from wherever they arrive.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.marks = np.unique(np.clip([0, 1, *model.marks], 0, 1))
        inside = [np.linspace(a, b, 9) for a, b in pairwise(self.marks)]
        self.grid = np.unique(np.concatenate([np.linspace(0, 1, 501), *inside]).round(12))
        self._plan = ca.Function("plan", [model.s], [model.plan])
        costate_rate = model.discount * model.p - model.gradient(model.x)
        self._rates = ocp.vertcat(model.rate, costate_rate)
        first, last = model.anchor
        # Now and then a junction fools the integrator's error estimate. Other steps cure that.
        for step in (0.02, 0.015, 0.01, 0.007, 0.005):
            self._pieces: list[tuple[float, float, Callable]] = []
            self._integrate([first, *self.marks[self.marks < first][::-1]], model.atom, step)
            self._integrate([last, *self.marks[self.marks > last]], -model.atom, step)
            self._require_clear_arcs()
            if self._drift() < MOST_DRIFT:
                return
        raise Degenerate("it cannot be integrated accurately")

    def along(self, expression: ca.SX) -> Callable[[np.ndarray], np.ndarray]:
        """An expression as a function of times, with a column for each."""
        function = self._function(expression)

        def values(s):
            s = np.atleast_1d(np.asarray(s, float))
            y = self._plan(s[None]).full()
            for start, stop, piece in self._pieces:
                if (within := (start <= s) & (s <= stop)).any():
                    y[:, within] = piece(s[within])
            return function(s[None], y).full()

        return values

    def integral(self, expression: ca.SX) -> np.ndarray:
        return quadrature(self.along(expression), self.grid[::4], self.marks)

    def _function(self, expression: ca.SX) -> ca.Function:
        """An expression as a function of s and (x, p), at the optimal controls and variable."""
        m = self.model
        optimal = ocp.vertcat(*(each.optimal for each in m.controls))
        expression = ca.substitute(ca.substitute(expression, m.u, optimal), m.v, m.variable)
        return ca.Function("along", [m.s, ocp.vertcat(m.x, m.p)], [ca.densify(expression)])

    def _integrate(self, times: list[float], jump: float, step: float) -> None:
        """Leave the plan at the first of the times, where the first costate jumps."""
        if len(times) < 2:
            return
        m = self.model
        function = self._function(self._rates)
        y = self._plan(times[0]).full().ravel()
        y[m.x.numel()] += jump
        now, point, slope = np.zeros(1), np.zeros_like(y), np.zeros_like(y)
        buffer, evaluate = function.buffer()  # an ordinary call would take most of the time
        buffer.set_arg(0, memoryview(now))
        buffer.set_arg(1, memoryview(point))
        buffer.set_res(0, memoryview(slope))

        def rates(s, y, start, stop):
            now[0], point[:] = min(max(s, start + 1e-15), stop - 1e-15), y  # this side of a step
            evaluate()
            if not abs(y).max() < 10 * LARGEST:
                raise Degenerate("it runs away")
            return slope.copy()

        options = {"rtol": TOLERANCE, "atol": TOLERANCE, "max_step": step, "dense_output": True}
        for span in pairwise(times):
            result = solve_ivp(rates, span, y, "DOP853", args=sorted(span), **options)
            if not result.success:
                raise Degenerate("it chatters")
            self._pieces.append((*sorted(span), result.sol))
            y = result.y[:, -1]

    def _drift(self) -> float:
        """How far the integrated changes of x and p are from the quadrature of their rates."""
        if not self._pieces:
            return 0.0
        rates, (first, last) = self.along(self._rates), self.model.anchor
        drift = -sum(piece(stop) - piece(start) for start, stop, piece in self._pieces)
        for start, stop in ((0, first), (last, 1)):
            if start < stop:
                drift += quadrature(rates, np.clip([*self.grid[::4], *self.marks], start, stop))
        return abs(drift).max()

    def _require_clear_arcs(self) -> None:
        """Every limit is reached, and is met or left at a definite time, without grazing."""
        m = self.model
        s = np.concatenate([self.grid, np.arange(1.01, m.latest + 0.01, 0.01)])
        y = self.along(ocp.vertcat(m.x, m.p, m.u))(self.grid)
        if abs(y).max() > LARGEST or np.ptp(y[: m.x.numel()], axis=1).min() < LEAST_RANGE:
            raise Degenerate("the solution is not of order one")
        for control in (each for each in m.controls if each.switches):
            upper, *switches = self.along(ocp.vertcat(control.upper, *control.switches))(s)
            if upper.min() < control.lower + 0.2:
                raise Degenerate("the limits of a control close in")
            if not 0.05 < np.mean(switches[0][s <= 1] > 0) < 0.95:
                raise Degenerate("a control hardly meets its limit, or hardly leaves it")
            for z in switches:
                clearance = abs(z) + 0.03 * abs(np.gradient(z, s))
                if min(clearance.min(), abs(z[0]), abs(z[len(self.grid) - 1])) < 0.03:
                    raise Degenerate("a control grazes its limit, or is nearly singular")
        if m.recipe.order:
            away = np.maximum(m.arc[0] - s, 0) + np.maximum(s - m.arc[1], 0)
            if np.any(self.along(m.ceiling - m.x[0])(s) < 0.2 * away**3 - 1e-11):
                raise Degenerate("the state comes back to its limit")


def quadrature(function: Callable, *edges: np.ndarray) -> np.ndarray:
    """Integrate each row of a function between the outermost edges, by adaptive Gauss-Lobatto.

    An interval is quartered until that no longer changes its integral. The rule has nodes at both
    ends, so that a jump cannot hide beyond its outer nodes.
    """
    nodes = (1 + np.array([-1, -np.sqrt(3 / 7), 0, np.sqrt(3 / 7), 1])) / 2
    weights = np.array([9, 49, 64, 49, 9]) / 180

    def rule(start, width):
        values = function((start[:, None] + width[:, None] * nodes).ravel())
        return values.reshape(-1, len(start), len(nodes)) @ weights * width

    points = np.unique(np.concatenate(edges))
    start, width = points[:-1], np.diff(points)
    coarse = rule(start, width)
    total, tolerance = 0, TOLERANCE * abs(coarse).sum(axis=1, keepdims=True)
    while len(start):
        start = (start[:, None] + width[:, None] * np.arange(4) / 4).ravel()
        width = np.repeat(width / 4, 4)
        fine = rule(start, width)
        change = fine.reshape(*coarse.shape, 4).sum(axis=2) - coarse
        again = np.repeat((abs(change) > tolerance).any(axis=0), 4)
        total += fine[:, ~again].sum(axis=1)
        start, width, coarse = start[again], width[again], fine[:, again]
    return total
