"""The next mesh, from the errors on this one (after Betts 2010, section 4.7)."""

from __future__ import annotations

import numpy as np

from discretize.mesh.grid import SHORTEST_INTERVAL, Grid
from discretize.refinement.parts import Errors, Part
from discretize.trajectories.trajectory import Track
from solvers import Array, Indices, Mask

SAFETY = 0.4  # aim this far below the accuracy, so that one more mesh is enough
MOST_PIECES = 8  # into which an interval is split at once
ROUGH_ORDER = 2.0  # of the error near a corner or a junction, whatever the degree
SMOOTH_DECAY = 0.25  # from one Chebyshev coefficient to the next, for a higher degree to pay
JUMP, BRIEF = 0.05, 2e-3  # of a control's range between two nodes, in an interval this short
FEW = 0.25  # of the intervals
FENCE = 10  # fine intervals either side of a violation, doubled at each evasion
MERGE_MARGIN = 0.02  # of the accuracy


def excess(errors: Errors, orders: Array, accuracy: float) -> Array:
    """By what factor each interval's error should fall.

    The global errors must fall in sum, and the cheapest way is to make them equal: n pieces of
    an interval leave e / n^order each.
    """
    target = SAFETY * accuracy
    factor = np.maximum(errors.local_error, errors.violation) / target
    if errors.global_error.sum() > target:
        levels = target * 2.0 ** -np.arange(0, 40, 0.5)
        low, high = 0, levels.size - 1
        while low < high:
            middle = (low + high) // 2
            pieces = np.ceil(np.maximum(errors.global_error / levels[middle], 1.0) ** (1 / orders))
            if (errors.global_error * pieces ** (1 - orders)).sum() <= target:
                high = middle
            else:
                low = middle + 1
        factor = np.maximum(factor, errors.global_error / levels[low])
    return factor


def refine(
    track: Track,
    errors: Errors,
    ranges: Array,
    stepped: Indices,
    accuracy: float,
    merge: bool,
    evasions: int,
) -> Grid:
    """Split intervals or raise their degree where the error is large; `merge` where it is tiny.

    `stepped` are the controls that gain nothing from a higher degree. `evasions` counts the meshes
    so far on which the worst error has only moved along.
    """
    grid, choices = track.grid, track.grid.scheme.degrees
    factor = np.maximum(excess(errors, grid.orders, accuracy), 1.0)
    factor[grid.lengths < MOST_PIECES**2 * SHORTEST_INTERVAL] = 1.0
    degrees, orders = grid.degrees.copy(), grid.orders.copy()
    violated = errors.violation > np.maximum(errors.local_error, errors.global_error)
    orders[violated] = np.minimum(orders[violated], ROUGH_ORDER)
    raised = np.zeros(grid.intervals, dtype=bool)
    if len(choices) > 1:
        decay = _decay(track, ranges)
        smooth = (decay < SMOOTH_DECAY) & ~(_junctions(track, ranges) | errors.rough)
        smooth &= merge | ~violated  # a higher degree may only move a violation along
        extra = np.ceil(np.log(factor) / -np.log(decay.clip(0.05, 0.9))).astype(np.intp)
        varies = np.abs(np.diff(track.values[:, stepped], axis=0)) > 1e-4 * ranges[stepped]
        low = smooth & np.logical_or.reduceat(varies.any(axis=1), grid.first[:-1])
        low &= errors.global_error > errors.within[Part.DYNAMICS]
        smooth &= ~low
        raised = smooth & (degrees + extra <= choices[-1])
        degrees[raised] += extra[raised]
        split = (factor > 1) & ~raised
        degrees[split & smooth] = np.maximum(degrees[split & smooth], choices[0] + 2)
        degrees[split & ~smooth] = choices[0]
        orders = np.where(smooth, degrees + 1.0, ROUGH_ORDER + low)
    pieces = np.where(raised, 1, np.ceil(factor ** (1 / orders)).clip(1, MOST_PIECES)).astype(int)
    jumpy = (factor > 1) & (orders <= ROUGH_ORDER) & ~raised
    if not merge and pieces[jumpy].sum() < FEW * grid.intervals:
        pieces[jumpy] *= 2  # beside a jump the error falls erratically, and a mesh costs more
    if evasions and errors.by_interval.max() > accuracy:
        pieces = np.maximum(pieces, _fence(grid, errors.by_interval, accuracy, evasions))
    pieces[errors.rough & (factor > 1)] = MOST_PIECES
    lowered = degrees < grid.degrees  # then it takes more pieces just to hold the error
    pieces[lowered] = np.maximum(pieces[lowered], grid.degrees[lowered])
    pieces[grid.slivers] = 1
    keep = np.ones(grid.intervals, dtype=bool)
    if merge:
        busy = np.convolve((factor > 1) | (pieces > 1), np.ones(5), "full")[2:-2] > 0
        keep[_mergeable(track, errors, ranges, accuracy, ~busy) + 1] = False
        keep[grid.knot_edges] = keep[grid.slivers + 1] = True
    return _divided(grid, pieces * keep, degrees)


