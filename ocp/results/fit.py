"""What a fit shows: its measurements beside the model, and the covariance of its variables.

With J the Jacobian of the residuals and A that of the equality constraints, the Gauss-Newton
covariance of all the NLP's variables is the leading block of the inverse of

    [ J' J   A' ]
    [ A      0  ]

So whatever else the fit chooses, such as a free initial state, adds to the uncertainty. The
objective's other terms add their curvature, as a prior would. Bounds and inequalities are ignored.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from discretize import Attempt, Kind, Misfit, Quantity, excesses, misfits, other_curvature, pin
from solvers import Array, Indices, Mask

CURVE_POINTS = 800
# Shifts of the first block's diagonal, as shares of its trace. A variance that falls by half from
# the one to the other is the shift's doing, and not the data's.
SHIFTS = 1e-14, 1e-12
DUAL_SHIFT = 1e-16  # for constraints that are redundant
LATE_PIVOT = 1e-8  # scales the rows of w, which are dense, so that they are the last to be pivots


@dataclass(frozen=True)
class Series:
    """The measurements of one scalar in one phase.

    Attributes
    ----------
    data
        A row for each: the time, the value, and its standard deviation or NaN.
    curve
        Rows of a time and the model's value then, closely enough to draw.
    """

    phase: int
    label: str
    data: Array
    curve: Array


def variables(statics: tuple[Quantity, ...]) -> list[Quantity]:
    """Those that a covariance covers, in its order."""
    return [each for each in statics if each.kind is Kind.VARIABLE and not each.hidden]


def misfits_of(attempt: Attempt) -> list[Misfit]:
    with np.errstate(all="ignore"):
        result = attempt.result
        return misfits(attempt.layout, attempt.limits.p, result.x, result.multipliers)


def measurements(attempt: Attempt, found: list[Misfit]) -> tuple[Series, ...]:
    trajectory, series = attempt.trajectory, []
    for each in found:
        source, track = each.source, trajectory.tracks[each.phase]
        assert source.fit is not None
        tau = np.linspace(0, 1, CURVE_POINTS)
        t = track.time(tau)
        curves = source.fit(track.at(tau), t[:, None], trajectory.w, trajectory.p, source.data[0])[
            1
        ]
        sigma = each.sigma if source.has_sigma else np.full_like(each.sigma, np.nan)
        for i, label in enumerate(source.labels):
            data = np.column_stack([source.times, each.measured[:, i], sigma[:, i]])
            curve = np.column_stack([t, curves[:, i]])
            series.append(Series(each.phase, label, data[~np.isnan(data[:, 1])], curve))
    return tuple(series)


def covariance(attempt: Attempt, found: list[Misfit]) -> Array:
    """That of all the `variables`. The variance of one that is not determined is infinite."""
    from scipy import sparse  # slow to import, and seldom needed
    from scipy.sparse.linalg import splu

    layout, x, scaling = attempt.layout, attempt.result.x, attempt.sizes.scaling
    spans = [layout.statics[each.span] for each in variables(layout.model.statics)]
    wanted = np.concatenate([layout.statics[:0], *spans])
    nlp = attempt.reloaded()
    pin(nlp)
    free, rows = np.flatnonzero(nlp.lbx < nlp.ubx), np.flatnonzero(nlp.lbg == nlp.ubg)
    result, chosen = np.zeros((wanted.size, wanted.size)), np.isin(wanted, free)
    if not chosen.any():
        return result

    def matrix(values: Array, i: Indices, j: Indices, count: int) -> Any:
        entries = np.nan_to_num(values * scaling.x[j], posinf=0.0, neginf=0.0), (i, j)
        return sparse.csc_array(entries, shape=(count, layout.n))[:, free].tocsr()

    heaviest = max(abs(each.weight) for each in found) or 1.0
    prior = other_curvature(layout, attempt.limits.p, x)
    halves = np.where(prior.rows == prior.cols, 0.5, 1.0) * scaling.x[prior.rows] / (2 * heaviest)
    information = matrix(halves * prior.values, prior.rows, prior.cols, layout.n)[free]
    information += information.T
    for each in found:
        slopes = matrix(each.slopes.values, each.slopes.rows, each.slopes.cols, each.residuals.size)
        information += abs(each.weight) / heaviest * (slopes.T @ slopes)
    i, j = nlp.jacobian_pattern
    constraints = matrix(nlp.derivatives(x).jacobian / scaling.g[i], i, j, layout.m)[rows]

    trace, is_static = np.abs(information.diagonal()).sum() or 1.0, free >= layout.statics[0]
    # The solver's size for a variable that rests at zero is tiny. Here it is what moves the rest.
    reach = abs(constraints).sum(axis=0) + np.sqrt(np.abs(information.diagonal()) / trace)
    factors = 1 / np.where(is_static & (reach > 0), reach, 1.0)
    stretch = sparse.diags(np.append(factors, np.ones(rows.size)))
    system = sparse.bmat([[information / trace, constraints.T], [constraints, None]])
    system = stretch @ system @ stretch
    diagonal = np.where(is_static, 1.0, 1 / free.size)
    late = sparse.diags(np.append(np.where(is_static, LATE_PIVOT, 1.0), np.ones(rows.size)))
    places, blocks = free.searchsorted(wanted[chosen]), []
    units = np.zeros((free.size + rows.size, places.size))
    units[places, np.arange(places.size)] = LATE_PIVOT
    for shift in SHIFTS:
        shifted = system + sparse.diags(
            np.append(shift * diagonal, np.full(rows.size, -DUAL_SHIFT))
        )
        blocks.append(splu(sparse.csc_array(late @ shifted)).solve(units)[places])
    sizes, (block, check) = scaling.x[wanted[chosen]] * factors[places], blocks
    counted = constraints[:, _uses_measurements(attempt)[free]]
    fitted = counted.shape[1] - np.count_nonzero(np.diff(counted.indptr))
    variance = _residual_variance(found, heaviest, max(places.size, fitted))
    vague = ~(
        (block.diagonal() > -SHIFTS[1]) & (block.diagonal() < 2 * check.diagonal() + SHIFTS[1])
    )
    block = (block + block.T) / 2 * np.outer(sizes, sizes) / trace * variance
    block[vague | ~np.isfinite(block.diagonal())] = block[:, vague] = np.inf
    result[np.ix_(chosen, chosen)] = block
    return result


def _uses_measurements(attempt: Attempt) -> Mask:
    """The variables that do. A control that is free at every node is held in by its own cost."""
    counted = np.ones(attempt.layout.n, dtype=bool)
    for part in attempt.layout.phases:
        counted[part.own] = ~part.phase.is_control | (part.phase.kinds == Kind.HELD)
    return counted | excesses(attempt.layout)


def _residual_variance(found: list[Misfit], heaviest: float, fitted: int) -> float:
    """What scales the covariance: 1 if every sigma was given."""
    if all(each.source.has_sigma for each in found):
        return 1.0
    spare = sum(np.isfinite(each.measured).sum() for each in found) - fitted
    squares = sum(abs(each.weight) / heaviest * (each.residuals**2).sum() for each in found)
    return float(squares / spare) if spare > 0 else np.inf
