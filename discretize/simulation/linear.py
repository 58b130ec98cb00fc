"""The linear model at a point."""

from __future__ import annotations

import casadi as ca
import numpy as np

from discretize.model import Kind, Model, PhaseModel, shown
from discretize.simulation.system import with_helpers
from discretize.vectorize.batch import Program
from solvers import Array, Indices, ModelError


def declared(phase: PhaseModel, kind: Kind) -> Indices:
    """The entries of y that the user declared as of this kind, in the order of declaration."""
    spans = [np.r_[each.span] for each in shown(phase.quantities) if each.kind is kind]
    return np.concatenate([np.zeros(0, np.intp), *spans])


def slopes(model: Model, index: int, *at: Array | float) -> tuple[Array, Array]:
    """At (y, t, w, p), the derivatives of the rates and of y, as algebraic variables follow."""
    phase = model.phases[index]
    z = declared(phase, Kind.ALGEBRAIC)

    def build() -> Program:
        y, *others = inputs = phase.point.function.sx_in()
        rates, _, path = phase.point.function(with_helpers(phase, y), *others)
        equations = path[np.flatnonzero(phase.equations(z)).tolist(), 0]
        return Program.of(inputs, [ca.vec(ca.jacobian(a, y).T) for a in (rates, equations)])

    f, g = (a.reshape(-1, phase.ny) for a in model.cached(("linear model", index), build).at(*at))
    following = np.eye(phase.ny)
    if not (np.isfinite(f).all() and np.isfinite(g).all()):
        raise ModelError("The dynamics have no finite derivative at that point.")
    if (z := z[g[:, z].any(axis=0) | f[:, z].any(axis=0)]).size:
        g /= np.abs(g[:, z]).max(axis=1, keepdims=True) + 1e-300
        sizes = np.abs(g[:, z]).max(axis=0, initial=0.0) + 1e-300
        moves, _, rank, _ = np.linalg.lstsq(g[:, z] / sizes, g, rcond=None)
        if rank < z.size:
            raise ModelError(
                "The equations do not determine the algebraic variables at that point, so these "
                "cannot be eliminated."
            )
        following[z], following[:, z] = -moves / sizes[:, None], 0.0
    return f @ following, following


def linearize(model: Model, index: int, *at: Array | float) -> tuple[Array, Array]:
    """A and B at (y, t, w, p). In discrete time they give the next state."""
    phase, rates = model.phases[index], slopes(model, index, *at)[0]
    if phase.delays:
        raise ModelError("linearize does not cover delay, which no matrices A and B can express.")
    x, u = declared(phase, Kind.STATE), declared(phase, Kind.CONTROL)
    return rates[x][:, x] + phase.discrete * np.eye(x.size), rates[x][:, u]
