"""The steady states of a model of one phase, as an NLP in z = (y, t, w)."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.guesses.cold import inside
from discretize.simulation.runs import Stated
from discretize.symbolic import occurring, stack
from discretize.vectorize.batch import Program, dependence
from solvers import NLP, Array, Mask, ModelError, Options, Scaling, Settings, Status, run

STARTS, ITERATIONS, NEWTON_STEPS = 8, 300, 50
MET = 1e-8  # of a row's size
BINDING = 1e-6  # of its size: a value this near a limit is on it
SINGULAR = 1e-9  # of a scaled matrix: a singular value that counts as zero


class Point(NamedTuple):
    """The `rows` are the rates and the path functions. `slopes` is their Jacobian, by z in units
    of its `sizes`, and divided by their `reach`. So are the `misses` of their limits.
    """

    z: Array
    rows: Array
    slopes: Array
    sizes: Array
    reach: Array
    misses: Array
    resting: Mask


class Equilibrium:
    """Minimises the running cost, with the rates at zero and the limits along the path met."""

    def __init__(self, stated: Stated) -> None:
        model, p, phase = stated.model, stated.p, stated.model.phases[0]
        y, t, w, parameters = phase.point.function.sx_in()
        rates, integrands, path = phase.point.expressions
        echoes = (
            zip(phase.delays.targets, phase.delays.sources, strict=True) if phase.delays else ()
        )
        ties = [y[int(a)] - y[int(b)] for a, b in (*phase.schedule.previous, *echoes)]
        z, stated_rows = stack([y, t, w]), stack([rates, path, *ties])
        cost, rows = ca.substitute([integrands[0], stated_rows], [parameters], [ca.SX(p)])
        self._nlp, self.is_timed = NLP.from_casadi(z, cost, rows), bool(occurring(t, rates))
        self._program = Program.of([z], [rows, ca.vec(ca.jacobian(rows, z).T), cost])
        self._inputs = dependence(self._program.function, 0, 1)
        self._unused = ~np.isin(
            np.arange(z.numel()), [*range(phase.ny), *occurring(z, stack([cost, rows]))]
        )
        self._unused[phase.ny], self._priced = True, not cost.is_constant()
        self._least, self._most = (
            np.pad(a, (phase.nx, len(ties))) for a in stated.of(phase.slots.path)
        )
        along, statics = stated.of(phase.slots.along), stated.of(model.static_slots)
        self.lower, self.upper = np.hstack([along, [[-np.inf], [np.inf]], statics])
        t0 = np.nan_to_num(model.span(stated.static_guess, p)[0, 0])
        guess = phase.guess.at(t0, 0.0, p)[0]
        for known in (phase.slots.final, phase.slots.initial):
            guess = np.where(np.isnan(guess), stated.fixed[known], guess)
        guess = np.concatenate([guess, [t0], stated.static_guess])
        self.guess = np.where(np.isnan(guess), inside(self.lower, self.upper), guess)
        self._scale = np.concatenate([phase.scale, [np.nan], model.static_scale])

    def solve(self, start: Array, given: Mask) -> Point:
        """The first success from `start` and from points around it, or else the nearest miss."""
        nlp, start = self._nlp, start.clip(self.lower, self.upper)
        self._free = free = ~given & ~self._unused & (self.lower < self.upper)
        nlp.lbx, nlp.ubx = lower, upper = np.where(free, [self.lower, self.upper], start)
        nlp.lbg, nlp.ubg = np.where(
            self._inputs @ free, [self._least, self._most], [[-np.inf], [np.inf]]
        )
        floors = np.minimum(np.where(start, np.abs(start), 1.0), upper - lower).clip(1e-30, 1.0)
        self._floors = np.where(np.isnan(self._scale), floors, self._scale)
        random, failures, z = np.random.default_rng(0), [], start
        for _ in range(STARTS):
            for _ in range(2):  # again after a success, as the sizes of the guess may be wrong
                point, nlp.x0, nlp.options = self._at(z), z, Options(True, True, True)
                worth = np.abs(
                    np.nan_to_num(nlp.derivatives(z).gradient) * point.sizes * free
                ).max()
                nlp.scaling = Scaling(point.sizes, point.reach, worth or 1.0)
                self._result = result = run(nlp, Settings(tol=1e-10, max_iterations=ITERATIONS))
                z = result.x
                if not result.success:
                    break
            point = self._polished(z)
            if result.status is Status.UNBOUNDED:
                raise ModelError(
                    "The running cost has no least value in a steady state. Add bounds."
                )
            if point.misses.any():
                failures.append(point)
            elif result.success or not self._priced:
                return point
            z = start + random.normal(size=z.size) * (0.5 * np.abs(start) + self._floors)
            z = np.where(upper - lower < np.inf, lower + random.random(z.size) * (upper - lower), z)
            z = np.where(z < lower, 2 * lower - z, np.where(z > upper, 2 * upper - z, z))
        if not failures:
            raise ModelError(f"The search for the best steady state failed: {result.message}")
        return min(failures, key=lambda each: each.misses.max())

    def _at(self, z: Array) -> Point:
        (rows, slopes, _), sizes = self._program.at(z), np.maximum(np.abs(z), self._floors)
        slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0).reshape(-1, z.size) * sizes
        reach = np.abs(slopes).max(axis=1)
        reach[reach == 0] = 1.0
        misses = np.maximum(self._least - rows, rows - self._most) / reach
        misses = np.where(misses <= MET, 0.0, np.nan_to_num(misses, nan=np.inf))
        resting = self._free & (np.minimum(z - self.lower, self.upper - z) <= BINDING * sizes)
        return Point(z, rows, slopes * self._free / reach[:, None], sizes, reach, misses, resting)

    def _polished(self, z: Array) -> Point:
        """Newton's method on the equalities, since a tolerance hides a root far below its size."""
        point, equal, last = self._at(z), self._least == self._most, np.inf
        for _ in range(NEWTON_STEPS):
            misses = ((self._least - point.rows) / point.reach)[equal]
            step = np.linalg.lstsq(point.slopes[equal], np.nan_to_num(misses), rcond=None)[0]
            if not 0 < (length := np.abs(step).max()) < min(last, 1e-2):
                break
            moved = point.z + step * point.sizes
            point, last = self._at(moved.clip(self._nlp.lbx, self._nlp.ubx)), length
        return point

    def freedom(self, point: Point) -> tuple[int, Mask]:
        """In how many directions a solution can move at no cost, and which entries then move."""
        nlp, sizes = self._nlp, point.sizes
        gradient, _, hessian = nlp.derivatives(
            point.z, 1.0, self._result.multipliers * self._priced
        )
        assert hessian is not None
        curvature = np.zeros((sizes.size, sizes.size))
        np.add.at(curvature, tuple(nlp.hessian_pattern), np.nan_to_num(hessian))
        curvature = (curvature + np.tril(curvature, -1).T + np.triu(curvature, 1).T) * np.outer(
            sizes, sizes
        )
        curvature /= max(np.abs(curvature).max(), np.abs(gradient * sizes).max(), 1e-300)
        near = (
            np.minimum(point.rows - self._least, self._most - point.rows) <= BINDING * point.reach
        )
        held = [
            point.slopes[near],
            np.eye(sizes.size)[point.resting | ~self._free],
            curvature[self._free],
        ]
        _, singular, directions = np.linalg.svd(np.vstack(held))
        null = directions[(singular > SINGULAR).sum() :]
        return len(null), np.abs(null).max(axis=0, initial=0.0) > 1e-4
