"""The modelling methods, which a problem and its phases share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca

from discretize import Kind
from ocp.modelling import arguments
from ocp.modelling.declarations import Declarations, Declared, PhaseRecord
from ocp.modelling.relations import Row, bounded, rows_of
from ocp.modelling.symbols import VARYING, Role, capital, qualified, sized
from ocp.modelling.values import Free
from solvers import ModelError, unknown


class Phase:
    """A stretch of time with its own states, controls and dynamics. See `Problem.phase`.

    Attributes
    ----------
    t, t0, tf
        Symbols for the time, and for its start and its end. Assign to `t0` or `tf` to change it.
    """

    def __init__(self, store: Declarations, name: str, t0: Any, tf: Any) -> None:
        self._store, self._key = store, name
        symbols = store.symbols.new(Role.START, name), store.symbols.new(Role.STOP, name)
        self._set_times(PhaseRecord(name, symbols, [None, None]), {0: t0, 1: tf})

    def _set_times(self, record: PhaseRecord, values: dict[int, Any]) -> None:
        store = self._store
        read = {end: self._read_time(record.symbols[end], value) for end, value in values.items()}
        start, stop = (read[end][0] if end in read else record.times[end] for end in (0, 1))
        if start is not None and stop is not None and (stop <= start).is_one():
            where = f"In phase {record.name!r}, the" if record.name else "The"
            raise ModelError(f"{where} final time tf = {stop} must come after t0 = {start}.")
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
            guess = arguments.read_guess(store, value.guess, 1, name, varying=False)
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
        return ca.SX(self._store.t)

    @property
    def t0(self) -> ca.SX:
        return ca.SX(self._record.symbols[0])

    @t0.setter
    def t0(self, value: Any) -> None:
        self._set_times(self._record, {0: value})

    @property
    def tf(self) -> ca.SX:
        return ca.SX(self._record.symbols[1])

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
        return ca.SX(known[name].symbol)

    def state(
        self,
        name: str,
        size: int = 1,
        *,
        initial: Any = None,
        final: Any = None,
        bounds: Any = None,
        guess: Any = None,
        scale: Any = None,
        unit: str | None = None,
    ) -> ca.SX:
        """Declare a state, and return its symbol: a CasADi `SX` column.

        Parameters
        ----------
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
        return self._declare(Kind.STATE, name, size, bounds, guess, scale, unit, (initial, final))

    def control(
        self,
        name: str,
        size: int = 1,
        *,
        bounds: Any = None,
        guess: Any = None,
        scale: Any = None,
        unit: str | None = None,
    ) -> ca.SX:
        """Declare a control. The keywords are those of `state`."""
        return self._declare(Kind.CONTROL, name, size, bounds, guess, scale, unit)

    def algebraic(
        self,
        name: str,
        size: int = 1,
        *,
        bounds: Any = None,
        guess: Any = None,
        scale: Any = None,
        unit: str | None = None,
    ) -> ca.SX:
        """Declare an algebraic variable of a DAE, and give its equation to `subject_to`."""
        return self._declare(Kind.ALGEBRAIC, name, size, bounds, guess, scale, unit)

    def variable(
        self,
        name: str,
        size: int = 1,
        *,
        bounds: Any = None,
        guess: Any = None,
        scale: Any = None,
        unit: str | None = None,
    ) -> ca.SX:
        """Declare a decision that is constant in time. All the phases share it."""
        return self._declare(Kind.VARIABLE, name, size, bounds, guess, scale, unit)

    def parameter(self, name: str, value: Any, *, unit: str | None = None) -> ca.SX:
        """Declare a scalar or vector constant that can change between solves at no cost."""
        store = self._store
        store.claim(name, None)
        numbers = arguments.read_numbers(value, f"the parameter {name!r}")
        unit = arguments.read_unit(unit, name)
        symbol = store.symbols.new(Role.PARAMETER, "", name, numbers.size)
        store.parameters[name] = Declared(name, Kind.PARAMETER, symbol, unit)
        store.values[name] = numbers
        store.version += 1
        return ca.SX(symbol)

    def _declare(
        self,
        kind: Kind,
        name: str,
        size: int,
        bounds: Any,
        guess: Any,
        scale: Any,
        unit: str | None,
        end_values: tuple[Any, Any] = (None, None),
    ) -> ca.SX:
        store, varying = self._store, kind is not Kind.VARIABLE
        store.claim(name, self._record if varying else None)
        size, phase = arguments.read_size(size, name), self._key if varying else ""
        title = qualified(phase, name)
        symbol = store.symbols.new(Role.ALONG if varying else Role.VARIABLE, phase, name, size)
        roles = (Role.INITIAL, Role.FINAL) if varying else ()
        ends = tuple(store.symbols.new(role, phase, name, size) for role in roles)
        stated = [(arguments.read_bounds(store, symbol, bounds, title), "the bound")]
        end_guesses = []
        for end, value, word in zip(ends, end_values, ("initial", "final"), strict=False):
            rows, end_guess = arguments.read_end(
                store, end, value, f"the {word} value of {title!r}"
            )
            arguments.check_within(store, rows, stated[0][0])
            stated.append((rows, f"the {word} condition"))
            end_guesses.append(end_guess)
        declared = Declared(
            name,
            kind,
            symbol,
            arguments.read_unit(unit, title),
            arguments.read_scale(scale, size, title),
            arguments.read_guess(store, guess, size, title, varying),
            ends,
            tuple(end_guesses),
        )
        (self._record.declared if varying else store.statics)[name] = declared
        for rows, noun in stated:
            store.require(self._key, rows, None, noun, title)
        store.version += 1
        return ca.SX(symbol)

    def dynamics(self, rates: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """Give the rates of states by name: as keywords, or in a dict for any other name.

        It may be called more than once. Giving a state's rate a second time is an error, unless
        the problem has been solved in between; then the new rate replaces the old.
        """
        store, record = self._store, self._record
        if not isinstance(rates, Mapping | None):
            raise ModelError("Give the rates by the names of the states, as in dynamics(x=v).")
        states = {a.name: a for a in record.declared.values() if a.kind is Kind.STATE}
        checked = {}
        for name, rate in [*(rates or {}).items(), *named.items()]:
            if name in record.declared and name not in states:
                raise ModelError(f"{name!r} is not a state, so it has no rate.")
            if name not in states:
                raise unknown("state", name, states)
            what, size = f"the rate of {qualified(self._key, name)!r}", states[name].symbol.numel()
            already = name in record.rates and (self._key, name) not in store.replaceable
            if already or name in checked:
                raise ModelError(f"{capital(what)} has been given already.")
            checked[name], meanings = store.symbols.checked(rate, what)
            store.phases_of(self._key, meanings, what, strict=True)
            if checked[name].is_zero():
                checked[name] = sized(checked[name], size, what)
            if (count := checked[name].numel()) != size:
                raise ModelError(
                    f"{capital(what)} has size {count}, but the state has size {size}."
                )
        record.rates.update(checked)
        store.replaceable -= {(self._key, name) for name in checked}
        store.version += 1

    def initial(self, expression: Any) -> ca.SX:
        """The value of an expression at the start, for the objective or a constraint."""
        return self._at_end(expression, 0, "the argument of initial")

    def final(self, expression: Any) -> ca.SX:
        """The value of an expression at the end, for the objective or a constraint."""
        return self._at_end(expression, -1, "the argument of final")

    def _at_end(self, value: Any, end: int, what: str) -> ca.SX:
        expression, meanings = self._store.symbols.checked(value, what)
        record = self._store.records[self._store.phases_of(self._key, meanings, what)[end]]
        declared = record.declared.values()
        varying = ca.vertcat(self._store.t, *(each.symbol for each in declared))
        fixed = ca.vertcat(record.symbols[end], *(each.ends[end] for each in declared))
        return ca.substitute(expression, varying, fixed)

    def integral(self, expression: Any) -> ca.SX:
        """The integral of an expression over time, for the objective or a constraint."""
        symbols, what = self._store.symbols, "the argument of integral"
        integrand, meanings = symbols.checked(expression, what)
        phases = self._store.phases_of(self._key, meanings, what)
        parts = [sum(symbols.integral(p, each) for p in phases) for each in ca.vertsplit(integrand)]
        return ca.vertcat(*parts)

    def subject_to(self, relation: Any, name: str | None = None) -> None:
        """Add a constraint: a comparison with ==, <= or >=, `ocp.between(...)`, or a list of them.

        It holds along the path if it involves anything that varies in time, and otherwise once.
        A strict < or > is read as <= or >=. `name` is for messages and `Solution.multiplier`.
        """
        store = self._store
        if name is not None and not isinstance(name, str):
            raise ModelError(f"The name of a constraint must be a string, not {name!r}.")
        if name is not None and any(each.name == name for each in store.requirements):
            raise ModelError(f"There already is a constraint named {name!r}. Choose another name.")
        noun = f"constraint {store.constraints + 1 if name is None else repr(name)}"
        store.require(self._key, rows_of(relation, store.symbols, noun), name, noun)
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


def key_of(phase: Phase | str) -> str:
    """The name under which a phase is stored. A name stands for itself."""
    return phase._key if isinstance(phase, Phase) else phase
