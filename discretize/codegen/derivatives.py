"""The kernels of c/kernels.h in symbols: the values at a node, and their derivatives."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from discretize.codegen.stages import Stages, Terms
from discretize.node import advanced

WIDEST_UNROLLED, LONGEST_UNROLLED = 24, 256  # entries of a node, and of the dynamics' Jacobian

Entries = list[tuple[int, int]]


@dataclass(frozen=True)
class Kernel:
    """One node's function.

    Attributes
    ----------
    function
        (v, timetable, p, costate, y) -> (cost, next state, rows, gradient, and the
        nonzeros of the two Jacobians and of the Hessian's lower triangle).
    dynamics, jacobian, hessian
        The row and column of each nonzero: row by row, but see `is_small`.
    is_small
        Whether the solver unrolls its loops. It then takes an explicit step's dynamics by columns.
    """

    function: ca.Function
    dynamics: Entries
    jacobian: Entries
    hessian: Entries
    is_small: bool


def stage_kernel(stages: Stages) -> Kernel:
    """The cost of a step, the state that it leads to, and its rows."""
    v, costate = stages.v, ca.SX.sym("costate", stages.states)
    values, weights = ca.vertcat(stages.path.cost, stages.following), ca.vertcat(1, costate)
    slopes, hessian = ca.jacobian(values, v), ca.hessian(ca.dot(weights, values), v)[0]
    if not stages.implicit:
        moving = slice(1 + stages.moving)
        change, jacobian, curvature = _increment(stages, weights[moving])
        values[moving], slopes[moving, :] = values[moving] + change, slopes[moving, :] + jacobian
        hessian += curvature
    return _kernel(stages, stages.path, costate, values, slopes, hessian)


def end_kernel(stages: Stages, terms: Terms) -> Kernel:
    """The cost and the rows of the first or the last node."""
    hessian, gradient = ca.hessian(terms.cost, stages.v)
    return _kernel(stages, terms, ca.SX(0, 1), terms.cost, gradient.T, hessian)


def _kernel(
    stages: Stages, terms: Terms, costate: ca.SX, values: ca.SX, slopes: ca.SX, hessian: ca.SX
) -> Kernel:
    """Add the rows to `values`, which are the cost and any next state, and their derivatives."""
    v, rows = stages.v, terms.values
    y = ca.SX.sym("y", rows.numel())
    hessian = ca.tril(hessian + ca.hessian(ca.dot(y, rows), v)[0])
    dynamics = ca.sparsify(slopes[1:, :])
    small = v.numel() - stages.inner <= WIDEST_UNROLLED and dynamics.nnz() <= LONGEST_UNROLLED
    by_columns = small and not stages.inner
    matrices = [dynamics if by_columns else dynamics.T]
    matrices += [ca.sparsify(each.T) for each in (ca.jacobian(rows, v), hessian)]
    outputs = [values[0], values[1:, 0], rows, slopes[0, :].T, *(ca.vec(a.nz[:]) for a in matrices)]
    inputs = [v, stages.table.symbols, stages.p, costate, y]
    function = ca.Function("kernel", inputs, ca.cse([ca.densify(each) for each in outputs]))
    first, jacobian, triangle = (
        list(zip(*each.sparsity().get_triplet()[::-1], strict=True)) for each in matrices
    )
    first = [(row, column) for column, row in first] if by_columns else first
    return Kernel(function, first, jacobian, triangle, small)


def _increment(stages: Stages, weights: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
    """What a step adds to the cost and the moving states; its Jacobian; its weighted Hessian.

    The rates g are differentiated once, and the substeps chained. With Z_i the derivative of
    substep i's argument by v, and a_i the weight of its rates in the end, the Hessian is the sum
    of Z_i' (a_i . g)'' Z_i. That takes far fewer operations than differentiating the whole step.
    """
    table, place = stages.table, ca.SX.sym("place", 2)
    v, g, h = stages.v, stages.rates(*place.elements()), table.length
    if ca.depends_on(stages.duration, v):
        g = g * stages.duration
    else:
        h = h * stages.duration
    nx, width, a = stages.phase.nx, v.numel(), ca.SX.sym("a", g.numel())
    arguments, states = [v, place, table.symbols, stages.p], slice(1, 1 + nx)
    first = ca.Function("first", arguments, [g, ca.jacobian(g, v)])
    second = ca.Function("second", [*arguments, a], [ca.tril(ca.hessian(ca.dot(a, g), v)[0])])

    rate, slope, substeps = ca.SX(g.numel(), 1), ca.SX(g.numel(), width), []
    change, jacobian = rate, slope
    for advance, weight in stages.grid.scheme.substeps:
        ahead = v + ca.vertcat(advance * h * rate[states, 0], ca.SX(width - nx, 1))
        at = ahead, ca.vertcat(*advanced([table.tau, 1], advance, table.length)), *arguments[2:]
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
