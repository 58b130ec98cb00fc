"""Problems that combine features two and three at a time, and a judge that is none of our code.

    declared = Declared(generate(seed))
    misses(declared, declared.solve())  # each error over its allowance: none may exceed 1

- `features` builds a `statement`, of formulas that take either symbols or arrays.
- `declare` gives it to the toolkit.
- `plans` copies the answer's controls and variables, and `replay` integrates them with SciPy.
- `search` looks for a better plan nearby, and bounds the derivatives of the optimum.
- `judge` compares all this with what the solution says.
"""

from collections.abc import Sequence
from zlib import crc32

import numpy as np

from benchmarks.combinations.declare import Declared
from benchmarks.combinations.features import VARIANTS, Variant, add_bill, plain
from benchmarks.combinations.judge import misses
from benchmarks.combinations.plans import typical_plan
from benchmarks.combinations.replay import Replay
from benchmarks.combinations.statement import Statement

__all__ = ["VARIANTS", "Declared", "generate", "misses", "tags"]

# Beside 1 for the rest. Compiling is slow, and so are the singular arcs that a linear cost brings.
ODDS = {"compiled": 0.35, "bang": 0.35, "events": 1.5, "misfit": 1.5}


def generate(seed: int, variants: Sequence[str] | None = None) -> Statement:
    """The problem of a seed, with its own variants or those named. No solver has a part in it."""
    chosen = _draw(seed) if variants is None else [VARIANTS[name] for name in variants]
    s = plain(_stream(seed, "plain"))
    for each in sorted(chosen, key=list(VARIANTS.values()).index):
        each.apply(s, _stream(seed, f"numbers of {each.name}"))
    add_bill(s, _stream(seed, "bill"))
    _calibrate(s)
    s.checks_tangent = _stream(seed, "tangent").random() < 0.15
    return s


def tags(seed: int) -> tuple[str, ...]:
    """The features of a seed, each followed by its variant."""
    return tuple(tag for each in _draw(seed) for tag in (each.feature, each.name))


def _stream(seed: int, name: str) -> np.random.Generator:
    """Each draw has its own, so that a new feature changes only the seeds that take it."""
    return np.random.default_rng([seed, crc32(name.encode())])


def _draw(seed: int) -> list[Variant]:
    def turn(name: str) -> float:
        return _stream(seed, name).exponential() / ODDS.get(name, 1.0)

    chosen, count = [], _stream(seed, "count").integers(2, 4)
    for each in sorted(VARIANTS.values(), key=lambda a: (turn(a.feature), turn(a.name))):
        if len(chosen) < count and all(a.feature != each.feature and a.suits(each) for a in chosen):
            chosen.append(each)
    return chosen


def _calibrate(s: Statement) -> None:
    """Set the readings and the limits' levels by the typical plan."""
    for each in s.measured.values():
        each.values = each.noise
    replay = Replay(s, typical_plan(s))
    for each in s.measured.values():
        each.values = replay.at(each.times, each.formula)[:, 0] + each.noise
    for name, each in s.limits.items():
        each.level = float(replay.excess[name].max()) + each.margin
