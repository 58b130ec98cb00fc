"""Differentiate a shape once, and evaluate it for many terms at a time."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from solvers.nl.operators import NUMBER, OPERATORS, POWER, SELECTORS, VARIABLE, variable_power
from solvers.nl.terms import Shape
from solvers.problem.arrays import Array, Indices, Pattern
from solvers.problem.buffered import Buffered
from solvers.problem.symbolic import pattern_of


class Template:
    """A shape's value, gradient and Hessian, as functions of its inputs and its numbers."""

    def __init__(self, shape: Shape) -> None:
        tokens = list(zip(shape[::2], shape[1::2], strict=True))
        slots = {datum for code, datum in tokens if code == VARIABLE}
        inputs, numbers = ca.SX.sym("u", len(slots)), ca.SX.sym("p", tokens.count((NUMBER, None)))
        symbols, unused = inputs.nonzeros(), numbers.nonzeros()
        stack: list[Any] = []
        for code, datum in reversed(tokens):
            if code == VARIABLE:
                stack.append(ca.SX(symbols[datum]))
            elif code == NUMBER:
                stack.append(ca.SX(unused.pop() if datum is None else datum))
            elif code == POWER and ca.depends_on(stack[-2], inputs):
                stack.append(variable_power(stack.pop(), stack.pop()))
            else:
                stack.append(OPERATORS[code].apply(*[stack.pop() for _ in range(datum)]))
        value = ca.densify(stack.pop())
        gradient = ca.densify(ca.gradient(value, inputs))
        hessian = ca.tril(ca.jacobian(gradient, inputs))
        gradient = ca.sparsify(gradient)  # Conditions, for one, have no slope.
        self.selects = shape[0] in SELECTORS
        self.sloped = pattern_of(gradient).rows
        self.hessian_pattern = pattern_of(hessian)
        self.functions = [
            ca.Function("shape", [inputs, numbers], outputs, {"cse": True})
            for outputs in ([value], [gradient], [gradient, hessian])
        ]


class Batch:
    """Terms of one shape on one level. The arrays have a row for each term."""

    def __init__(
        self,
        template: Template,
        sums: Indices,
        coefficients: Array,
        inputs: Indices,
        numbers: Array,
    ) -> None:
        self.selects = template.selects
        self.sums, self.coefficients = sums, coefficients
        self._inputs, self._numbers = inputs.ravel(), numbers.ravel()
        self._functions = [Buffered(function.map(sums.size)) for function in template.functions]
        rows, cols = template.hessian_pattern
        self.gradient_pattern = Pattern(
            np.repeat(sums, template.sloped.size), inputs[:, template.sloped].ravel()
        )
        self.hessian_pattern = Pattern(inputs[:, rows].ravel(), inputs[:, cols].ravel())

    def evaluate(self, order: int, quantities: Array) -> list[Array]:
        """Values (order 0), gradients (1), or gradients and Hessians (2), without coefficients."""
        return self._functions[order](quantities[self._inputs], self._numbers)

    def per_entry(self, by_term: Any, pattern: Pattern) -> Any:
        """Repeat each term's item for every entry that the term has in one of the patterns."""
        return np.repeat(by_term, pattern.rows.size // self.sums.size)
