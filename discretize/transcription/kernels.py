"""The model's functions at one node, differentiated once for all meshes and parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import casadi as ca
import numpy as np

from discretize.mesh.schemes import SINGLE, Scheme, Substep
from discretize.model import Model
from discretize.node import Node, advanced
from discretize.sampled import Jumps, Sampled
from discretize.symbolic import listing, multiplied, nonzeros, pruned, stack
from discretize.transcription.substeps import Chain
from discretize.vectorize.batch import Program, Runner, bind
from solvers import Array, Indices, Pattern, pattern_of

VALUES, FIRST, SECOND = 2, 4, 5  # how many outputs of a kernel each order of derivative takes
COSTLY = 300  # nodes of an expression; merging common terms costs 8 microseconds a node
MOST_SWEEPS = 30  # variables; with more, a Hessian is likely to be sparse enough for far fewer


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

    @property
    def widths(self) -> list[int]:
        """Of the five outputs."""
        counts = self.gradient.size, self.jacobian.rows.size, self.hessian.rows.size
        return [*self.program.widths[:VALUES], *counts]

    def bind(self, inputs: list[Array], outputs: list[Array]) -> Runner:
        return bind(self.program, inputs, outputs)

    def written_out(self) -> Kernel:
        """A kernel whose program gives these values and first derivatives by itself."""
        return self


@dataclass(frozen=True)
class StepKernel(Kernel):
    """The kernel of a step with several substeps. Its `program` is that of just one.

    Attributes
    ----------
    whole
        Makes a kernel of the whole step, with no Hessian.
    """

    scheme: Scheme
    chain: Chain
    whole: Callable[[], Kernel]

    def bind(self, inputs: list[Array], outputs: list[Array]) -> Runner:
        z, data, *others = inputs
        *place, length = data.T
        each = [[*advanced(place, a, length), length] for a, _ in self.scheme.substeps]
        return self.chain.bind([z, np.transpose(each, (2, 0, 1)), *others], outputs)

    def written_out(self) -> Kernel:
        return self.whole()


def _kernel(
    model: Model,
    own: ca.SX,
    w: ca.SX,
    data: ca.SX,
    p: ca.SX,
    values: ca.SX,
    hessian: bool = True,
    merged: bool = False,
) -> Kernel:
    """Make a kernel of `values`: the cost, and then the terms. Its z is `own` and some of w.

    Phases or samples that differ only in their symbols share one program.
    """
    values = values if values.is_dense() else ca.densify(values)
    statics = _statics(model, w, values) if w.numel() else []
    z = stack([own, w[statics, 0]]) if statics else own
    build = partial(_differentiate, z, data, p, values, hessian, merged)
    if len(model.phases) + len(model.phases[0].schedule.samples) == 1:
        return replace(build(), statics=np.array(statics, np.intp))
    key = Program.of([z, data, p], [values]).tape.key, hessian, merged
    return replace(model.cached(key, build), statics=np.array(statics, np.intp))


def _statics(model: Model, w: ca.SX, values: ca.SX) -> list[int]:
    """The entries of w that occur, in a time that does not grow with their number."""
    key = "entries of w", w[0].element_hash()
    entries = model.cached(key, lambda: {a.element_hash(): i for i, a in enumerate(w.nonzeros())})
    found = (each.element_hash() for each in listing(values).free_sx())
    return sorted(entries[each] for each in found if each in entries)


def _differentiate(
    z: ca.SX, data: ca.SX, p: ca.SX, values: ca.SX, hessian: bool, merged: bool
) -> Kernel:
    """With `merged`, what the derivatives have in common is worked out once, if they are small."""
    factors, costly = ca.SX.sym("factors", values.numel()), ca.n_nodes(values) >= COSTLY
    if not hessian:
        first, second = ca.jacobian(values, z), ca.SX(z.numel(), z.numel())
    elif costly and 0 < z.numel() <= MOST_SWEEPS:
        first, second = _swept_together(values, ca.dot(factors, values), z)
    else:
        first, second = ca.jacobian(values, z), ca.tril(ca.hessian(ca.dot(factors, values), z)[0])
    if merged and not costly:
        values, first, second = ca.cse([values, first, second])
    matrices = [pruned(each) for each in (first[0, :], first[1:, :], second)]
    outputs = [values[0], values[1:, 0], *map(nonzeros, matrices)]
    program = Program.of([z, data, p, factors[0], factors[1:, 0]], outputs)
    gradient, jacobian, triangle = map(pattern_of, matrices)
    return Kernel(program, np.zeros(0, np.intp), gradient.cols, jacobian, triangle)


def _swept_together(values: ca.SX, lagrangian: ca.SX, z: ca.SX) -> tuple[ca.SX, ca.SX]:
    """The Jacobian and the Hessian's lower triangle, from one set of forward sweeps.

    The variables that are coupled to most others go first, so that the later sweeps, which need
    only the rows from their own on, are short. For a robot arm this takes 40% fewer operations.
    """
    gradient = ca.gradient(lagrangian, z)
    couplings = np.diff(ca.jacobian_sparsity(gradient, z).colind())
    order = np.argsort(-couplings, kind="stable")
    back, count = order.argsort().tolist(), values.numel()
    stacked = ca.vertcat(values, gradient[order.tolist()])
    both = ca.jacobian(stacked, z[order.tolist()], {"allow_reverse": False})
    return both[:count, back], ca.tril(ca.tril2symm(ca.tril(both[count:, :]))[back, back])


def _chained(one: Kernel, nx: int, scheme: Scheme, whole: Callable[[], Kernel]) -> StepKernel:
    """The kernel of a step, from that of one substep."""
    first = [(0, j) for j in one.gradient.tolist()]
    first += zip((1 + one.jacobian.rows).tolist(), one.jacobian.cols.tolist(), strict=True)
    second = list(zip(one.hessian.rows.tolist(), one.hessian.cols.tolist(), strict=True))
    chain = Chain(one.program, first, second, nx, scheme.substeps)
    (rows, cols), triangle = (
        np.array(each, np.intp).reshape(-1, 2).T for each in (chain.first, chain.second)
    )
    patterns = cols[rows == 0], Pattern(rows[rows > 0] - 1, cols[rows > 0]), Pattern(*triangle)
    return StepKernel(one.program, one.statics, *patterns, scheme, chain, whole)


def stage_kernel(model: Model, index: int, scheme: Scheme, moving: bool) -> Kernel:
    """A node's share of the running cost, of its defects and of the other integrals.

    The data are its place, its quadrature weight and its weight in each defect it enters.
    """

    def build(substeps: Sequence[Substep], hessian: bool = True, merged: bool = False) -> Kernel:
        node, weight = Node(model, index, moving), ca.SX.sym("weight")
        # Where a node enters one defect only, its weight there is its quadrature weight.
        shares = ca.SX.sym("shares", scheme.fan if scheme.fan > 1 else 0)
        rates, integrands = node.increment(substeps, weight)
        length = multiplied(weight, node.duration)
        lengths = [multiplied(each, node.duration) for each in shares.nonzeros()] or [length]
        integrals = multiplied(length, integrands)
        values = stack([integrals[0], *(multiplied(a, rates) for a in lengths), integrals[1:, 0]])
        data = stack([node.place, weight, shares])
        return _kernel(model, node.own, node.w, data, node.p, values, hessian, merged)

    def kernel() -> Kernel:
        if len(scheme.substeps) == 1:
            return build(scheme.substeps)
        whole = cache(partial(build, scheme.substeps, hessian=False))
        one, nx = build(SINGLE, merged=True), model.phases[index].nx
        step = model.cached(
            (one.program, nx, scheme.name), lambda: _chained(one, nx, scheme, whole)
        )
        return replace(step, statics=one.statics, whole=whole)

    return model.cached(("stage", index, scheme.name, moving), kernel)


def path_kernel(model: Model, index: int, moving: bool) -> Kernel:
    """The path functions at a node, whose place is the only datum."""

    def build() -> Kernel:
        node = Node(model, index, moving)
        return _kernel(
            model, node.own, node.w, node.place, node.p, ca.vertcat(0, node.outputs()[2])
        )

    return model.cached(("path", index, moving), build)


def event_kernel(model: Model, index: int) -> Kernel:
    """A switching function less a level. The data are the place, its number and the level."""

    def build() -> Kernel:
        node, number, level = Node(model, index, True), ca.SX.sym("number"), ca.SX.sym("level")
        switching = ca.vertsplit(node.outputs()[3])
        miss = sum(ca.if_else(number == i, each, 0) for i, each in enumerate(switching)) - level
        data = ca.vertcat(node.place, number, level)
        return _kernel(model, node.own, node.w, data, node.p, ca.vertcat(0, miss))

    return model.cached(("event", index), build)


def span_kernel(model: Model, index: int) -> Kernel:
    """The times at which a phase begins and ends."""

    def build() -> Kernel:
        w, p = model.times.function.sx_in()
        span = model.times.function(w, p)[2 * index : 2 * index + 2]
        return _kernel(model, ca.SX(0, 1), w, ca.SX(0, 1), p, ca.vertcat(0, span))

    return model.cached(("span", index), build)


def delay_kernel(model: Model, index: int) -> Kernel:
    """Those times, and the numbers of the phase's delays, all negated."""

    def build() -> Kernel:
        (w, p), delays = model.times.function.sx_in(), model.phases[index].delays
        assert delays
        span = model.times.function(w, p)[2 * index : 2 * index + 2]
        values = -ca.vertcat(0, span, *delays.numbers.function(w, p))
        return _kernel(model, ca.SX(0, 1), w, ca.SX(0, 1), p, values)

    return model.cached(("delays", index), build)