def _fence(grid: Grid, errors: Array, accuracy: float, evasions: int) -> Indices:
    """Pieces that make the mesh fine all round the worst error, more widely at each evasion.

    Where the timing of a path is free, the optimiser slides it until it steps over a constraint
    in whatever long interval is near. Likewise a steep front sticks at the end of the fine
    intervals. Refining there alone would go on for ever.
    """
    k = int(errors.argmax())
    longest = grid.lengths[k] * (SAFETY * accuracy / errors[k]) ** (1 / ROUGH_ORDER)
    longest = max(longest, grid.lengths[k] / MOST_PIECES**2)
    distance = np.maximum(grid.edges[:-1] - grid.edges[k + 1], grid.edges[k] - grid.edges[1:])
    reach = longest * FENCE * 2.0**evasions
    allowed = longest * np.maximum(1.0, distance / reach) ** 2
    return np.ceil(np.minimum(grid.lengths / allowed, reach / longest)).astype(np.intp)


def _decay(track: Track, ranges: Array) -> Array:
    """How fast the Chebyshev coefficients of the worst state fall off, at the top degree."""
    grid, nx = track.grid, track.nx
    powers = np.arange(track.curve.coefficients.shape[0])
    # The coefficient of s^j is about 2^(j - 1) times that of the Chebyshev polynomial T_j.
    sizes = (
        np.abs(track.curve.coefficients[:, :, :nx])
        / ranges[:nx]
        / 2.0 ** (powers - 1)[:, None, None]
    )
    sizes = sizes.max(axis=2, initial=0.0) + 1e-16
    k, top = np.arange(grid.intervals), grid.degrees
    return np.sqrt(np.maximum(sizes[top, k], 0.1 * sizes[top - 1, k]) / sizes[top - 2, k])


def _junctions(track: Track, ranges: Array) -> Mask:
    """The intervals in which a variable meets or leaves a bound, or a control seems to jump."""
    values, grid = track.values, track.grid
    side = (track.upper - values < 1e-4 * ranges).astype(int) - (
        values - track.lower < 1e-4 * ranges
    )
    changes = (np.diff(side, axis=0) != 0).any(axis=1) & (np.diff(grid.arcs) == 0)
    steps = np.abs(np.diff(values[:, track.nx :], axis=0)) > JUMP * ranges[track.nx :]
    steps[grid.first[:-1]] &= not grid.scheme.skips_start  # at an edge, a jump does no harm
    jumps = np.logical_or.reduceat(steps.any(axis=1), grid.first[:-1]) & (grid.lengths < BRIEF)
    return np.logical_or.reduceat(changes, grid.first[:-1]) | jumps


def _mergeable(track: Track, errors: Errors, ranges: Array, accuracy: float, idle: Mask) -> Indices:
    """The first of each pair of neighbours that one interval would represent as well."""
    grid, margin = track.grid, MERGE_MARGIN * accuracy
    share = errors.global_error / grid.lengths
    quiet = idle & (np.maximum(errors.local_error, share) * 2**grid.orders < margin)
    quiet &= errors.violation == 0
    k = np.flatnonzero(quiet[:-1] & quiet[1:] & (grid.degrees[:-1] == grid.degrees[1:]))
    # Each polynomial, carried on into the other's interval, must agree with it.
    longer, shorter = np.where(grid.lengths[k] >= grid.lengths[k + 1], [k, k + 1], [k + 1, k])
    direction = (shorter - longer).astype(float)
    beyond = direction * (1 + 2 * grid.lengths[shorter] / grid.lengths[longer])
    mismatch = np.abs(track.curve.inside(longer, beyond) - track.curve.inside(shorter, direction))
    mismatch /= ranges
    mismatch[:, track.nx :] **= 2  # the objective feels a control's error only at second order
    k = k[mismatch.max(axis=1, initial=0.0) < margin]
    starts = np.maximum.accumulate(np.where(np.diff(k, prepend=-2) > 1, k, 0)) if k.size else k
    return k[(k - starts) % 2 == 0]


def _divided(grid: Grid, pieces: Indices, degrees: Indices) -> Grid:
    """Cut each interval into equal pieces, or join it to the one before if it has none."""
    pieces = np.minimum(pieces, np.ceil(grid.lengths / (2 * SHORTEST_INTERVAL))).astype(np.intp)
    k = np.repeat(np.arange(grid.intervals), pieces)
    place = np.arange(k.size) - (pieces.cumsum() - pieces)[k]
    edges = grid.edges[k] + grid.lengths[k] * place / pieces[k]
    return Grid(grid.scheme, np.append(edges, 1.0), degrees[k], grid.knots)
