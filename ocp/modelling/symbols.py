"""What each symbol of a problem stands for, and the checks on the expressions made from them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from discretize import copied, listing, stack
from ocp.formulas import formula
from ocp.inputs import owners
from ocp.inputs.dates import Clock
from ocp.inputs.numbers import read_column
from ocp.wording import capital
from solvers import Array, ModelError


class Role(Enum):
    ALONG = auto()  # an entry of y, at any time
    INITIAL = auto()
    FINAL = auto()
    NOW = auto()  # the time t
    START = auto()  # a phase's t0
    STOP = auto()  # a phase's tf
    VARIABLE = auto()
    PARAMETER = auto()
    INTEGRAL = auto()
    SAMPLE = auto()  # a value at a given time, or a misfit


VARYING = (Role.ALONG, Role.NOW)
_TIMES = {Role.START: "t0", Role.STOP: "tf"}
_WHEN = {Role.INITIAL: "(t0)", Role.FINAL: "(tf)"}


class Meaning(NamedTuple):
    """One scalar symbol. `entry` is its place in a vector or among all the samples, or None."""

    role: Role
    phase: str = ""
    name: str = ""
    entry: int | None = None

    @property
    def label(self) -> str:
        """The name of the symbol, by which a solution without a model knows it."""
        role, phase, name, entry = self
        if role is Role.NOW or role is Role.SAMPLE:
            return name
        place = "" if entry is None else f"[{entry}]"
        return f"{qualified(phase, _TIMES.get(role, name))}{place}{_WHEN.get(role, '')}"


@dataclass(frozen=True)
class Independent:
    """What the variable `p.t` is called in messages, plots and tables, and the date of its zero."""

    name: str = "t"
    unit: str | None = None
    origin: datetime | None = None

    @property
    def meaning(self) -> Meaning:
        return Meaning(Role.NOW, name=self.name)

    @property
    def clock(self) -> Clock:
        return Clock(self.unit, self.origin)

    @property
    def noun(self) -> str:
        return "time" if self.name == "t" else self.name

    def explained(self, message: str) -> str:
        """Add what the counts in a message mean, if they stand for dates."""
        if self.origin is None or f"{self.name} = " not in message:
            return message
        gap = "\n" if "\n" in message else " "
        return f"{message}{gap}Here {self.name} counts {self.clock.legend}."


class Integral(NamedTuple):
    phase: str
    symbol: ca.SX
    integrand: ca.SX


class Delay(NamedTuple):
    """A scalar `expression`, `lag` earlier. Where that is before `t0` it is `before`, if given.

    Attributes
    ----------
    symbol, ends
        What stands for it at the time `t`, and at the two ends of its phase.
    """

    phase: str
    symbol: ca.SX
    ends: tuple[ca.SX, ...]
    t: ca.SX
    t0: ca.SX
    expression: ca.SX
    lag: ca.SX
    before: ca.SX | None


class Measured(NamedTuple):
    """What an expression is compared with, and how closely, at one sample.

    Attributes
    ----------
    datum, data
        Symbols that `values` and `sigma` use, and a row of numbers for them at each sample.
    numbers
        All the measured values, unless they are parameters.
    """

    datum: ca.SX
    data: Array
    values: ca.SX
    sigma: ca.SX
    has_sigma: bool
    numbers: Array | None


class Sampling(NamedTuple):
    """An expression at given times. Its `symbols` are its values time by time, or one misfit."""

    phase: str
    symbols: ca.SX
    times: Array
    expression: ca.SX
    measured: Measured | None = None


def qualified(phase: str, name: str) -> str:
    """Put a phase's name before that of something in it. The problem's own phase has none."""
    return f"{phase}.{name}" if phase else name


def sized(value: ca.SX, size: int, what: str) -> ca.SX:
    """Repeat a scalar to `size` entries, and refuse any other mismatch."""
    if value.numel() not in (1, size):
        raise ModelError(f"{capital(what)} has {value.numel()} entries, but needs {size}.")
    return value if value.numel() == size else ca.repmat(value, size, 1)


def _holds_nan(function: ca.Function) -> bool:
    """Whether a constant in the function is NaN."""
    if "nan;" not in function.str(True):
        return False
    return any(
        function.instruction_id(k) == ca.OP_CONST and np.isnan(function.instruction_constant(k))
        for k in range(function.n_instructions())
    )


class Symbols:
    """All the symbols of one problem. Entries are only ever added.

    Attributes
    ----------
    measured, computed
        The parameters that are the values of a misfit, and those in any other expression.
    state_rates
        The names of the symbols that stand for the dynamics of a state.
    """

    def __init__(self, independent: Independent) -> None:
        self.independent = independent
        self._symbols: list[tuple[ca.SX, Meaning]] = []
        self._meanings: dict[int, Meaning] = {}
        self.integrals: dict[Meaning, Integral] = {}
        self.delays: dict[tuple[str, str], Delay] = {}  # by phase and name
        self.samplings: list[Sampling] = []
        self.samples: list[tuple[int, int]] = []  # of each such symbol: its sampling, and its place
        self.measured: set[str] = set()
        self.computed: set[str] = set()
        self.state_rates: set[str] = set()
        owners.register(self)

    @property
    def clock(self) -> Clock:
        return self.independent.clock

    def owns(self, symbol: ca.SX) -> bool:
        return symbol.element_hash() in self._meanings

    def copy(self) -> Symbols:
        """The same symbols, in a registry that can grow apart from this one."""
        other = Symbols(self.independent)
        vars(other).update({name: copy(each) for name, each in vars(self).items()})
        return other

    def new(self, role: Role, phase: str = "", name: str = "", size: int = 1) -> ca.SX:
        return self._add(Meaning(role, phase, name, i if size > 1 else None) for i in range(size))

    def sample(self, sampling: Sampling, names: list[str]) -> ca.SX:
        """Make the symbols of a sampling."""
        numbered = enumerate(names, len(self.samples))
        symbols = self._add(Meaning(Role.SAMPLE, sampling.phase, name, i) for i, name in numbered)
        self.samples += [(len(self.samplings), place) for place in range(len(names))]
        self.samplings.append(sampling._replace(symbols=symbols))
        return copied(symbols)

    def delay_of(self, meaning: Meaning) -> Delay | None:
        """The delay whose value, or whose first or last value, a symbol is."""
        return self.delays.get((meaning.phase, meaning.name))

    def sampling_of(self, meaning: Meaning) -> int:
        return self.samples[meaning.entry or 0][0]

    def within(self, expression: ca.SX) -> dict[Meaning | int, ca.SX]:
        """The integrands and sampled expressions that an expression needs, however deep.

        An integral is known by its meaning, and a sampling by its number.
        """
        found: dict[Meaning | int, ca.SX] = {}
        pending = [expression] if self.integrals or self.samplings else []
        while pending:
            for each in self.meanings(pending.pop()):
                if each.role is Role.INTEGRAL and each not in found:
                    pending.append(found.setdefault(each, self.integrals[each].integrand))
                elif each.role is Role.SAMPLE and (k := self.sampling_of(each)) not in found:
                    pending.append(found.setdefault(k, self.samplings[k].expression))
        return found

    def _add(self, meanings: Iterable[Meaning]) -> ca.SX:
        entries = []
        for meaning in meanings:
            entries.append(ca.SX.sym(meaning.label))
            self._symbols.append((entries[-1], meaning))
            self._meanings[entries[-1].element_hash()] = meaning
        return stack(entries)

    def integral(self, phase: str, integrand: ca.SX, name: str = "") -> ca.SX:
        """A symbol for the integral of a scalar over a phase."""
        name = name or f"integral({formula(integrand) or '...'})"
        if Meaning(Role.INTEGRAL, phase, name) in self.integrals:
            name += f"#{len(self.integrals) + 1}"
        symbol = self.new(Role.INTEGRAL, phase, name)
        self.integrals[self.meaning(symbol)] = Integral(phase, symbol, integrand)
        return symbol

    def meaning(self, symbol: ca.SX, what: str = "the expression") -> Meaning:
        try:
            return self._meanings[symbol.element_hash()]
        except KeyError:
            raise ModelError(
                f"{capital(what)} uses the symbol {symbol.name()!r}, which is not of this "
                "problem. Declare it here with state, control, variable or parameter."
            ) from None

    def meanings(self, expression: ca.SX, what: str = "the expression") -> list[Meaning]:
        if expression.is_constant():
            return []
        if expression.is_scalar() and expression.is_symbolic():
            return [self.meaning(expression, what)]
        return [self.meaning(each, what) for each in listing(expression).free_sx()]

    def checked(
        self, value: Any, what: str, names: Sequence[str] = (), length: bool = False
    ) -> tuple[ca.SX, list[Meaning]]:
        """A column for entries with these `names`. Refuses foreign symbols and NaN.

        Durations are counted, and so are dates unless the value is a `length` of time.
        """
        expression = read_column(value, what, names, self.clock.lengths if length else self.clock)
        if expression.is_symbolic() or (expression.is_constant() and expression.is_regular()):
            meanings = self.meanings(expression, what)
        else:
            function = listing(expression)
            meanings = [self.meaning(each, what) for each in function.free_sx()]
            if _holds_nan(function):
                raise ModelError(f"{capital(what)} contains NaN. Look for a gap in its data.")
        self.computed.update(each.name for each in meanings if each.role is Role.PARAMETER)
        return expression, meanings

    def may_have_gaps(self, parameter: str) -> bool:
        return parameter in self.measured and parameter not in self.computed

    def labels(self, expression: ca.SX) -> list[str]:
        """What pandas labels for the entries would be; none unless each is a declared symbol."""
        if not expression.is_symbolic():
            return []
        meanings = map(self.meaning, expression.nonzeros())
        return [a.name if a.entry is None else f"{a.name}[{a.entry}]" for a in meanings]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_meanings": None}  # hashes are addresses

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._meanings = {symbol.element_hash(): meaning for symbol, meaning in self._symbols}
        owners.register(self)
