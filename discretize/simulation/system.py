"""A phase with its controls given, as the ordinary differential equation x' = f(t, x)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dgesv

from discretize.branches import LIVE, Branches
from discretize.model import Model, PhaseModel
from discretize.simulation.leaps import Leaper, leap_function
from discretize.symbolic import copied, stack
from discretize.vectorize.batch import Program
from solvers import Array, Indices, Mask, Workspace

NEWTON_STEPS, HALVINGS = 30, 12
NEWTON_TOLERANCE = 1e-8  # relative, on the last step, which leaves an error of about its square
SHORT = 1e-3  # relative: such a step needs no test, which round-off could fail
TINY = 1e-6  # the size of an algebraic variable that has only been zero
_NONE = np.zeros(0, np.intp)


class Signal(Protocol):
    """Gives some entries of y as numbers. It may jump at its `times`, and is smooth between."""

    @property
    def times(self) -> Array: ...

    def after(self, t: float) -> Callable[[float, Array], None]:
        """What sets them in y, whose states are known, from this time to the next of `times`."""


@dataclass(frozen=True)
class Drive:
    """Where the entries of one phase's y come from.

    Attributes
    ----------
    y
        The initial states, the constant controls, and first guesses of the `solved` entries.
    given
        False for the initial values that are to follow from the links and other equalities. As far
        as these do not decide, they stay as in `y`, where NaN is then an error.
    solved
        The entries that follow from the path equalities.
    laws
        By entry, an expression in the symbols of `PhaseModel.point`. Like a signal, it is read at
        the start of each period if the control is held.
    """

    y: Array
    given: Mask
    solved: Mask
    laws: Mapping[int, ca.SX] = field(default_factory=dict)
    signals: tuple[Signal, ...] = ()


class Dynamics:
    """The symbolic part of a `System`, without the costs and the inequalities.

    Attributes
    ----------
    function
        (y, t, w, p, modes) -> (rates, equations, their Jacobian by the solved entries).
    whole
        (y, t, w, p, modes) -> y with its laws and helpers filled in; None if it has neither.
    watch
        (y, t, w, p) -> (switching functions, cells); None if there are none. A cell is a number
        that is constant between two events: the mode of a jump, or the side of a corner in time.
    latch
        (y, t, w, p) -> (what the held controls would be set to, the numbers of their periods).
    """

    def __init__(self, phase: PhaseModel, solved: Mask, laws: Mapping[int, ca.SX]) -> None:
        inputs, schedule = phase.point.function.sx_in(), phase.schedule
        self.solved, self.rows = np.flatnonzero(solved), np.flatnonzero(phase.equations(solved))
        y, held, clocks, self.latch = copied(inputs[0]), schedule.held.tolist(), [], None
        for entry, law in laws.items():
            y[entry] = law
        if schedule.clocks:
            clocks = [schedule.clocks.function(*inputs)]
            self.latch, y[held] = Program.of(inputs, [y[held], *clocks]), inputs[0][held]
        y = with_helpers(phase, _with_rates(phase, y) if laws else y)
        rates, integrands, path = phase.point.function(y, *inputs[1:])
        outputs = [rates, path[self.rows.tolist(), 0], y, integrands, path, *clocks]
        function = Program.of(inputs, outputs).function
        function = ca.Function("none", inputs, []) if phase.discrete else function
        self.branches = branches = Branches(function)
        inputs = [*inputs, ca.SX.sym("modes", branches.size)]
        rates, equations, y, *_ = branches.held(*inputs) if branches.size else outputs
        slopes = ca.jacobian(equations, inputs[0][self.solved.tolist(), 0])
        self.function = Program.of(inputs, [rates, equations, ca.vec(slopes.T)]).function
        self.whole = Program.of(inputs, [y]) if laws or phase.helpers else None
        self.watch: Program | None = None
        self.idle: list[tuple[Workspace, dict[float, Leaper]]] = []  # lent to one system at a time
        if (branches.jumps | branches.timed).any():
            switching, modes, _ = branches.switching.expressions
            cells = [
                modes[i] if branches.jumps[i] else ca.sign(switching[i]) * bool(branches.timed[i])
                for i in range(branches.size)
            ]
            self.watch = Program.of(inputs[:4], [switching, stack(cells)])
        # Time and tables can bring features that are too narrow for a long step to notice.
        self.has_detail = ca.depends_on(stack([rates, equations, y]), inputs[1]) or bool(
            self.function.find_functions(0)
        )

    @cached_property
    def leaps(self) -> ca.Function:
        return leap_function(self.function)


def with_helpers(phase: PhaseModel, y: ca.SX) -> ca.SX:
    """y, with each helper replaced by what it stands for."""
    return phase.helpers.function(y, *phase.point.function.sx_in()[1:])[0] if phase.helpers else y


def _with_rates(phase: PhaseModel, y: ca.SX) -> ca.SX:
    """A control whose rate is used is a state of the model. Give that rate, from its law."""
    own, t, *constants = phase.point.function.sx_in()
    hidden = [i for a in phase.quantities if a.hidden for i in range(a.start, a.span.stop)]
    places = {own[i].element_hash(): i for i in hidden}
    now, y = stack([own[: phase.nx, 0], t]), with_helpers(phase, y)
    for i, rate in enumerate(phase.point.expressions[0].elements()):
        if (j := places.get(rate.element_hash())) is not None:
            speeds = stack([phase.point.function(y, t, *constants)[0], ca.SX(1)])
            change = ca.substitute(y[i], now, now + speeds) - y[i]
            y[j] = change if phase.discrete else ca.jtimes(y[i], now, speeds)
    return y


class System:
    """One phase in the course of one integration.

    Attributes
    ----------
    cells
        Those of the present arc. Each jump stays on its branch until `enter` is called again.
    """

    def __init__(
        self, model: Model, index: int, drive: Drive, w: Array, p: Array, lower: Array
    ) -> None:
        self.phase = phase = model.phases[index]
        self.drive, self.w, self.p, self.nx = drive, w, p, phase.nx

        def build() -> Dynamics:
            return Dynamics(phase, drive.solved, drive.laws)

        key = "dynamics", index, drive.solved.tobytes()
        dynamics: Dynamics = build() if drive.laws else model.cached(key, build)
        self.dynamics = dynamics
        try:
            self._work, self._leapers = dynamics.idle.pop()
        except IndexError:
            self._work, self._leapers = Workspace(dynamics.function), {}
        self.y, self._t, self._w, parameters, self._modes = self._work.inputs
        self.y[:], self._w[:], parameters[:] = drive.y, w, p
        self._held: Indices = _NONE
        self._fills: list[Callable[[float, Array], None]] = []
        self.cells = self._periods = self._latched = self._guess = np.zeros(0)
        self.unsolved = False
        if dynamics.solved.size:
            self._targets = lower[phase.slots.path][dynamics.rows]
            self._guess = self.y[dynamics.solved]
            self._sizes = np.abs(self._guess) + TINY

    def close(self) -> None:
        self.dynamics.idle.append((self._work, self._leapers))

    def enter(self, t: float, x: Array, first: bool = False) -> None:
        """Begin an arc: choose the branches, and set the held controls whose period has begun."""
        dynamics, held = self.dynamics, self.phase.schedule.held
        self._fills = [each.after(t) for each in self.drive.signals]
        self._w[:] = self.w
        if not (dynamics.latch or dynamics.watch):
            return
        self._modes[:], self._held = LIVE, _NONE
        for entry, source in () if first else self.phase.schedule.previous:
            self.y[entry] = self.y[source]
        self.rates(t, x)
        if dynamics.latch:
            wanted, periods = dynamics.latch.at(self.y, t, self.w, self.p)
            if not first:
                wanted = np.where(periods != self._periods, wanted, self._latched)
            self._latched, self._held, self._periods = wanted, held, periods
            self.rates(t, x)
        if dynamics.watch:
            self.cells = np.fmin(dynamics.watch.at(self.y, t, self.w, self.p)[1], LIVE)
            self._modes[:] = np.where(dynamics.branches.jumps, self.cells, LIVE)

    def rates(self, t: float, x: Array) -> Array:
        """f(t, x), which leaves all of `y` set but for the laws and the helpers."""
        y, work = self.y, self._work
        y[: self.nx], self._t[0] = x, t
        for fill in self._fills:
            fill(t, y)
        if self._held.size:
            y[self._held] = self._latched
        evaluate = self._solve if self._guess.size else work.run
        evaluate()
        if self.cells.size and math.isnan(work.outputs[0].sum()):  # a branch ends at its switch
            modes, self._modes[:] = self._modes.copy(), LIVE
            evaluate()
            self._modes[:] = modes
        return work.outputs[0].copy()

    def inputs(self, t: Array, x: Array) -> Array:
        """`y` at several points, a row each."""
        y = np.empty((t.size, self.y.size))
        if self._fills or self._guess.size:
            for i, time in enumerate(t.tolist()):
                self.rates(time, x[i])
                y[i] = self.y
        else:
            y[:], y[:, : self.nx] = self.y, x
        return y

    def accept(self, t: Array, y: Array) -> Array:
        """Complete such rows. The last is the guess of the algebraic variables from now on."""
        if self._guess.size and np.isfinite(guess := y[-1, self.dynamics.solved]).all():
            self._guess, self._sizes = guess, np.maximum(self._sizes, np.abs(guess))
        whole = self.dynamics.whole
        return whole(y, t[:, None], self.w, self.p, self._modes)[0] if whole else y

    def leap(self, length: float, rtol: float, sizes: Array) -> Array | None:
        """See `Leaper`. It starts from the point of the last `rates`."""
        if self._fills or self._guess.size or not self.nx:
            return None
        if rtol not in self._leapers:
            self._leapers = {rtol: Leaper(self.dynamics.leaps, rtol)}
        return self._leapers[rtol](length, sizes, self._work.inputs)

    def values(self, t: float, x: Array) -> Array:
        """All of y at one point."""
        self.rates(t, x)
        plain = not (self.dynamics.whole or self._guess.size)
        return self.y.copy() if plain else self.accept(np.array([t]), self.y[None].copy())[0]

    def _solve(self) -> None:
        """Newton's method on the equations. A long step is halved until it lowers the residual."""
        y, z, work = self.y, self.dynamics.solved, self._work
        (rates, equations, slopes), point = work.outputs, self._guess
        matrix, y[z], self.unsolved = slopes.reshape(-1, z.size), point, False
        work.run()
        for _ in range(NEWTON_STEPS):
            misses = self._targets - equations
            if not math.isfinite((before := misses @ misses) + slopes @ slopes):
                break
            *_, step, singular = dgesv(matrix, misses) if misses.size == z.size else (misses, True)
            if singular:  # redundant equations, or a guess with no slope
                step = np.linalg.lstsq(matrix, misses, rcond=None)[0]
            y[z] = new = point + step
            work.run()
            length = (np.abs(step) / (self._sizes + np.abs(new))).max()
            if length <= NEWTON_TOLERANCE:
                if singular and before > NEWTON_TOLERANCE * (1 + np.square(matrix * new).sum()):
                    break
                return
            for _ in range(HALVINGS * (length > SHORT)):
                if np.square(self._targets - equations).sum() < before:
                    break
                y[z] = new = (point + new) / 2
                work.run()
            point = new
        rates[:], y[z], self.unsolved = np.nan, np.nan, True
