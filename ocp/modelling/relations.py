"""From the relations that users write to scalar requirements, lower <= expression <= upper."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ocp.formulas import formula
from ocp.inputs.numbers import read_entries
from ocp.modelling.symbols import Role, Symbols, sized
from ocp.modelling.values import Between
from ocp.wording import capital
from solvers import ModelError

Limit: TypeAlias = ca.SX | float  # depends on parameters at most


@dataclass(frozen=True)
class Requirement:
    """One scalar condition. `phase` is where it holds at all times, or None if it holds once.

    One that `is_priced` only measures a part of a running cost, or the change over a step, and so
    does not hold at a last node. One with a `penalty` is soft. For `row` and `end`, see
    `Condition`.
    """

    name: str | None
    label: str
    expression: ca.SX
    lower: Limit
    upper: Limit
    phase: str | None
    keeps_duration: bool = False
    is_priced: bool = False
    row: int = 0
    penalty: ca.SX | None = None
    end: tuple[str, int] | None = None

    @property
    def is_equality(self) -> bool:
        if isinstance(self.lower, float) and isinstance(self.upper, float):
            return self.lower == self.upper
        return self.lower is self.upper


Row = tuple[ca.SX, Limit, Limit]


def rows_of(relation: Any, symbols: Symbols, what: str) -> list[Row]:
    """Take a relation, or a list of them, apart into rows (expression, lower, upper)."""
    if isinstance(relation, np.ndarray) and relation.dtype == object:
        relation = relation.ravel().tolist()
    if isinstance(relation, (list, tuple)):
        return [row for each in relation for row in rows_of(each, symbols, what)]
    if isinstance(relation, Between):
        expression, _ = symbols.checked(relation.expression, what)
        return bounded(expression, relation.lower, relation.upper, symbols, what)
    if isinstance(relation, ca.SX):
        relation = ca.vec(relation)
    expression, _ = symbols.checked(relation, what)
    if expression.is_constant():
        holds = all(ca.DM(expression).nonzeros())
        raise ModelError(
            f"{capital(what)} is already {str(holds).lower()} as written, whatever the solver "
            f"chooses. Compare expressions of symbols, as in subject_to(x <= 1)."
        )
    return [row for each in expression.nonzeros() for row in _comparison(each, symbols, what)]


def _comparison(relation: ca.SX, symbols: Symbols, what: str) -> Iterator[Row]:
    if relation.is_one():  # an entry that CasADi has already proved, such as x <= inf
        return
    if relation.is_op(ca.OP_AND):
        for side in range(2):
            yield from _comparison(relation.dep(side), symbols, what)
        return
    equality = relation.is_op(ca.OP_EQ)
    if not (equality or relation.is_op(ca.OP_LE) or relation.is_op(ca.OP_LT)):
        raise ModelError(
            f"{capital(what)} must be a comparison with ==, <= or >=, or ocp.between(...), "
            f"not {formula(relation) or 'a plain expression'}."
        )
    left, right = relation.dep(0), relation.dep(1)
    upper, lower = _as_limit(right, symbols), _as_limit(left, symbols)
    if upper is not None and (lower is None or not isinstance(lower, float)):
        yield left, upper if equality else -math.inf, upper
    elif lower is not None:
        yield right, lower, lower if equality else math.inf
    else:
        yield left - right, 0.0 if equality else -math.inf, 0.0


def _as_limit(value: ca.SX, symbols: Symbols) -> Limit | None:
    if value.is_constant():
        return float(value)
    return value if all(each.role is Role.PARAMETER for each in symbols.meanings(value)) else None


def bounded(expression: ca.SX, lower: Any, upper: Any, symbols: Symbols, what: str) -> list[Row]:
    """Rows for lower <= expression <= upper. A limit that the solver chooses gets its own row."""
    size, rows = expression.numel(), []
    names = symbols.labels(expression)
    limits = zip(*(read_entries(a, size, what, names) for a in (lower, upper)), strict=True)
    for entry, (low, high) in zip(expression.elements(), limits, strict=True):
        below = _scalar(low, -math.inf, symbols, what)
        above = below if high is low and low is not None else _scalar(high, math.inf, symbols, what)
        if isinstance(below, ca.SX) and isinstance(above, ca.SX) and ca.is_equal(below, above):
            above = below  # one equality, for two inequalities would leave no room between them
        sides = [
            each if isinstance(each, float) else _as_limit(each, symbols) for each in (below, above)
        ]
        least, most = sides
        if above is below and least is None:
            rows.append((entry - below, 0.0, 0.0))
            continue
        if least is None:
            rows.append((entry - below, 0.0, math.inf))
            least = -math.inf
        if most is None:
            rows.append((entry - above, -math.inf, 0.0))
            most = math.inf
        if isinstance(least, float) and isinstance(most, float):
            if least > most:
                raise ModelError(
                    f"In {what}, the lower limit {least:.10g} is above the upper limit {most:.10g}."
                )
            if least == math.inf or most == -math.inf:
                raise ModelError(f"{capital(what)} asks for the value {least:g}.")
            if most == math.inf and least == -math.inf:
                continue
        rows.append((entry, least, most))
    return rows


def _scalar(value: Any, missing: float, symbols: Symbols, what: str) -> Limit:
    if value is None:
        return missing
    if isinstance(value, (int, float)) and not math.isnan(value):
        return float(value)
    scalar = sized(symbols.checked(value, what)[0], 1, what)
    return float(scalar) if scalar.is_constant() else scalar


def describe(row: Row) -> str:
    """The row as a user would write it, if that is short."""
    expression, lower, upper = row
    low, high = (f"{a:.10g}" if isinstance(a, float) else formula(a) for a in (lower, upper))
    text = formula(expression)
    if not (text and low and high):
        return ""
    if low == high:
        return f"{text} == {low}"
    if high == "inf":
        return f"{text} >= {low}"
    return f"{text} <= {high}" if low == "-inf" else f"{low} <= {text} <= {high}"


def refuse_instants(rows: ca.SX, inputs: list[ca.SX], labels: list[str]) -> None:
    """Refuse any function of (y, t, w, p) that is constant except where `t == ...` holds."""
    if labels and ca.depends_on(rows, inputs[1]):
        text = ca.Function("rows", inputs, [rows]).str(True)
        for row, label in enumerate(labels if "==" in text or "!=" in text else ()):
            _refuse(ca.Function("row", inputs, [ca.densify(rows[row])]), inputs, label)


def _refuse(function: ca.Function, inputs: list[ca.SX], label: str) -> None:
    tests = [a for a in function.instructions_sx().nonzeros() if a.op() in (ca.OP_EQ, ca.OP_NE)]
    tests = [a for a in tests if ca.jacobian(a.dep(0) - a.dep(1), inputs[1]).is_constant()]
    tests = [a for a in tests if not ca.jacobian(a.dep(0) - a.dep(1), inputs[1]).is_zero()]
    random = np.random.default_rng(0)
    values = {float(function(*(random.random(a.shape) for a in inputs))) for _ in range(3)}
    if tests and len(values) == 1:
        raise ModelError(
            f"{capital(label)} acts only at the instant {formula(tests[0])}, which no node may "
            "meet. Use p.at(time, expression) for a condition at one time."
        )
