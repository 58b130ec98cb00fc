"""Which controls can be varied together, and their effects on the Hamiltonian still told apart.

That is so if no term of it, and no path function, involves two of them. The groups are found by
colouring, as Curtis, Powell and Reid (1974) find them for a sparse Jacobian.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np
from scipy import sparse

from discretize.model import Kind, Model, PhaseModel
from discretize.symbolic import listing, stack
from discretize.vectorize.batch import Program
from solvers import Indices

FEWEST_CONTROLS = 5  # fewer are quicker to vary one by one


class Separation(NamedTuple):
    """The terms of a phase's Hamiltonian.

    Attributes
    ----------
    program
        (y, t, w, p) -> (rates, the terms of the integrands, path functions).
    owners
        The integrand that each of those terms is added to.
    involved
        Which controls each entry of the three outputs involves.
    groups
        The places of the controls, among those of the phase.
    """

    program: Program
    owners: Indices
    involved: sparse.csr_array
    groups: list[Indices]


def separation(model: Model, index: int) -> Separation:
    return model.cached(("separation", index), lambda: _separated(model.phases[index]))


def _separated(phase: PhaseModel) -> Separation:
    point, controls = phase.point, np.flatnonzero(phase.kinds == Kind.CONTROL)
    if controls.size < FEWEST_CONTROLS or phase.delays:
        everywhere = sparse.csr_array(np.ones((sum(point.widths), controls.size)))
        singly = list(np.arange(controls.size)[:, None])
        return Separation(point, np.arange(point.widths[1]), everywhere, singly)
    inputs, (rates, integrands, path) = point.function.sx_in(), point.expressions
    places = {inputs[0][j].element_hash(): i for i, j in enumerate(controls.tolist())}

    def used(node: ca.SX) -> list[int]:
        found = (each.element_hash() for each in listing(node).free_sx())
        return [places[each] for each in found if each in places]

    terms, owners, budget = [], [], point.function.n_instructions()
    pending = [(i, ca.SX(1), each) for i, each in enumerate(integrands.nonzeros())]
    while pending:
        owner, factor, node = pending.pop()
        budget -= 1  # sums that share their parts could otherwise expand without end
        op = node.op() if budget > 0 else ca.OP_CALL
        if op in (ca.OP_ADD, ca.OP_SUB):
            other = factor if op == ca.OP_ADD else -factor
            pending += [(owner, factor, node.dep(0)), (owner, other, node.dep(1))]
        elif op in (ca.OP_NEG, ca.OP_TWICE):
            pending.append((owner, ca.SX.unary(op, factor), node.dep(0)))
        elif op in (ca.OP_MUL, ca.OP_DIV) and not used(node.dep(1)):
            pending.append((owner, ca.SX.binary(op, factor, node.dep(1)), node.dep(0)))
        elif op == ca.OP_MUL and not used(node.dep(0)):
            pending.append((owner, factor * node.dep(0), node.dep(1)))
        elif used(node):
            terms.append(factor * node)
            owners.append(owner)
    rows = [used(each) for each in (*rates.nonzeros(), *terms, *path.nonzeros())]
    entries = [i for i, row in enumerate(rows) for _ in row], [j for row in rows for j in row]
    pattern = ca.Sparsity.triplet(len(rows), controls.size, *entries)
    colours = pattern.uni_coloring()
    return Separation(
        Program.of(inputs, [rates, stack(terms), path]),
        np.array(owners, dtype=np.intp),
        sparse.csr_array((np.ones(pattern.nnz()), entries), pattern.shape),
        np.split(np.array(colours.row()), colours.colind()[1:-1]),
    )
