"""The modelling methods, which a problem and its phases share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import casadi as ca

from discretize import Kind, copied, plus, stack
from ocp.modelling import arguments, samples
from ocp.modelling.declarations import Declarations, Declared, PhaseRecord
from ocp.modelling.links import add_jumps, close
from ocp.modelling.quantities import Keywords, Name, Unit, declare, declare_parameter, give_rates
from ocp.modelling.relations import Row, bounded, rows_of
from ocp.modelling.rewriting.changes import change
from ocp.modelling.rewriting.delays import delay
from ocp.modelling.rewriting.rates import derivative
from ocp.modelling.symbols import VARYING, Role, sized
from ocp.modelling.values import Free, times_in
from ocp.wording import capital
from solvers import ModelError, unknown


class Phase:
    """A stretch of time with its own states, controls and dynamics. See `Problem.phase`.

    Attributes
    ----------
    t, t0, tf
        Symbols for the time, and for its start and its end. Assign to `t0` or `tf` to change it.
    """

    def __init__(
        self, store: Declarations, name: str, t0: Any, tf: Any, duration: Any = None
    ) -> None:
        if tf is not None and duration is not None:
            raise ModelError(f"Give phase {name!r} a tf or a duration, but not both.")
        self._store, self._key = store, name
        symbols = store.symbols.new(Role.START, name), store.symbols.new(Role.STOP, name)
        self._set_times(PhaseRecord(name, symbols, [None, None]), {0: t0, 1: tf})
        if duration is not None:
            try:
                self._set_duration(duration)
            except ModelError:
                del store.records[name]
                raise

    def _set_times(self, record: PhaseRecord, values: dict[int, Any]) -> None:
        store = self._store
        read = {end: self._read_time(record.symbols[end], value) for end, value in values.items()}
        start, stop = (read[end][0] if end in read else record.times[end] for end in (0, 1))
        if start is not None and stop is not None and ca.SX.binary(ca.OP_LE, stop, start).is_one():
            where = f"In phase {record.name!r}, the" if record.name else "The"
            text = store.symbols.clock.text
            first, last = (text(float(a)) if a.is_constant() else a for a in (start, stop))
            raise ModelError(f"{where} final time tf = {last} must come after t0 = {first}.")
        record.times, store.records[record.name] = [start, stop], record
        for end, (_, declared, rows) in read.items():
            name = record.symbols[end].name()
            noun = f"the limit on {name}"
            store.statics.pop(name, None)
            store.requirements = [a for a in store.requirements if not a.label.startswith(noun)]
            if declared:
                store.statics[name] = declared
                store.require(self._key, rows, None, noun)
        store.version += 1

    def _read_time(self, symbol: ca.SX, value: Any) -> tuple[Any, Declared | None, list[Row]]:
        store, name = self._store, symbol.name()
        if value is None:
            return None, None, []
        if isinstance(value, Free):
            guess = arguments.read_guess(store, value.guess, [name], name, varying=False)
            rows = bounded(symbol, value.lower, value.upper, store.symbols, f"the limits of {name}")
            return symbol, Declared(name, Kind.TIME, symbol, guess=guess), rows
        time, meanings = store.symbols.checked(value, name)
        for each in meanings:
            if each.role not in (Role.PARAMETER, Role.VARIABLE, Role.START, Role.STOP):
                raise ModelError(f"{name} may not depend on {each.label}. Make it ocp.free().")
        if not meanings and not time.is_regular():
            raise ModelError(f"{name} must be finite, not {value!r}.")
        return sized(time, 1, name), None, []

    @property
    def name(self) -> str | None:
        return self._key

    @property
    def t(self) -> ca.SX:
        return copied(self._store.t)

    @property
    def t0(self) -> ca.SX:
        return copied(self._record.symbols[0])

    @t0.setter
    def t0(self, value: Any) -> None:
        self._set_times(self._record, {0: value})

    @property
    def tf(self) -> ca.SX:
        return copied(self._record.symbols[1])

    @tf.setter
    def tf(self, value: Any) -> None:
        self._set_times(self._record, {1: value})

    @property
    def _record(self) -> PhaseRecord:
        return self._store.records[self._key]

    def __getitem__(self, name: str) -> ca.SX:
        """The symbol that was declared under `name`."""
        known = {**self._store.statics, **self._store.parameters, **self._record.declared}
        if name not in known:
            raise unknown("name", name, known)
        return known[name].shaped

    def state(
        self,
        name: Name,
        size: int = 1,
        *,
        initial: Any = None,
        final: Any = None,
        bounds: Any = None,
        guess: Any = None,
        scale: Any = None,
        unit: Unit = None,
    ) -> ca.SX:
        """Declare a state, and return its symbol: a CasADi `SX` column.

        Parameters
        ----------
        name
            A list of names makes a vector whose entries are known by them, each with its own unit.
        initial, final
            A number, an array, a parameter expression, `ocp.free(...)`, or None if it is free.
            The entries of a list may be of different kinds.
        bounds
            (lower, upper) at all times; either may be None.
        guess
            A constant, `ocp.line(start, end)`, or a function of time. By default a line between
            the end values, else the one end value, else a point inside the bounds, else zero.
        scale
            Its typical size, should the automatic scaling need help.
        unit
            A label for plots and tables.
        """
        given = Keywords(bounds, guess, scale, unit, initial, final)
        return declare(self._store, self._record, Kind.STATE, name, size, given)

    def control(
        self,
        name: Name,
        size: int = 1,
        *,
        bounds: Any = None,
        guess: Any = None,
        scale: Any = None,
        unit: Unit = None,
        hold: Any = None,
        integer: bool = False,
        values: Any = None,
        dwell: Any = None,
        max_switches: int | None = None,
    ) -> ca.SX:
        """Declare a control. The other keywords are those of `state`.

        Parameters
        ----------
        hold
            Keep it constant over periods: of this length from `t0`, or between these times.
        integer, values
            Let each entry take only the whole numbers within its `bounds`, or only these values.
        dwell
            For such a control, the least length of each run but the first and the last; or one
            for each value, such as (off, on).
        max_switches
            For such a control, how often each entry may change in the phase.
        """
        choice = integer, values, dwell, max_switches
        given = Keywords(bounds, guess, scale, unit, hold=hold, choice=choice)
        return declare(self._store, self._record, Kind.CONTROL, name, size, given)

    def algebraic(
        self,
        name: Name,
        size: int = 1,
        *,
        bounds: Any = None,
        guess: Any = None,
        scale: Any = None,
        unit: Unit = None,
    ) -> ca.SX:
        """Declare an algebraic variable of a DAE, and give its equation to `subject_to`."""
        given = Keywords(bounds, guess, scale, unit)
        return declare(self._store, self._record, Kind.ALGEBRAIC, name, size, given)

    def variable(
        self,
        name: Name,
        size: int = 1,
        *,
        bounds: Any = None,
        guess: Any = None,
        scale: Any = None,
        unit: Unit = None,
    ) -> ca.SX:
        """Declare a decision that is constant in time. All the phases share it."""
        given = Keywords(bounds, guess, scale, unit)
        return declare(self._store, self._record, Kind.VARIABLE, name, size, given)

    def parameter(self, name: Name, value: Any, *, unit: Unit = None) -> ca.SX:
        """Declare a constant that can change between solves at no cost.

        It is a scalar, a vector or a matrix, such as the values of a table with several columns.
        """
        return declare_parameter(self._store, name, value, unit)

    def dynamics(self, rates: Mapping[Any, Any] | None = None, /, **named: Any) -> None:
        """Give the rates of states by name: as keywords, or in a dict for any other name.

        A key of the dict may be a tuple of names, for a vector of their rates. It may be called
        more than once. Giving a state's rate a second time is an error, unless the problem has
        been solved in between; then the new rate replaces the old.
        """
        give_rates(self._store, self._record, rates, named, discrete=False)

    def next(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> None:
        """In discrete time, give each state's value at the next step, as `dynamics` gives rates."""
        give_rates(self._store, self._record, values, named, discrete=True)

    def jump(self, times: Any, increases: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """Add to states at given times, as doses do. Name them as for `dynamics`.

        An increase is a number or an expression of parameters and variables, or has one for each
        time: for a vector, a row. At the very time of a jump, a state has its value from before.
        So a jump at `t0` follows the initial value, and there can be none at `tf`.
        """
        add_jumps(self._store, self._record, times, increases, named)

    def initial(self, expression: Any) -> ca.SX:
        """The value of an expression at the start, for the objective or a constraint."""
        return self._at_end(expression, 0, "the argument of initial")

    def final(self, expression: Any) -> ca.SX:
        """The value of an expression at the end, for the objective or a constraint."""
        return self._at_end(expression, -1, "the argument of final")

    def _at_end(self, value: Any, end: int, what: str) -> ca.SX:
        expression, meanings = self._store.symbols.checked(value, what)
        record = self._store.records[self._store.phases_of(self._key, meanings, what)[end]]
        return self._store.at_end(record, expression, end)

    def at(self, times: Any, expression: Any) -> ca.SX:
        """The values of an expression at given times, for the objective or a constraint.

        A scalar gives a column, and a vector a row for each time. The times are on every mesh.
        """
        return samples.at(self._store, self._key, times, expression)

    def misfit(self, expression: Any, times: Any, values: Any, sigma: Any = None) -> ca.SX:
        """The sum of ((expression - value) / sigma)**2 over measurements, for a fit.

        Parameters
        ----------
        times
            In any order, and perhaps repeated. They are on every mesh.
        values
            One for each time, or for a vector a row for each time; NaN where there is none. They
            may be parameters, so that new measurements rebuild nothing.
        sigma
            The standard deviation: of all, of each entry, of each time, or of each value. Without
            it, `Solution.covariance` estimates it from the residuals.
        """
        return samples.misfit(self._store, self._key, expression, times, values, sigma)

    def rate(self, expression: Any) -> ca.SX:
        """The time derivative of an expression; in discrete time, its change over the next step.

        A control whose rate is in the objective, a constraint or the dynamics is continuous.
        """
        store, what = self._store, "the argument of rate"
        expression, meanings = store.symbols.checked(expression, what)
        record = store.records[store.phases_of(self._key, meanings, what)[0]]
        return derivative(store, record, expression)

    def change(self, control: Any, before: Any = None) -> ca.SX:
        """How far a held control moved at the start of the present period, for a cost or a limit.

        In discrete time, a control without `hold` has periods of one step.

        Parameters
        ----------
        before
            Its value before the first period, such as a parameter. By default the first change is
            zero.
        """
        return change(self._store, self._key, control, before)

    def delay(self, expression: Any, tau: Any, before: Any = None) -> ca.SX:
        """The value of an expression of states, controls and time at t - tau.

        Parameters
        ----------
        tau
            A number, a parameter or a variable, or one for each entry. In discrete time it counts
            steps.
        before
            The expression's value at the times before `t0`: a number, or an expression of `t`. By
            default each state had its initial value. A control has no default.
        """
        return delay(self._store, self._key, expression, tau, before)

    def periodic(self, *quantities: Any) -> None:
        """Require names or expressions to end as they began; by default, all the states so far."""
        close(self._store, self._key, quantities)

    def integral(self, expression: Any) -> ca.SX:
        """The integral of an expression over time, for the objective or a constraint.

        In discrete time it is the sum over all the steps but the last.
        """
        symbols, what = self._store.symbols, "the argument of integral"
        integrand, meanings = symbols.checked(expression, what)
        phases = self._store.phases_of(self._key, meanings, what)
        parts = ([symbols.integral(p, each) for p in phases] for each in integrand.nonzeros())
        return stack(reduce(plus, each) for each in parts)

    def subject_to(self, relation: Any, name: str | None = None, *, penalty: Any = None) -> None:
        """Add a constraint: a comparison with ==, <= or >=, `ocp.between(...)`, or a list of them.

        It holds along the path if it involves anything that varies in time, and otherwise once.
        A strict < or > is read as <= or >=. `name` is for messages and `Solution.multiplier`.
        With a `penalty` it is soft: the objective pays that times the violation, integrated over
        time if it holds along the path.
        """
        store = self._store
        if name is not None and not isinstance(name, str):
            cure = " Put several constraints in a list." * isinstance(name, ca.SX)
            raise ModelError(f"The name of a constraint must be a string, not {name!r}.{cure}")
        if name is not None and any(each.name == name for each in store.requirements):
            raise ModelError(f"There already is a constraint named {name!r}. Choose another name.")
        noun = f"constraint {store.constraints + 1 if name is None else repr(name)}"
        rows = rows_of(relation, store.symbols, noun)
        prices = arguments.read_penalty(store, penalty, len(rows), noun)
        store.require(self._key, rows, name, noun, penalties=prices)
        store.constraints += 1
        store.version += 1

    def minimize(self, objective: Any) -> None:
        """Set the objective, replacing any earlier one. Those of several phases are added."""
        self._set_objective(objective, 1.0)

    def maximize(self, objective: Any) -> None:
        """As `minimize`, for a maximum. Results keep this sign."""
        self._set_objective(objective, -1.0)

    def _set_objective(self, value: Any, sign: float) -> None:
        objective, meanings = self._store.symbols.checked(value, "the objective")
        if objective.numel() != 1:
            raise ModelError(
                f"The objective must be a scalar, but has {objective.numel()} entries."
            )
        if varying := [each.label for each in meanings if each.role in VARYING]:
            raise ModelError(
                f"The objective varies in time, through {', '.join(varying)}. "
                "Wrap it in integral(...), final(...) or initial(...)."
            )
        self._record.objective = sign, objective
        self._store.version += 1

    def _set_duration(self, duration: Any) -> None:
        store, (start, stop) = self._store, self._record.symbols
        what = f"the duration of {self._record.title}"
        if not isinstance(duration, Free):
            length = sized(store.symbols.checked(duration, what, length=True)[0], 1, what)
            if length.is_constant() and not 0 < float(length) < math.inf:
                raise ModelError(f"{capital(what)} must be positive and finite, not {duration!r}.")
            self.tf = start + length
            return
        for each in times_in(duration):
            store.symbols.checked(each, what, length=True)
        rows = bounded(stop - start, duration.lower, duration.upper, store.symbols, what)
        guess = arguments.read_guess(store, duration.guess, [what], what, varying=False)
        if guess is None and rows and all(isinstance(each, float) for each in rows[0][1:]):
            least, most = max(rows[0][1], 0.0), rows[0][2]
            guess = (least + most) / 2 if most < math.inf else 2 * least or None
        self.tf = Free()
        if guess is not None:
            store.statics[stop.name()] = replace(store.statics[stop.name()], guess=start + guess)
        store.require(self._key, rows, None, f"the limit on {stop.name()}")

    def __repr__(self) -> str:
        store = self._store
        declared = [
            *self._record.declared.values(),
            *store.statics.values(),
            *store.parameters.values(),
        ]
        parts = [
            f"{kind}s {', '.join(names)}"
            for kind in Kind
            if kind is not Kind.TIME and (names := [a.name for a in declared if a.kind is kind])
        ]
        if not self._key and len(store.records) > 1:
            parts.insert(0, f"phases {', '.join(filter(None, store.records))}")
        title = f" {self.name!r}" if self.name else ""
        return f"<ocp.{type(self).__name__}{title}: {'; '.join(parts) or 'empty'}>"


def store_of(phase: Phase) -> Declarations:
    """All that has been declared for the problem to which a phase belongs."""
    return phase._store


def phase_in(store: Declarations, name: str) -> Phase:
    """A phase that has been declared already."""
    phase = object.__new__(Phase)
    phase._store, phase._key = store, name
    return phase


def key_of(phase: Phase | str) -> str:
    """The name under which a phase is stored. A name stands for itself."""
    return phase._key if isinstance(phase, Phase) else phase
