"""Read the segments of an .nl file, and make sure that none is missing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from solvers.nl.header import Header
from solvers.nl.operators import LISTED, NUMBER, OPERATORS, PIECEWISE_LINEAR, VARIABLE
from solvers.nl.source import Source
from solvers.problem.arrays import Array

_REAL_SUFFIX = 4  # The bit of a suffix's kind that marks real values.
# These suffixes state constraints, so to skip them would be to solve another model.
_ORDERED_SET_SUFFIXES = ("sos", "sosno")


@dataclass(slots=True)
class Expression:
    """A linear part plus a tree in prefix order.

    For each code, `data` has the number, the variable's index or the count of operands.
    """

    codes: list[int] = field(default_factory=list)
    data: list = field(default_factory=list)
    linear: list[tuple[int, float]] = field(default_factory=list)


class Segments:
    """The contents of a whole file. Defined variables keep the order of their definition."""

    def __init__(self, header: Header, source: Source) -> None:
        self._header, self._source = header, source
        n, m = header.variables, header.constraints
        self.constraints = [Expression() for _ in range(m)]
        self.objectives = [Expression() for _ in range(header.objectives)]
        self.defined: dict[int, Expression] = {}
        self.maximize = False
        self.x0 = np.zeros(n)
        self.duals: Array | None = None
        self.variable_bounds, self.constraint_bounds = np.zeros((2, n)), np.zeros((2, m))
        self._seen: set[str] = set()
        while not source.exhausted():
            self._read_segment(source.key())
        for missing in self._missing():
            raise source.error(f"{missing}, so the file is truncated or damaged")

    def _read_segment(self, key: str) -> None:
        source, header = self._source, self._header
        n, m = header.variables, header.constraints
        match key:
            case "C":
                (i,) = source.fields("i")
                self._read_tree(self.constraints[self._claim(key, i, m)])
            case "O":
                i, sense = source.fields("ii")
                if sense not in (0, 1):
                    raise source.error(f"an objective's sense must be 0 or 1, not {sense}")
                self.maximize |= i == 0 and sense == 1
                self._read_tree(self.objectives[self._claim(key, i, header.objectives)])
            case "V":
                i, count, _ = source.fields("iii")
                self._claim(key, i, n + header.defined_variables, first=n)
                expression = Expression(linear=self._pairs(count, n + header.defined_variables))
                for j, _ in expression.linear:
                    self._check_variable(j)
                self._read_tree(expression)
                self.defined[i] = expression
            case "J" | "G":
                i, count = source.fields("ii")
                rows = self.constraints if key == "J" else self.objectives
                row = rows[self._claim(key, i, len(rows))]
                row.linear = self._pairs(count, n)
            case "x":
                self._read_start(self.x0)
            case "d":
                self.duals = np.zeros(m) if self.duals is None else self.duals
                self._read_start(self.duals)
            case "r" | "b":
                source.fields("")
                self._once(key)
                bounds = self.variable_bounds if key == "b" else self.constraint_bounds
                for i in range(bounds.shape[1]):
                    bounds[:, i] = self._read_bounds()
            case "k":  # Column counts, which the J segments imply.
                for _ in range(source.fields("i")[0]):
                    source.row("i")
            case "S":
                kind, count, name = source.fields("iis")
                if name in _ORDERED_SET_SUFFIXES:
                    raise source.error("special ordered sets are not supported")
                for _ in range(count):
                    source.row("id" if kind & _REAL_SUFFIX else "ii")
            case "F":
                raise source.error("imported functions are not supported")
            case "L":
                raise source.error("logical constraints are not supported")
            case _:
                raise source.error(f"expected the start of a segment, found {key!r}")

    def _once(self, label: str) -> None:
        if label in self._seen:
            raise self._source.error(f"segment {label} appears twice")
        self._seen.add(label)

    def _claim(self, key: str, index: int, stop: int, first: int = 0) -> int:
        if not first <= index < stop:
            raise self._source.error(f"the header does not allow for a segment {key}{index}")
        self._once(f"{key}{index}")
        return index

    def _pairs(self, count: int, stop: int) -> list[tuple[int, float]]:
        if count < 0:
            raise self._source.error(f"a segment cannot have {count} entries")
        pairs = {}
        for _ in range(count):
            i, value = self._source.row("id")
            if not 0 <= i < stop:
                raise self._source.error(f"index {i} is not between 0 and {stop - 1}")
            if i in pairs:
                raise self._source.error(f"index {i} appears twice in one segment")
            if math.isinf(value):
                raise self._source.error("a coefficient or a starting value is infinite")
            pairs[i] = value
        return list(pairs.items())

    def _read_start(self, start: Array) -> None:
        for i, value in self._pairs(self._source.fields("i")[0], start.size):
            start[i] = value

    def _read_bounds(self) -> list[float]:
        source = self._source
        match kind := source.key():
            case "0":
                return source.fields("dd")
            case "1":
                return [-math.inf, *source.fields("d")]
            case "2":
                return [*source.fields("d"), math.inf]
            case "3":
                source.fields("")
                return [-math.inf, math.inf]
            case "4":
                return source.fields("d") * 2
            case "5":
                raise source.error("complementarity constraints are not supported")
        raise source.error(f"expected a kind of bound from 0 to 4, found {kind!r}")

    def _check_variable(self, index: int) -> None:
        if not 0 <= index < self._header.variables and index not in self.defined:
            raise self._source.error(f"variable v{index} is not defined")

    def _read_tree(self, expression: Expression) -> None:
        source, codes, data = self._source, expression.codes, expression.data
        awaited = 1  # A counter in place of recursion, so that any depth is safe.
        while awaited:
            key, value = source.token()
            if key == "o":
                count = self._count_operands(value)
                codes.append(value)
                data.append(count)
                awaited += count - 1
                continue
            if key == "v":
                self._check_variable(value)
            codes.append(VARIABLE if key == "v" else NUMBER)
            data.append(value)
            awaited -= 1

    def _count_operands(self, code: int) -> int:
        if code not in OPERATORS:
            raise self._source.error(f"operator o{code} is not supported")
        if (arity := OPERATORS[code].arity) != LISTED:
            return arity
        (count,) = self._source.row("i")
        if count < 1:
            raise self._source.error(f"operator o{code} cannot have {count} operands")
        return 2 * count if code == PIECEWISE_LINEAR else count

    def _missing(self) -> Iterator[str]:
        header = self._header
        n, m = header.variables, header.constraints
        labels = [f"V{n + i}" for i in range(header.defined_variables)]
        labels += [f"C{i}" for i in range(m)] + [f"O{i}" for i in range(header.objectives)]
        for label in [*labels, "b", *(["r"] if m else [])]:
            if label not in self._seen:
                yield f"segment {label} is missing"
        for key, rows, promised in (
            ("J", self.constraints, header.jacobian_entries),
            ("G", self.objectives, header.gradient_entries),
        ):
            if (found := sum(len(row.linear) for row in rows)) != promised:
                yield f"the {key} segments have {found} entries where the header has {promised}"