def jump_kernel(model: Model, jumps: Jumps) -> Kernel:
    """What is added to the states."""

    def build() -> Kernel:
        w, p = jumps.increases.function.sx_in()
        values = ca.vertcat(0, jumps.increases.function(w, p))
        return _kernel(model, ca.SX(0, 1), w, ca.SX(0, 1), p, values)

    return model.cached(("jumps", jumps), build)


def sample_kernel(model: Model, sampled: Sampled) -> Kernel:
    """The cost and the terms of a sample. Its data begin with its time."""

    def build() -> Kernel:
        y, t, w, p, data = inputs = sampled.program.function.sx_in()
        values = ca.vertcat(*sampled.program.function(*inputs))
        return _kernel(model, y, w, ca.vertcat(t, data), p, values)

    return model.cached(("sample", sampled), build)


def residual_kernel(model: Model, sampled: Sampled) -> Kernel:
    """The same for the residuals of a misfit."""

    def build() -> Kernel:
        assert sampled.fit is not None
        y, t, w, p, data = inputs = sampled.fit.function.sx_in()
        values = ca.vertcat(0, sampled.fit.function(*inputs)[0])
        return _kernel(model, y, w, ca.vertcat(t, data), p, values)

    return model.cached(("residual", sampled), build)


def end_kernel(model: Model) -> Kernel:
    """The Mayer term and the point functions."""

    def build() -> Kernel:
        e, w, p = model.ends.function.sx_in()
        return _kernel(model, e, w, ca.SX(0, 1), p, ca.vertcat(*model.ends.function(e, w, p)))

    return model.cached("ends", build)
