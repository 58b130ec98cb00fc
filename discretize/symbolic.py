"""Quick forms of some of CasADi's operations.

An operator or a free function of CasADi spends about 20 microseconds in finding which kind of
matrix it was given, which tells on a small problem. The methods of `SX` do not, so the operations
here use those, or do nothing where there is nothing to do.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import casadi as ca
import numpy as np

from solvers import Mask

FEW = 5  # parts, which are quicker to put in place one by one

plus = partial(ca.SX.binary, ca.OP_ADD)
minus = partial(ca.SX.binary, ca.OP_SUB)
multiplied = partial(ca.SX.binary, ca.OP_MUL)


def stack(parts: Iterable[Any]) -> ca.SX:
    """Join columns and numbers into a new column."""
    parts = list(parts)
    kinds = set(map(type, parts))
    if kinds == {float}:
        return ca.SX(parts)
    if len(parts) > FEW or kinds - {ca.SX}:
        return ca.vertcat(ca.SX(0, 1), *parts)
    if len(parts) == 1:
        return copied(parts[0])
    stops = [0, *accumulate(map(ca.SX.size1, parts))]
    joined = ca.SX(stops[-1], 1)
    for part, (start, stop) in zip(parts, pairwise(stops), strict=True):
        if stop > start:
            joined.set(part, False, slice(start, stop))
    return joined


def nonzeros(matrix: ca.SX) -> ca.SX:
    """The entries that a matrix stores, as a column."""
    return ca.SX(ca.Sparsity.dense(matrix.nnz(), 1), matrix.nz[:])


def pruned(matrix: ca.SX) -> ca.SX:
    """The matrix without the zeros that it stores."""
    return ca.sparsify(matrix) if matrix.has_zeros() else matrix


def copied(matrix: ca.SX) -> ca.SX:
    """The same expressions, in a matrix whose entries can be set without changing this one."""
    return ca.SX.unary(ca.OP_ASSIGN, matrix)


def substituted(expression: ca.SX, symbols: ca.SX, values: ca.SX) -> ca.SX:
    return expression if expression.is_constant() else ca.substitute(expression, symbols, values)


def called(function: ca.Function, nonzeros: list[ca.SX]) -> list[ca.SX]:
    """Call a function on the flat operands of a call node, and flatten its results."""
    ends = [0, *accumulate(map(function.nnz_in, range(function.n_in())))]
    parts = ca.vertsplit(ca.vertcat(*nonzeros), ends)
    results = function.call([ca.SX(function.sparsity_in(i), a) for i, a in enumerate(parts)])
    return [entry for each in results for entry in each.nonzeros()]


def listing(expression: ca.SX) -> ca.Function:
    """The instructions of an expression. Its symbols are the function's free variables."""
    return ca.Function("listing", [], [expression], {"allow_free": True})


def occurring(symbols: ca.SX, expression: ca.SX) -> list[int]:
    """Which of the symbols an expression has. CasADi's own tests miss any without a derivative."""
    found = {each.element_hash() for each in listing(expression).free_sx()}
    return [i for i, each in enumerate(symbols.nonzeros()) if each.element_hash() in found]


def determined(pattern: Mask) -> tuple[Mask, Mask]:
    """Of the unknowns that these equations involve, those that they fix, and those that they fix
    more than once. This is the coarse decomposition of Dulmage and Mendelsohn (1958).
    """
    rank = np.zeros(pattern.shape[1], dtype=np.intp)
    if not pattern.any():
        return rank > 0, rank > 0
    _, _, order, _, _, _, blocks = ca.sparsify(ca.DM(1.0 * pattern)).sparsity().btf()
    rank[order] = np.arange(rank.size)
    return rank < blocks[2], rank < blocks[1]


def following(pattern: Mask, algebraic: Mask) -> Mask:
    """The `algebraic` unknowns that these equations fix with no help from the other unknowns.

    One that is fixed more than once counts as algebraic, however it was declared.
    """
    others = ~algebraic & ~determined(pattern)[1]
    return determined(pattern[~(pattern @ others)])[0]
