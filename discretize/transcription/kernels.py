"""The model's functions at one node, differentiated once for all meshes and parameters."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from discretize.mesh.schemes import Scheme
from discretize.model import Model
from discretize.node import Node
from discretize.sampled import Sampled
from discretize.vectorize.batch import Program
from solvers import Indices, Pattern, pattern_of

VALUES, FIRST, SECOND = 2, 4, 5  # how many outputs of a kernel each order of derivative takes
LARGEST_FOR_CSE = 500  # nodes of the rates; merging common terms costs 8 microseconds a node


@dataclass(frozen=True)
class Kernel:
    """A cost and some constraint terms, as functions of a few decision variables z.

    Attributes
    ----------
    program
        (z, data, p, weight of the cost, multipliers) -> (cost, terms, and the nonzeros of the
        cost's gradient, the terms' Jacobian and a triangle of the Lagrangian's Hessian).
    statics
        The entries of w that follow the node's own variables in z.
    """

    program: Program
    statics: Indices
    gradient: Indices
    jacobian: Pattern
    hessian: Pattern


class _Variables:
    """The variables z of a kernel for some expressions: `own`, and what they need from w."""

    def __init__(self, own: ca.SX, w: ca.SX, expressions: ca.SX) -> None:
        needed = ca.which_depends(expressions, w, 1, False) if w.numel() else []
        self.statics = np.flatnonzero(needed)
        self.z = ca.vertcat(own, w[self.statics.tolist(), 0])
        self.weight = ca.SX.sym("weight")
        self.multipliers = ca.SX.sym("y", expressions.numel() - 1)
        self.factors = ca.vertcat(self.weight, self.multipliers)

    def kernel(self, data: ca.SX, p: ca.SX, values: ca.SX, first: ca.SX, second: ca.SX) -> Kernel:
        """Pack the cost and the terms, their Jacobian and the Hessian of their weighted sum."""
        matrices = [ca.sparsify(each) for each in (first[0, :], first[1:, :], ca.tril(second))]
        outputs = [values[0], values[1:, 0], *(ca.vec(each.nz[:]) for each in matrices)]
        patterns = [pattern_of(each) for each in matrices]
        program = Program.of([self.z, data, p, self.weight, self.multipliers], outputs)
        return Kernel(program, self.statics, patterns[0].cols, patterns[1], patterns[2])


def _differentiate(own: ca.SX, w: ca.SX, data: ca.SX, p: ca.SX, values: ca.SX) -> Kernel:
    """Make a kernel of `values`: the cost, and then the terms."""
    values = ca.densify(values)
    variables = _Variables(own, w, values)
    second = ca.hessian(ca.dot(variables.factors, values), variables.z)[0]
    return variables.kernel(data, p, values, ca.jacobian(values, variables.z), second)


def _chained(node: Node, scheme: Scheme, length: ca.SX) -> Kernel:
    """The kernel of a step with several substeps, from the derivatives of one.

    With G the rates, Z_i the derivative of substep i's argument by z, and adjoint_i the weight of
    its rates in the Lagrangian, the Hessian is the sum of Z_i' (adjoint_i . G)'' Z_i. That takes
    a third fewer instructions than differentiating the whole step, and far less time to build.
    """
    nx, states = node.phase.nx, slice(1, 1 + node.phase.nx)
    rates, integrands, *_ = node.outputs()
    g, h = ca.vertcat(integrands[0], rates, integrands[1:, 0]), length
    if ca.depends_on(node.duration, ca.vertcat(node.own, node.w)):
        g *= node.duration
    else:
        h = length * node.duration
    variables = _Variables(node.own, node.w, g)
    z, factors, size = variables.z, variables.factors, variables.z.numel()
    derivatives = [g, ca.sparsify(ca.jacobian(g, z)), ca.tril(ca.hessian(ca.dot(factors, g), z)[0])]
    if ca.n_nodes(g) < LARGEST_FOR_CSE:
        derivatives = ca.cse(derivatives)
    first = ca.Function("first", [z, node.place, node.p], derivatives[:2])
    second = ca.Function("second", [z, node.place, node.p, factors], [ca.tril2symm(derivatives[2])])

    # `lift` puts the rates of the states where these stand in z.
    identity, lift = ca.SX.eye(size), ca.SX(size, g.numel())
    lift[:nx, states] = ca.SX.eye(nx)
    timed, rate, slope = ca.depends_on(g, node.place), ca.SX(g.numel(), 1), ca.SX(g.numel(), size)
    values, jacobian, visited = rate, slope, []
    for advance, weight in scheme.substeps:
        point, inner, reach, share = z, identity, None, weight * h
        if advance:
            reach = (advance * h) * lift
            point, inner = z + reach @ rate, identity + reach @ slope
        at = point, node.advanced(advance, length) if timed else node.place
        rate, outer = first(*at, node.p)
        slope = outer @ inner if advance else outer
        values, jacobian = values + share * rate, jacobian + share * slope
        visited.append((at, inner, outer, reach, share))
    hessian, pull = ca.SX(size, size), ca.SX(g.numel(), 1)
    for at, inner, outer, reach, share in reversed(visited):
        adjoint = share * factors + pull
        bend = second(*at, node.p, adjoint)
        if reach is not None:
            pull, bend = reach.T @ (outer.T @ adjoint), inner.T @ (bend @ inner)
        hessian += bend
    return variables.kernel(ca.vertcat(node.place, length), node.p, values, jacobian, hessian)


def stage_kernel(model: Model, index: int, scheme: Scheme, moving: bool) -> Kernel:
    """A node's share of the running cost, of its defects and of the other integrals.

    The data are its place, its quadrature weight and its weight in each defect it enters.
    """

    def build() -> Kernel:
        node = Node(model, index, moving)
        weight = ca.SX.sym("weight")
        if len(scheme.substeps) > 1:
            return _chained(node, scheme, weight)
        # Where a node enters one defect only, its weight there is its quadrature weight.
        shares = ca.SX.sym("shares", scheme.fan if scheme.fan > 1 else 0)
        rates, integrands = node.increment(scheme, weight)
        defects = [(each * node.duration) * rates for each in ca.vertsplit(shares) or [weight]]
        integrals = (weight * node.duration) * integrands
        data = ca.vertcat(node.place, weight, shares)
        values = ca.vertcat(integrals[0], *defects, integrals[1:, 0])
        return _differentiate(node.own, node.w, data, node.p, values)

    return model.cached(("stage", index, scheme.name, moving), build)


def path_kernel(model: Model, index: int, moving: bool) -> Kernel:
    """The path functions at a node, whose place is the only datum."""

    def build() -> Kernel:
        node = Node(model, index, moving)
        return _differentiate(
            node.own, node.w, node.place, node.p, ca.vertcat(0, node.outputs()[2])
        )

    return model.cached(("path", index, moving), build)


def event_kernel(model: Model, index: int) -> Kernel:
    """A switching function less a level. The data are the place, its number and the level."""

    def build() -> Kernel:
        node, number, level = Node(model, index, True), ca.SX.sym("number"), ca.SX.sym("level")
        switching = ca.vertsplit(node.outputs()[3])
        miss = sum(ca.if_else(number == i, each, 0) for i, each in enumerate(switching)) - level
        data = ca.vertcat(node.place, number, level)
        return _differentiate(node.own, node.w, data, node.p, ca.vertcat(0, miss))

    return model.cached(("event", index), build)


def span_kernel(model: Model, index: int) -> Kernel:
    """The times at which a phase begins and ends."""

    def build() -> Kernel:
        w, p = model.times.function.sx_in()
        span = model.times.function(w, p)[2 * index : 2 * index + 2]
        return _differentiate(ca.SX(0, 1), w, ca.SX(0, 1), p, ca.vertcat(0, span))

    return model.cached(("span", index), build)


def sample_kernel(model: Model, sampled: Sampled) -> Kernel:
    """The cost and the terms of a sample. Its data begin with its time."""

    def build() -> Kernel:
        y, t, w, p, data = inputs = sampled.program.function.sx_in()
        values = ca.vertcat(*sampled.program.function(*inputs))
        return _differentiate(y, w, ca.vertcat(t, data), p, values)

    return model.cached(("sample", sampled), build)


def residual_kernel(model: Model, sampled: Sampled) -> Kernel:
    """The same for the residuals of a misfit."""

    def build() -> Kernel:
        assert sampled.fit is not None
        y, t, w, p, data = inputs = sampled.fit.function.sx_in()
        values = ca.vertcat(0, sampled.fit.function(*inputs)[0])
        return _differentiate(y, w, ca.vertcat(t, data), p, values)

    return model.cached(("residual", sampled), build)


def end_kernel(model: Model) -> Kernel:
    """The Mayer term and the point functions."""

    def build() -> Kernel:
        e, w, p = model.ends.function.sx_in()
        return _differentiate(e, w, ca.SX(0, 1), p, ca.vertcat(*model.ends.function(e, w, p)))

    return model.cached("ends", build)
