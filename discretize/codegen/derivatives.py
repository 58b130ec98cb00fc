"""The kernels of c/kernels.h in symbols: the values at a node, and their derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from discretize.codegen.stages import Stages, Terms
from discretize.mesh.schemes import Scheme

# Of the phase: the rates at an interval's ends are taken this far inside it, so that a branch on
# time that falls on a node is seen from the interval's own side.
INWARDS = 1e-13

Entries = list[tuple[int, int]]


@dataclass(frozen=True)
class Kernel:
    """One node's function.

    Attributes
    ----------
    function
        (v, position and length, p, costate, y) -> (cost, next state, rows, gradient, and the
        nonzeros of the two Jacobians and of the Hessian's lower triangle).
    dynamics, jacobian, hessian
        The row and column of each nonzero: row by row for the second, else by column.
    """

    function: ca.Function
    dynamics: Entries
    jacobian: Entries
    hessian: Entries


def stage_kernel(stages: Stages, scheme: Scheme) -> Kernel:
    """The cost of an interval, the state that it leads to, and the rows at its start."""
    v, length, costate = stages.v, ca.SX.sym("length"), ca.SX.sym("costate", stages.states)
    weights = ca.vertcat(1, costate[: stages.moving, 0])
    change, slopes, hessian = _increment(stages, scheme, length, weights)
    kept = ca.vertcat(0, v[: stages.moving, 0], stages.carried)
    values = kept + ca.vertcat(change, ca.SX(stages.carried.numel(), 1))
    slopes = ca.jacobian(kept, v) + ca.vertcat(slopes, ca.SX(stages.carried.numel(), v.numel()))
    return _kernel(stages, stages.path, length, costate, values, slopes, hessian)


def end_kernel(stages: Stages, terms: Terms) -> Kernel:
    """The cost and the rows of the first or the last node."""
    hessian, gradient = ca.hessian(terms.cost, stages.v)
    return _kernel(stages, terms, ca.SX.sym("length"), ca.SX(0, 1), terms.cost, gradient.T, hessian)


def _kernel(
    stages: Stages,
    terms: Terms,
    length: ca.SX,
    costate: ca.SX,
    values: ca.SX,
    slopes: ca.SX,
    hessian: ca.SX,
) -> Kernel:
    """Add the rows to `values`, which are the cost and any next state, and their derivatives."""
    v, rows = stages.v, terms.values
    y = ca.SX.sym("y", rows.numel())
    hessian = ca.tril(hessian + ca.hessian(ca.dot(y, rows), v)[0])
    matrices = [ca.sparsify(each) for each in (slopes[1:, :], ca.jacobian(rows, v).T, hessian)]
    outputs = [values[0], values[1:, 0], rows, slopes[0, :].T, *(ca.vec(a.nz[:]) for a in matrices)]
    inputs = [v, ca.vertcat(stages.tau, length), stages.p, costate, y]
    function = ca.Function("kernel", inputs, ca.cse([ca.densify(each) for each in outputs]))
    dynamics, transposed, triangle = (
        list(zip(*each.sparsity().get_triplet(), strict=True)) for each in matrices
    )
    return Kernel(function, dynamics, [(row, column) for column, row in transposed], triangle)


def _increment(
    stages: Stages, scheme: Scheme, length: ca.SX, weights: ca.SX
) -> tuple[ca.SX, ca.SX, ca.SX]:
    """What a step adds to the cost and the moving states; its Jacobian; its weighted Hessian.

    The rates g are differentiated once, and the substeps chained. With Z_i the derivative of
    substep i's argument by v, and a_i the weight of its rates in the end, the Hessian is the sum
    of Z_i' (a_i . g)'' Z_i. That takes far fewer operations than differentiating the whole step.
    """
    v, g, h = stages.v, stages.rates, length
    if ca.depends_on(stages.duration, v):
        g = g * stages.duration
    else:
        h = h * stages.duration
    nx, width, a = stages.phase.nx, v.numel(), ca.SX.sym("a", g.numel())
    arguments, states = [v, stages.tau, stages.p], slice(1, 1 + nx)
    first = ca.Function("first", arguments, [g, ca.jacobian(g, v)])
    second = ca.Function("second", [*arguments, a], [ca.tril(ca.hessian(ca.dot(a, g), v)[0])])

    rate, slope, substeps = ca.SX(g.numel(), 1), ca.SX(g.numel(), width), []
    change, jacobian = rate, slope
    for advance, weight in scheme.substeps:
        tau = stages.tau + advance * length + {0.0: INWARDS, 1.0: -INWARDS}.get(advance, 0.0)
        at = v + ca.vertcat(advance * h * rate[states, 0], ca.SX(width - nx, 1)), tau, stages.p
        moved = ca.vertcat(advance * h * slope[states, :], ca.SX(width - nx, width))
        inner = ca.sparsify(ca.SX.eye(width) + moved)
        rate, outer = first(*at)
        slope = outer @ inner
        change, jacobian = change + (weight * h) * rate, jacobian + (weight * h) * slope
        substeps.append((at, inner, outer, advance * h, weight * h))

    hessian, pull = ca.SX(width, width), ca.SX(g.numel(), 1)
    for at, inner, outer, reach, share in reversed(substeps):
        adjoint = share * weights + pull
        pull[states] = reach * (outer[:, :nx].T @ adjoint)
        hessian += inner.T @ (ca.tril2symm(second(*at, adjoint)) @ inner)
    return change, jacobian, hessian
