"""All that has been declared for one problem, as plain records."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import casadi as ca
import cloudpickle
import numpy as np

from discretize import Kind, copied
from ocp.modelling.relations import Requirement, Row, describe
from ocp.modelling.symbols import VARYING, Delay, Independent, Meaning, Role, Symbols
from ocp.wording import amount, capital, counted
from solvers import Array, ModelError


@dataclass(frozen=True)
class Portable:
    """A Python function that pickles even if it is a lambda or a closure."""

    function: Callable[[float], Any]

    def __call__(self, t: float) -> Any:
        return self.function(t)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (cloudpickle.dumps(self.function),)


def _unpickled(data: bytes) -> Portable:
    return Portable(pickle.loads(data))


class Choice(NamedTuple):
    """What makes a control an integer one. With no `values`, they are the whole numbers."""

    values: Array | None
    dwell: Array  # one for all the values, or one for each
    max_switches: float

    def __str__(self) -> str:
        listed = ["whole numbers"] if self.values is None else [*map(amount, self.values)]
        parts = [" or ".join(listed) if len(listed) < 9 else f"one of {len(listed)} values"]
        if self.dwell.any():
            parts.append(f"dwell {' and '.join(map(amount, self.dwell))}")
        if self.max_switches < np.inf:
            parts.append(f"at most {counted(int(self.max_switches), 'switch', 'switches')}")
        return "; ".join(parts)


@dataclass(frozen=True)
class Declared:
    """A state, control, algebraic variable, static variable, free time or parameter.

    Attributes
    ----------
    guess
        An expression of t, the share of the phase gone and the parameters; or a function of time.
    ends, end_guesses
        For what varies in time: the symbols of its first and last value, and guesses of them.
    alias, hidden
        As for `Quantity`.
    hold
        Of a held control: the length of its periods, or the times at which they end.
    columns, headings
        Of a parameter that is a matrix, whose `symbol` runs row by row: the number of its columns,
        and their labels if it was declared with a frame.
    """

    name: str
    kind: Kind
    symbol: ca.SX
    unit: str | None = None
    scale: Array | float = np.nan
    guess: ca.SX | Portable | None = None
    ends: tuple[ca.SX, ...] = ()
    end_guesses: tuple[ca.SX, ...] = ()
    alias: Kind | None = None
    hidden: bool = False
    hold: ca.SX | Array | None = None
    columns: int = 1
    headings: tuple[str, ...] = ()
    choice: Choice | None = None

    @property
    def shaped(self) -> ca.SX:
        """A copy of the symbol, in the shape in which it was declared."""
        if self.columns == 1:
            return copied(self.symbol)
        return ca.reshape(self.symbol, self.columns, -1).T


class Previous(NamedTuple):
    """The value of one entry of a control in the period before, and before the first period."""

    control: ca.SX
    declared: Declared
    before: ca.SX


@dataclass(frozen=True)
class Jump:
    """What is added to a state at some times: a column of its entries, time after time."""

    times: Array
    state: ca.SX
    increases: ca.SX


@dataclass
class PhaseRecord:
    """One phase. A time in `times` is its own symbol if it is free, and None if it was omitted.

    Attributes
    ----------
    rates
        By state, its derivative; in discrete time, its next value.
    slopes
        By the name of each symbol that `Phase.rate` has made: of what it is the rate, and itself.
    """

    name: str
    symbols: tuple[ca.SX, ca.SX]
    times: list[ca.SX | None]
    declared: dict[str, Declared] = field(default_factory=dict)
    rates: dict[str, ca.SX] = field(default_factory=dict)
    objective: tuple[float, ca.SX] | None = None
    slopes: dict[str, tuple[ca.SX, Declared]] = field(default_factory=dict)
    previous: tuple[Previous, ...] = ()
    jumps: tuple[Jump, ...] = ()

    @property
    def title(self) -> str:
        return f"phase {self.name!r}" if self.name else "the problem"


def _containers(owner: object) -> dict[str, Any]:
    """Copies of the attributes that are changed in place."""
    return {name: copy(a) for name, a in vars(owner).items() if isinstance(a, list | dict | set)}


class Declarations:
    """The shared store of a problem and its phases.

    Attributes
    ----------
    records
        The phases by name. The problem's own, named "", counts only if it declares something.
    links
        Pairs of symbols of end values that a link joins.
    version
        Grows with each change that a solve must see.
    replaceable
        The (phase, state) pairs whose rates have been through a solve, and may be given anew.
    """

    def __init__(self, independent: Independent, discrete: bool = False) -> None:
        self.symbols, self.discrete = Symbols(independent), discrete
        self.t = self.symbols.new(Role.NOW, name=independent.name)
        self.share = ca.SX.sym("share")
        self.records: dict[str, PhaseRecord] = {}
        self.statics: dict[str, Declared] = {}
        self.parameters: dict[str, Declared] = {}
        self.values: dict[str, Array] = {}
        self.requirements: list[Requirement] = []
        self.links: list[tuple[ca.SX, ca.SX]] = []
        self.constraints = 0
        self.version = 0
        self.replaceable: set[tuple[str, str]] = set()

    @property
    def phases(self) -> list[PhaseRecord]:
        named = len(self.records) > 1
        return [each for each in self.records.values() if each.name or each.declared or not named]

    @property
    def integers(self) -> list[str]:
        """The names of the integer controls."""
        return [a.name for each in self.phases for a in each.declared.values() if a.choice]

    def copy(self) -> Declarations:
        """The same declarations, to be changed without changing these."""
        other = object.__new__(Declarations)
        vars(other).update(vars(self), **_containers(self), symbols=self.symbols.copy())
        other.records = {name: replace(a, **_containers(a)) for name, a in self.records.items()}
        return other

    def claim(self, name: object, phase: PhaseRecord | None) -> None:
        """Refuse a name that is taken: in the phase, or for a global one anywhere."""
        if not isinstance(name, str) or not name:
            raise ModelError(f"A name must be a string that is not empty, not {name!r}.")
        if name in ("t0", "tf"):
            raise ModelError(f"The name {name!r} is that of a time. Choose another.")
        if name == self.symbols.independent.name != "t":
            raise ModelError(f"The name {name!r} is the problem's t_name. Choose another.")
        records = [phase] if phase else self.records.values()
        for scope in (self.statics, self.parameters, *(each.declared for each in records)):
            if name in scope:
                raise ModelError(
                    f"The name {name!r} is already that of a {scope[name].kind}. Choose another."
                )

    def require(
        self,
        owner: str,
        rows: list[Row],
        name: str | None,
        noun: str,
        of: str = "",
        penalties: ca.SX | None = None,
    ) -> None:
        """Add rows stated in the phase `owner`.

        Messages call them `noun`. `of` names the quantity in whose declaration they stand, if any.
        """
        added = []
        for i, row in enumerate(rows):
            text = describe(row)
            if of:
                label = f"{noun} {text}" if text else f"{noun} on {of!r}"
            else:
                label = noun + (f" ({text})" if text else f"[{i}]" if len(rows) > 1 else "")
            meanings = self.symbols.meanings(row[0])
            varies = any(each.role in VARYING for each in meanings)
            phases: list[Any] = self.phases_of(owner, meanings, noun) if varies else [None]
            penalty = None if penalties is None else penalties[i]
            added += [Requirement(name, label, *row, a, row=i, penalty=penalty) for a in phases]
        self.requirements += added

    def at_end(self, record: PhaseRecord, expression: ca.SX, end: int) -> ca.SX:
        """An expression at the start (0) or the end (1 or -1) of a phase."""
        hidden = [*(a for _, a in record.slopes.values()), *(a.declared for a in record.previous)]
        own = ({each.name: each for each in hidden} | record.declared).values()
        delays = [each for each in self.symbols.delays.values() if each.phase == record.name]
        declared: list[Declared | Delay] = [*own, *delays]
        varying = ca.vertcat(self.t, *(each.symbol for each in declared))
        fixed = ca.vertcat(record.symbols[end], *(each.ends[end] for each in declared))
        return ca.substitute(expression, varying, fixed)

    def phases_of(
        self, owner: str, meanings: list[Meaning], what: str, strict: bool = False
    ) -> list[str]:
        """The phases over which an expression varies, if it is stated in the phase `owner`.

        Unless `strict`, what is stated on the problem itself may belong to any of its phases.
        """
        along = {each.phase: each.label for each in meanings if each.role is Role.ALONG}
        if owner or strict:
            for phase, label in along.items():
                if phase != owner:
                    raise ModelError(
                        f"{capital(what)} belongs to {self.records[owner].title} but uses {label}. "
                        "Refer to another phase through its initial, final or integral."
                    )
            return [owner]
        if len(along) > 1:
            raise ModelError(
                f"{capital(what)} mixes {' and '.join(along.values())}, of different phases. "
                "Refer to each through its phase's initial, final or integral."
            )
        return list(along) or [each.name for each in self.phases]

    def __getstate__(self) -> bytes:
        with ca.global_pickle_context():  # keeps the symbols shared between expressions
            return pickle.dumps(self.__dict__)

    def __setstate__(self, state: bytes) -> None:
        with ca.global_unpickle_context():
            self.__dict__.update(pickle.loads(state))
