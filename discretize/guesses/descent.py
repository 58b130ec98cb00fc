"""Improve a simulated start by Gauss-Newton steps in the variables, with the states following.

From a crude guess, a step in states and variables at once leaves the dynamics far behind, and the
solver may never find them again. Here every point that is accepted is a simulation on the mesh.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from discretize.transcription.assembly import Triplets
from discretize.transcription.nlp import Transcription
from discretize.transcription.samples import misfits, other_curvature
from solvers import INTERRUPT, Array

STEPS, NEWTON_STEPS = 40, 8
RADIUS = 0.5  # of each variable's size: the longest step
APPROACH = 0.7  # of the way to a bound, in one step
SETTLED = 1e-3  # of the objective, and of the states' sizes


def descended(nlp: Transcription) -> Array:
    """A better point than `nlp.x0`, or that one if the equalities do not decide the states."""
    layout, x, free = nlp.layout, nlp.x0, nlp.lbx < nlp.ubx
    chosen = np.zeros(x.size, dtype=bool)
    for each in layout.model.decisions:
        chosen[layout.statics[each.span]] = True
    equal = (nlp.lbg == nlp.ubg)[layout.points]
    bound = layout.ends[(equal @ layout.model.point_inputs)[: layout.ends.size]]
    for part in layout.phases:
        chosen[np.setdiff1d(part.own[0, : part.phase.nx], bound)] = True
    w, z, rows = np.flatnonzero(free & chosen), np.flatnonzero(free & ~chosen), nlp.lbg == nlp.ubg
    if z.size != rows.sum() or not w.size:
        return x

    def settled(x: Array) -> tuple[Array, float, Array] | None:
        """Newton's method on the states. Return them, the objective, and dx by the variables."""
        for _ in range(NEWTON_STEPS):
            nlp.follow(x)
            slopes = coo_array(
                (nlp.derivatives(x).jacobian, nlp.jacobian_pattern), (rows.size, x.size)
            )
            slopes = slopes.tocsr()[rows].tocsc()
            try:
                factors = splu(slopes[:, z])
            except RuntimeError:  # singular, or NaN
                return None
            x[z] -= (step := factors.solve(nlp.values(x)[1][rows] - nlp.lbg[rows]))
            if np.abs(step).max() <= SETTLED * np.abs(x[z]).max():
                moves = np.zeros((x.size, w.size))
                moves[w], moves[z] = np.eye(w.size), -factors.solve(slopes[:, w].toarray())
                return x, nlp.values(x)[0], moves
        return None

    best, radius, least = settled(x.copy()), RADIUS, np.where(x[w], 0.1 * np.abs(x[w]), 1.0)
    others = _matrix(other_curvature(layout, nlp.parameters, x), x.size, x.size)
    others.data[others.row == others.col] /= 2  # a triangle, which is added to its transpose
    for _ in range(STEPS):
        if not best or not np.isfinite(best[1]) or INTERRUPT.pending:
            break
        x, objective, moves = best
        moves = moves * (sizes := np.maximum(np.abs(x[w]), least))
        nlp.follow(x)
        curvature = moves.T @ (others @ moves)
        for fit in misfits(layout, nlp.parameters, x, np.zeros(rows.size)):
            slopes = _matrix(fit.slopes, fit.residuals.size, x.size) @ moves
            curvature += fit.weight * slopes.T @ slopes
        gradient = nlp.derivatives(x).gradient @ moves
        step = _within(radius, np.nan_to_num(curvature + curvature.T), np.nan_to_num(gradient))
        step = step.clip(*(APPROACH * (a[w] - x[w]) / sizes for a in (nlp.lbx, nlp.ubx)))
        if (trial := settled(x + moves @ step)) and trial[1] < objective:
            best, radius, x = trial, min(2 * radius, RADIUS), trial[0]
            if objective - trial[1] <= SETTLED * abs(objective):
                break
        elif (radius := np.abs(step).max() / 3) < SETTLED:
            break
    return x


def _matrix(entries: Triplets, *shape: int) -> coo_array:
    return coo_array((entries.values, (entries.rows, entries.cols)), shape)


def _within(radius: float, curvature: Array, gradient: Array) -> Array:
    """The step of Levenberg and Marquardt, with about the least damping that keeps it so short."""
    values, vectors = np.linalg.eigh(curvature)
    dampings = np.linalg.norm(gradient) / radius * 2.0 ** np.arange(-40, 1)[:, None] + 1e-300
    steps = -(gradient @ vectors / (np.abs(values) + dampings)) @ vectors.T
    return steps[(np.abs(steps).max(axis=1) <= radius).argmax()]
