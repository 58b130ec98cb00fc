"""The model's functions at one node, differentiated once for all meshes and parameters."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from discretize.model import Model, PhaseModel
from discretize.schemes import Scheme
from discretize.vectorize.batch import Program
from solvers.nlp import Indices, Pattern

VALUES, FIRST, SECOND = 2, 4, 5  # how many outputs of a kernel each order of derivative takes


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


def differentiate(own: ca.SX, w: ca.SX, data: ca.SX, p: ca.SX, cost: ca.SX, terms: ca.SX) -> Kernel:
    """Make a kernel of `own` and of whatever it needs from w."""
    both = ca.cse(ca.densify(ca.vertcat(cost, terms)))
    cost, terms = both[0], both[1:, 0]
    statics = np.flatnonzero(ca.which_depends(both, w, 1, False)) if w.numel() else np.zeros(0, int)
    z = ca.vertcat(own, w[statics.tolist(), 0])
    weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("y", terms.numel())
    first = ca.jacobian(both, z)
    hessian = ca.tril(ca.hessian(weight * cost + ca.dot(multipliers, terms), z)[0])
    matrices = [ca.sparsify(each) for each in (first[0, :], first[1:, :], hessian)]
    outputs = ca.cse([cost, terms, *(ca.vec(each.nz[:]) for each in matrices)])
    patterns = [
        Pattern(*(np.array(index, dtype=np.intp) for index in each.sparsity().get_triplet()))
        for each in matrices
    ]
    program = Program.of([z, data, p, weight, multipliers], outputs)
    return Kernel(program, statics, patterns[0].cols, patterns[1], patterns[2])


class Node:
    """Fresh symbols for one node of a phase, at the position `tau`."""

    def __init__(self, model: Model, index: int) -> None:
        self.phase: PhaseModel = model.phases[index]
        self.y, _, self.w, self.p = self.phase.point.function.sx_in()
        self.tau = ca.SX.sym("tau")
        times = model.times.function(self.w, self.p)
        self.duration = times[2 * index + 1] - times[2 * index]
        self.t = times[2 * index] + self.tau * self.duration

    def increment(
        self, scheme: Scheme, length: ca.SX, integrand: ca.Function | None = None
    ) -> tuple[ca.SX, ca.SX]:
        """The scheme's increment over `length`, with the phase's integrands or another."""
        nx = self.phase.nx

        def rates(x: ca.SX, t: ca.SX) -> tuple[ca.SX, ca.SX]:
            arguments = ca.vertcat(x, self.y[nx:, 0]), t, self.w, self.p
            f, integrands, _ = self.phase.point.function(*arguments)
            return f, integrands if integrand is None else integrand(*arguments)

        return scheme.increment(rates, self.y[:nx, 0], self.t, length * self.duration)


def stage_kernel(model: Model, index: int, scheme: Scheme) -> Kernel:
    """A node's share of the running cost, of its defects and of the other integrals.

    The data are its position, its quadrature weight and its weight in each defect it enters.
    """

    def build() -> Kernel:
        node = Node(model, index)
        weight = ca.SX.sym("weight")
        # Where a node enters one defect only, its weight there is its quadrature weight.
        shares = ca.SX.sym("shares", scheme.fan if scheme.fan > 1 else 0)
        rates, integrands = node.increment(scheme, weight)
        defects = [(each * node.duration) * rates for each in ca.vertsplit(shares) or [weight]]
        integrals = (weight * node.duration) * integrands
        data = ca.vertcat(node.tau, weight, shares)
        terms = ca.vertcat(*defects, integrals[1:, 0])
        return differentiate(node.y, node.w, data, node.p, integrals[0], terms)

    return model.cached(("stage", index, scheme.name), build)


def path_kernel(model: Model, index: int) -> Kernel:
    """The path functions at a node, whose position is the only datum."""

    def build() -> Kernel:
        node = Node(model, index)
        path = node.phase.point.function(node.y, node.t, node.w, node.p)[2]
        return differentiate(node.y, node.w, node.tau, node.p, ca.SX(0), path)

    return model.cached(("path", index), build)


def end_kernel(model: Model) -> Kernel:
    """The Mayer term and the point functions."""

    def build() -> Kernel:
        e, w, p = model.ends.function.sx_in()
        return differentiate(e, w, ca.SX(0, 1), p, *model.ends.function(e, w, p))

    return model.cached("ends", build)
