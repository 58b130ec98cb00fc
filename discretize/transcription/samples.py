"""What samples do to an optimum: the forces that they exert, and the residuals of a fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from discretize.sampled import Sampled
from discretize.transcription.assembly import Assembly, Block, Triplets
from discretize.transcription.kernels import residual_kernel
from discretize.transcription.layout import Layout
from solvers import Array


def sample_forces(layout: Layout, p: Array, x: Array, y: Array) -> Array:
    """The gradient of the samples' part of the Lagrangian. A costate drops by it at a sample."""
    if not (blocks := layout.sample_blocks()):
        return np.zeros(layout.n)
    assembly = _assembled(layout, blocks, layout.m, p)
    gradient, jacobian, _ = assembly.derivatives(x, 1.0, None)
    rows, cols = assembly.jacobian_pattern
    return np.nan_to_num(gradient + np.bincount(cols, jacobian * y[rows], layout.n))


class Misfit(NamedTuple):
    """One misfit at a point x. The first three arrays have a row for each sample.

    Attributes
    ----------
    slopes
        The Jacobian by x of the residuals, taken row after row.
    weight
        The derivative of the objective by the misfit.
    """

    residuals: Array
    measured: Array
    sigma: Array
    slopes: Triplets
    weight: float
    phase: int
    source: Sampled


def misfits(layout: Layout, p: Array, x: Array, y: Array) -> list[Misfit]:
    """All the misfits of a model, given the multipliers `y`."""
    found, w = [], x[layout.statics]
    for part in layout.phases:
        for each in part.phase.schedule.samples:
            if each.fit is None:
                continue
            at = x[part.sample_columns(each)], each.times[:, None], w, p, each.data
            residuals, _, measured, sigma, weight = each.fit(*at)
            rows = np.arange(residuals.size).reshape(residuals.shape)
            block = part.sample_block(
                each, residual_kernel(layout.model, each), layout.statics, rows
            )
            assembly = _assembled(layout, [block], rows.size, p)
            slopes = Triplets(
                *assembly.jacobian_pattern, assembly.derivatives(x, 0.0, None).jacobian
            )
            price = float(weight[0, 0] + y[layout.points[each.rows[0]]].sum())
            found.append(Misfit(residuals, measured, sigma, slopes, price, part.index, each))
    return found


def other_curvature(layout: Layout, p: Array, x: Array) -> Triplets:
    """One triangle of the Hessian of the objective, without its samples."""
    assembly = _assembled(layout, layout.blocks(samples=False), layout.m, p)
    hessian = assembly.derivatives(x, 1.0, np.zeros(layout.m)).hessian
    assert hessian is not None
    return Triplets(*assembly.hessian_pattern, np.nan_to_num(hessian, posinf=0.0, neginf=0.0))


def _assembled(layout: Layout, blocks: list[Block], rows: int, p: Array) -> Assembly:
    nothing = Triplets.joined([])
    assembly = Assembly((rows, layout.n), blocks, nothing, nothing, p.size)
    assembly.prepare(p)
    return assembly
