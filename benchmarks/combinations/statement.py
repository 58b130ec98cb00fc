"""A problem as plain data and formulas, which belongs neither to the toolkit nor to its judge.

A formula is a function of a scope `m`. `declare` calls it with symbols and `replay` with arrays,
and each has its own version of every operation.

Along the path, a scope has `t`, `late` (1 in the second phase) and every declared name, and these:
`sin`, `cos`, `sinh`, `asinh`, `abs`, `maximum`, `above`, `sign`, `floor`, `inside`, `after`,
`table`, `forecast`, `change`, `delayed` and `rate`. For what is counted once, it has the variables
and parameters, `tf`, `abs`, `maximum`, `total`, `at`, `final`, `integral` and `misfit`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

Formula = Callable[[Any], Any]

HORIZON = 3.0
STEP = 0.25  # of discrete time, and of the lattice on which the times of features may coincide
COMPILED_INTERVALS = 24


@dataclass(frozen=True)
class Unknown:
    """A variable or a time, which is fixed if its bounds agree. `typical` is a feasible value."""

    typical: float
    lower: float = -np.inf
    upper: float = np.inf
    guess: float | None = None

    @property
    def is_free(self) -> bool:
        return self.lower < self.upper


@dataclass
class Control:
    """A held control moves only at its `changes`; `period` is their spacing, if that is even.

    An integer control has `values`, and perhaps a `dwell` and `max_switches`.
    """

    typical: float
    bound: float = np.inf
    changes: np.ndarray | None = None
    period: float | None = None
    continuous: bool = False
    values: tuple[float, ...] | None = None
    dwell: float = 0.0
    max_switches: int | None = None


@dataclass(frozen=True)
class Algebraic:
    """z, where forward(z) equals the quantity `of`. The toolkit reads that only through z."""

    of: str
    forward: Callable[[Any, Any], Any]
    inverse: Callable[[Any, Any], Any]


@dataclass
class Limit:
    """formula <= level, or == level. The level lies `margin` above the typical plan's largest."""

    formula: Formula
    margin: float = 0.0
    along: bool = True
    equality: bool = False
    penalty: float | None = None
    level: float = 0.0


@dataclass
class Measured:
    """Readings of a formula, which are those of the typical plan plus `noise`."""

    formula: Formula
    times: np.ndarray
    noise: np.ndarray
    sigma: float | None
    values: np.ndarray | None = None


@dataclass(frozen=True)
class Jump:
    """A state's increase at a time, which is a number or the name of one of `Statement.ends`."""

    time: float | str
    state: str
    increase: Formula


@dataclass(frozen=True)
class Delay:
    """A lag, as a formula of the constants, and a history, as one of time or else None."""

    lag: Formula
    before: Callable[[Any, Any], Any] | None = None


@dataclass
class Statement:
    """What features add to. Time runs from 0, and all is of order one.

    Attributes
    ----------
    ends
        "tf" and, if there are two phases, "split".
    declared
        The values that parameters are declared with, where the solve is given others.
    integrands
        By name. "cost" is part of the objective, and "bill" is only read from the solution.
    costs
        The other terms of the objective.
    delays
        By the name of the state or the control. The states must share one lag.
    marks, samples
        All the times at which something is known to happen, and those of them that `at` reads.
    pull
        The side, 1 or -1, to which the objective draws v and u away from the typical plan.
    origin, unit, weight
        The toolkit's time is origin + unit * t, and its objective is weight times this one.
    """

    initial: dict[str, float]
    rates: dict[str, Formula]
    controls: dict[str, Control]
    parameters: dict[str, float]
    integrands: dict[str, Formula]
    costs: list[Formula]
    pull: float
    origin: float
    unit: float
    weight: float
    ends: dict[str, Unknown] = field(default_factory=lambda: {"tf": Unknown(*[HORIZON] * 3)})
    variables: dict[str, Unknown] = field(default_factory=dict)
    declared: dict[str, float] = field(default_factory=dict)
    inputs: dict[str, Formula] = field(default_factory=dict)
    algebraics: dict[str, Algebraic] = field(default_factory=dict)
    limits: dict[str, Limit] = field(default_factory=dict)
    measured: dict[str, Measured] = field(default_factory=dict)
    jumps: list[Jump] = field(default_factory=list)
    delays: dict[str, Delay] = field(default_factory=dict)
    marks: set[float] = field(default_factory=set)
    samples: set[float] = field(default_factory=set)
    discrete: bool = False
    compiled: dict[str, Any] | None = None  # the options of `compile`
    checks_tangent: bool = False  # which takes two more solves

    def add_rate(self, name: str, term: Formula) -> None:
        rest = self.rates[name]
        self.rates[name] = lambda m: rest(m) + term(m)

    def scale_rate(self, name: str, factor: Formula) -> None:
        rest = self.rates[name]
        self.rates[name] = lambda m: rest(m) * factor(m)

    def add_cost(self, term: Formula) -> None:
        rest = self.integrands.get("cost", lambda m: 0)
        self.integrands["cost"] = lambda m: rest(m) + term(m)

    def times(self, rng: Generator, count: int, sampled: bool = False) -> np.ndarray:
        """At most `count` new marks, which are sure to be reached, each in a known phase."""
        last = self.ends["tf"].lower
        times = np.arange(STEP, last + STEP / 2, STEP)
        if not (self.discrete or self.compiled) and rng.random() < 0.5:
            times = (times - rng.uniform(0, 0.8 * STEP, times.size)).round(3)
        if split := self.ends.get("split"):
            times = times[(times < split.lower) | (times > split.upper)]
        times = np.sort(rng.choice(times, min(count, times.size), replace=False))
        self.marks.update(times)
        self.samples.update(times if sampled else ())
        return times

    def turned(self, dial: str, amount: float) -> "Statement":
        """The same problem, with a parameter, an initial state or a limit's level changed."""
        if limit := self.limits.get(dial):
            changed = {dial: replace(limit, level=limit.level + amount)}
            return replace(self, limits=self.limits | changed)
        kind = "initial" if dial in self.initial else "parameters"
        values = getattr(self, kind)
        return replace(self, **{kind: values | {dial: values[dial] + amount}})

    def clock(self, t: Any) -> Any:
        """The toolkit's time."""
        return self.origin + self.unit * t
