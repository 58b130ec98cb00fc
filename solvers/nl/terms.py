"""Rewrite expression trees as sums of small terms, and group the terms by shape.

A *quantity* is a variable or a sum. The first sums are the objective and the constraints. The
others are defined variables and pieces cut out of large trees. Each sum is

    constant + sum of coefficient * quantity + sum of coefficient * shape(quantities; numbers).

A model with a million terms seldom has more than a few shapes, and only those are differentiated.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

from solvers.nl.operators import (
    DIVIDE,
    MINUS,
    NEGATE,
    NUMBER,
    PLUS,
    POWER,
    SELECTORS,
    SUM,
    TIMES,
    VARIABLE,
)
from solvers.nl.parser import Expression

# Inside a term, a wider sum or a larger subtree becomes a quantity of its own. This bounds the
# cost of a shape's Hessian, and lets sums of different lengths share a shape.
_WIDEST_SUM = 6
_LARGEST_TREE = 200
# These exponents stay in the shape, where CasADi simplifies them: x^1 has no 0 * x^-1 to go wrong.
_LITERAL_EXPONENTS = frozenset(range(-4, 9))

# A shape is a prefix tree, flattened to code, datum, code, datum... The datum of a VARIABLE is
# its slot among the term's inputs, and that of a NUMBER is None if each term supplies its own.
Shape = tuple


@dataclass
class Terms:
    """Terms of one shape. `inputs` and `numbers` hold an equal run for each term."""

    sums: list[int] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)
    inputs: list[int] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)


class Sums:
    """Every sum that the outputs need. Sum k is quantity `variables` + k.

    Attributes
    ----------
    constants, levels
        By sum. A sum depends only on variables and on sums of lower level.
    linear
        Triples of sum, quantity and coefficient.
    terms
        By shape.
    """

    def __init__(
        self, variables: int, outputs: list[Expression], defined: dict[int, Expression]
    ) -> None:
        self.variables, self.outputs = variables, len(outputs)
        self.constants = [0.0] * len(outputs)
        self.linear: list[tuple[int, int, float]] = []
        self.terms: dict[Shape, Terms] = defaultdict(Terms)
        self._needs: list[list[int]] = [[] for _ in outputs]
        self._defined_sums: dict[int, int] = {}
        self._order: list[int] = []  # Each sum comes before those that it needs.
        for k, expression in enumerate(outputs):
            self._add_expression(k, expression)
        # Backwards, so that those which nothing uses are known, and left out.
        for index, expression in reversed(defined.items()):
            if index in self._defined_sums:
                self._add_expression(self._defined_sums[index], expression)
        self.levels = [0] * len(self.constants)
        for k in reversed(self._order):
            self.levels[k] = 1 + max((self.levels[j] for j in self._needs[k]), default=-1)

    def _new_sum(self) -> int:
        self.constants.append(0.0)
        self._needs.append([])
        return len(self.constants) - 1

    def _quantity(self, index: int, user: int) -> int:
        """The quantity for the file's variable `index`, which sum `user` needs."""
        if index < self.variables:
            return index
        if index not in self._defined_sums:
            self._defined_sums[index] = self._new_sum()
        self._needs[user].append(self._defined_sums[index])
        return self.variables + self._defined_sums[index]

    def _add_expression(self, k: int, expression: Expression) -> None:
        self.linear += [(k, self._quantity(j, k), c) for j, c in expression.linear if c]
        tree = _Tree(expression)
        pending = [(k, 0)]
        while pending:
            k, root = pending.pop()
            self._order.append(k)
            for node, coefficient in tree.summands(root):
                code, datum = tree.codes[node], tree.data[node]
                if code == NUMBER:
                    self.constants[k] += coefficient * datum
                elif code == VARIABLE:
                    self.linear.append((k, self._quantity(datum, k), coefficient))
                else:
                    pending += self._add_term(k, coefficient, tree, node)

    def _add_term(
        self, k: int, coefficient: float, tree: _Tree, root: int
    ) -> list[tuple[int, int]]:
        """Add a term to sum k. Return the new sums cut out of it, each with its root."""
        codes, data, ends, cuts = tree.codes, tree.data, tree.ends, tree.cuts
        shape: list = []
        slots: dict[int, int] = {}
        numbers, pieces = [], []
        node, end = root, ends[root]
        while node < end:
            code = codes[node]
            if code == VARIABLE:
                shape += VARIABLE, slots.setdefault(self._quantity(data[node], k), len(slots))
            elif code == NUMBER:
                if node in tree.literals:
                    shape += NUMBER, data[node]
                else:
                    shape += NUMBER, None
                    numbers.append(data[node])
            elif node in cuts and node != root:
                piece = self._new_sum()
                self._needs[k].append(piece)
                pieces.append((piece, node))
                shape += VARIABLE, slots.setdefault(self.variables + piece, len(slots))
                node = ends[node] - 1
            else:
                shape += code, data[node]
            node += 1
        terms = self.terms[tuple(shape)]
        terms.sums.append(k)
        terms.coefficients.append(coefficient)
        terms.inputs += slots
        terms.numbers += numbers
        return pieces


class _Tree:
    """A prefix tree, with where each subtree ends and which ones a term must not contain."""

    def __init__(self, expression: Expression) -> None:
        self.codes, self.data = codes, data = expression.codes, expression.data
        self.ends = ends = list(range(1, len(codes) + 1))
        self.cuts: set[int] = set()
        self.literals: set[int] = set()
        sizes, widths = [1] * len(codes), [1] * len(codes)
        for node in range(len(codes) - 1, -1, -1):
            if (code := codes[node]) < 0:
                continue
            child, size, width = node + 1, 1, 0
            for _ in range(data[node]):
                size += sizes[child]
                width += widths[child]
                child = ends[child]
            ends[node] = child
            if code in (PLUS, MINUS, SUM):
                widths[node] = width
            elif code == POWER:
                exponent = ends[node + 1]
                if codes[exponent] == NUMBER and data[exponent] in _LITERAL_EXPONENTS:
                    self.literals.add(exponent)
            if code in SELECTORS:
                # A selector stands alone, so that the branches it ignores can be switched off.
                self.cuts.update([node, *self.children(node)])
            elif size > _LARGEST_TREE or widths[node] > _WIDEST_SUM:
                self.cuts.add(node)
            else:
                sizes[node] = size

    def children(self, node: int) -> list[int]:
        children = [node + 1]
        for _ in range(self.data[node] - 1):
            children.append(self.ends[children[-1]])
        return children

    def summands(self, root: int) -> list[tuple[int, float]]:
        """Multiply out signs and constant factors, and return subtrees with their coefficients."""
        codes, data = self.codes, self.data
        found, stack = [], [(root, 1.0)]
        while stack:
            node, c = stack.pop()
            code, left = codes[node], node + 1
            right = self.ends[left] if code >= 0 else left
            if code in (PLUS, SUM):
                stack += [(child, c) for child in reversed(self.children(node))]
            elif code == MINUS:
                stack += (right, -c), (left, c)
            elif code == NEGATE:
                stack.append((left, -c))
            elif code == TIMES and codes[left] == NUMBER:
                stack.append((right, c * data[left]))
            elif code == TIMES and codes[right] == NUMBER:
                stack.append((left, c * data[right]))
            elif code == DIVIDE and codes[right] == NUMBER and data[right]:
                stack.append((left, c / data[right]))
            else:
                found.append((node, c))
        return found
