"""Find the dense matrix products in scalar expressions, and make each a call of its own.

CasADi turns a layer of a neural network into thousands of scalar instructions, and its derivatives
into many times as many. A call stays one instruction, and so do its derivatives, which are
products too. `Levels` runs each for all the points at once.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from discretize.symbolic import called, stack
from discretize.vectorize.lookups import Known
from discretize.vectorize.tape import Graph, read_tape
from solvers import Array, Buffered, Indices

PRODUCT = "ocp_product"  # CasADi names a derivative by putting something in front of this
FEWEST_COLUMNS, FEWEST_ENTRIES = 4, 100  # of one matrix
FEWEST_IN_ALL = 1000  # entries
KEPT_MATRICES = 64

_SIGNS = {ca.OP_ADD: (1, 1), ca.OP_SUB: (1, -1), ca.OP_NEG: (-1,)}  # of the operands


class Row(NamedTuple):
    """A sum: constant weights on some values, and signs on the rest."""

    weights: dict[int, float]
    rest: list[tuple[int, int]]


def with_products(inputs: list[ca.SX], outputs: list[ca.SX]) -> list[ca.SX]:
    """The same dense columns, with their products as calls if they have large ones.

    Products of affine values alone are left as they are, since their derivatives are constants.
    """
    function = ca.Function("scalar", inputs, [ca.densify(each) for each in outputs])
    if function.n_instructions() < 3 * FEWEST_IN_ALL:  # a constant, a product and a sum for each
        return outputs
    graph = Graph(read_tape(function))
    alike: dict[tuple[int, ...], dict[int, Row]] = defaultdict(dict)
    for value, row in _sums(graph).items():
        if len(row.weights) >= FEWEST_COLUMNS:
            alike[tuple(sorted(row.weights))][value] = row
    dense = {a: b for a, b in alike.items() if len(b) > 1 and len(a) * len(b) >= FEWEST_ENTRIES}
    if sum(len(a) * len(b) for a, b in dense.items()) < FEWEST_IN_ALL:
        return outputs
    if _affine(graph).issuperset(value for columns in dense for value in columns):
        return outputs
    return _rebuilt(graph, [entry for each in inputs for entry in each.nonzeros()], dense)


def _sums(graph: Graph) -> dict[int, Row]:
    """The longest sums whose partial sums nothing else reads."""
    nodes, constants, found = graph.nodes, graph.constants, {}
    uses = Counter(each for value in range(graph.first, len(nodes)) for each in graph.reads(value))
    uses.update(value for each in graph.outputs for value in each)
    partial = set()
    for value in range(len(nodes) - 1, graph.first - 1, -1):
        if nodes[value][0] not in _SIGNS or value in partial:
            continue
        found[value], pending = (row := Row({}, [])), [(1, value)]
        while pending:
            sign, term = pending.pop()
            op, a, b = nodes[term]
            if op in _SIGNS and (term == value or uses[term] == 1):
                partial.add(term)
                pending += zip([sign * each for each in _SIGNS[op]], (a, b), strict=False)
            elif op == ca.OP_MUL and (a in constants or b in constants):
                a, b = (a, b) if a in constants else (b, a)
                row.weights[b] = row.weights.get(b, 0.0) + sign * constants[a]
            else:
                row.rest.append((sign, term))
    return found


def _affine(graph: Graph) -> set[int]:
    """The values that are affine in the inputs."""
    found, constants = set(range(graph.first)), graph.constants
    for value, (op, a, b) in enumerate(graph.nodes[graph.first :], graph.first):
        scaled = op in (ca.OP_MUL, ca.OP_DIV) and b in constants
        linear = op in _SIGNS or scaled or (op == ca.OP_MUL and a in constants)
        if linear and found.issuperset(graph.reads(value)):
            found.add(value)
    return found


def _rebuilt(
    graph: Graph, symbols: list[ca.SX], dense: dict[tuple[int, ...], dict[int, Row]]
) -> list[ca.SX]:
    """The graph's outputs, with a call for each set of sums over the same values."""
    columns_of = {value: columns for columns, rows in dense.items() for value in rows}
    needed = {value for each in graph.outputs for value in each}
    for value in range(len(graph.nodes) - 1, graph.first - 1, -1):
        if columns := columns_of.get(value):
            needed.update(columns, (term for _, term in dense[columns][value].rest))
        elif value in needed:
            needed.update(graph.reads(value))
    made, products = dict(enumerate(symbols)), dict[int, ca.SX]()
    for value in sorted(needed - made.keys()):
        op, a, b = graph.nodes[value]
        if value in graph.constants:
            made[value] = ca.SX(graph.constants[value])
        elif columns := columns_of.get(value):
            rows = dense[columns]
            if value not in products:
                x = ca.MX.sym("x", len(columns))
                matrix = ca.DM(
                    np.array([[row.weights[j] for j in columns] for row in rows.values()])
                )
                product = ca.Function(PRODUCT, [x], [matrix @ x], {"never_inline": True})
                products.update(zip(rows, called(product, [made[j] for j in columns]), strict=True))
            made[value] = products[value]
            for sign, term in rows[value].rest:
                op = ca.OP_ADD if sign > 0 else ca.OP_SUB
                made[value] = ca.SX.binary(op, made[value], made[term])
        elif op == ca.OP_CALL:
            if value not in made:
                call = graph.calls[a]
                results = called(call.function, [made[each] for each in call.arguments])
                made.update(zip(call.results, results, strict=True))
        else:
            made[value] = ca.SX.unary(op, made[a]) if b < 0 else ca.SX.binary(op, made[a], made[b])
    return [stack(made[value] for value in each) for each in graph.outputs]


class LinearMap(NamedTuple):
    """A function's results, as a matrix times some of its arguments."""

    matrix: Array
    columns: Indices


def linear_map(function: ca.Function) -> LinearMap | None:
    """That of a product or of any of its derivatives. Other functions have none."""
    return _read_back(Known(hash(function), function)) if is_product(function) else None


def is_product(function: ca.Function) -> bool:
    return bool(function.name().endswith(PRODUCT))


@lru_cache(maxsize=KEPT_MATRICES)
def _read_back(known: Known) -> LinearMap:
    """Only the Function itself lasts through copying and pickling, so try it on unit vectors."""
    function = known.function
    ins, outs = range(function.n_in()), range(function.n_out())
    used = [any(function.jac_sparsity(j, i).nnz() for j in outs) for i in ins]
    sizes = [function.nnz_in(i) for i in ins]
    columns = np.flatnonzero(np.repeat(used, sizes))
    units = np.split(np.eye(sum(sizes))[columns], np.cumsum(sizes[:-1]), axis=1)
    results = Buffered(function.map(columns.size), columns.size)(*units)
    return LinearMap(np.hstack([each.reshape(columns.size, -1) for each in results]).T, columns)
