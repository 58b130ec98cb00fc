"""A copy of a problem's declarations, which the rewritings change as they please."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca

from discretize import Kind, stack
from ocp.modelling.declarations import Declarations, Declared
from ocp.modelling.relations import Requirement
from ocp.modelling.symbols import VARYING, Meaning, Role

DEEPEST = 64  # helpers defined in terms of one another


class Helper(NamedTuple):
    """What a hidden variable stands for, and an expression that is about as large as it gets."""

    symbol: ca.SX
    value: ca.SX
    size: ca.SX


class Echo(NamedTuple):
    """`symbol` is an entry of y, `lag` earlier. Its `past` is a constant, or None for its first."""

    symbol: ca.SX
    source: ca.SX
    lag: ca.SX
    past: ca.SX | None


class Draft:
    """The declarations, with what is known of the helpers that have been added.

    Attributes
    ----------
    relaxed
        The helpers that may exceed their values at an optimum, which is then not the user's.
    signs
        By parameter entry, the sign that a rewriting has taken it to have.
    """

    def __init__(self, store: Declarations) -> None:
        self.store = store.copy()
        self.helpers: list[Helper] = []
        self.echoes: list[Echo] = []
        self.relaxed: list[ca.SX] = []
        self.signs: dict[Meaning, int] = {}
        self._names: set[str] = set()
        for record in self.store.phases if store.discrete else ():
            record.rates = {
                name: f - record.declared[name].symbol for name, f in record.rates.items()
            }

    def add(self, phase: str | None, name: str, size: int = 1, **more: Any) -> ca.SX:
        """Declare a hidden control of a phase, or with no phase a hidden variable."""
        store = self.store
        scope = store.statics if phase is None else store.records[phase].declared
        while name in self._names or name in scope:
            name += f"#{len(self._names) + 1}"
        self._names.add(name)
        if phase is None:
            symbol, ends = store.symbols.new(Role.VARIABLE, "", name, size), []
        else:
            roles = Role.ALONG, Role.INITIAL, Role.FINAL
            symbol, *ends = (store.symbols.new(role, phase, name, size) for role in roles)
        kind = Kind.VARIABLE if phase is None else Kind.CONTROL
        guesses = tuple(ca.SX.nan(size, 1) for _ in ends)
        new = Declared(name, kind, symbol, ends=tuple(ends), end_guesses=guesses, hidden=True)
        scope[name] = replace(new, **more)
        return symbol

    def positive_part(self, excess: ca.SX, phase: str | None, label: str, name: str) -> ca.SX:
        """A helper that is at least zero, and stands for max(excess, 0).

        It belongs to the phase only if `excess` varies in time.
        """
        phase = phase if self.varies(excess) else None
        more = {"hold": self.hold_of(excess)}
        along = [
            self.declared(a) for a in self.store.symbols.meanings(excess) if a.role is Role.ALONG
        ]
        steered = any(each.kind is Kind.CONTROL and each.hold is None for each in along)
        if phase is not None and more["hold"] is None and not steered:
            more["kind"] = Kind.SLACK
        symbol = self.add(phase, name, **more)
        self.helpers.append(Helper(symbol, ca.fmax(excess, 0), excess))
        self.store.requirements.append(Requirement(None, label, symbol, 0.0, math.inf, phase))
        return symbol

    def definitions(self, vector: ca.SX) -> tuple[ca.SX, ca.SX] | None:
        """A vector with its helpers at their values, and their sizes; None if it has no helpers."""
        if not (self.helpers and vector.numel()):
            return None
        symbols, values, sizes = map(stack, zip(*self.helpers, strict=True))
        if not ca.depends_on(vector, symbols):
            return None
        for _ in range(DEEPEST.bit_length()):  # each pass doubles the depth resolved
            values = ca.substitute(values, symbols, values)
        sizes = ca.substitute(vector, symbols, sizes)
        helped = ca.DM(ca.which_depends(vector, symbols, 1, True))
        return ca.substitute(vector, symbols, values), helped * sizes

    def require_signs(self) -> None:
        """Make a solve refuse parameters with other signs than were assumed."""
        for meaning, sign in self.signs.items():
            symbol = self.store.parameters[meaning.name].symbol[meaning.entry or 0]
            label = f"the condition that the weight {meaning.label} keeps its sign"
            row = Requirement(None, label, sign * symbol, 0.0, math.inf, None)
            self.store.requirements.append(row)

    def hold_of(self, expression: ca.SX) -> Any:
        """The `Declared.hold` over whose periods an expression is constant, if there is one."""
        meanings = [a for a in self.store.symbols.meanings(expression) if a.role in VARYING]
        holds = [self.declared(a).hold if a.role is Role.ALONG else None for a in meanings]
        return holds[0] if holds and all(each is holds[0] for each in holds) else None

    def varies(self, expression: ca.SX) -> bool:
        return any(each.role in VARYING for each in self.store.symbols.meanings(expression))

    def declared(self, meaning: Meaning) -> Declared:
        """The state, control or algebraic variable to which a symbol belongs."""
        return self.store.records[meaning.phase].declared[meaning.name]

    def recast(self, declared: Declared, phase: str, kind: Kind) -> None:
        """Make a quantity of another kind for the solver. Results still show it as declared."""
        new = replace(declared, kind=kind, alias=declared.alias or declared.kind)
        self.store.records[phase].declared[declared.name] = new

    def expressions(self) -> ca.SX:
        """All that a solve evaluates."""
        stated = stack(self._stated())
        return stack([stated, *self.store.symbols.within(stated).values()])

    def change(self, function: Callable[[ca.SX], ca.SX]) -> None:
        """Apply a function to all those expressions at once, which keeps what they share."""
        store = self.store
        inner = store.symbols.within(stack(self._stated()))
        parts = [*self._stated(), *inner.values()]
        entries = iter(function(stack(parts)).elements())
        new = iter([stack(next(entries) for _ in range(each.numel())) for each in parts])
        for record in store.records.values():
            record.rates = {name: next(new) for name in record.rates}
            record.objective = record.objective and (record.objective[0], next(new))
        store.requirements = [replace(each, expression=next(new)) for each in store.requirements]
        integrals, samplings = store.symbols.integrals, store.symbols.samplings
        for key in inner:
            if isinstance(key, Meaning):
                integrals[key] = integrals[key]._replace(integrand=next(new))
            else:
                samplings[key] = samplings[key]._replace(expression=next(new))

    def _stated(self) -> Iterable[ca.SX]:
        for record in self.store.records.values():
            yield from record.rates.values()
            yield from record.objective[1:] if record.objective else ()
        yield from (each.expression for each in self.store.requirements)
