"""Final values that the dynamics already imply, such as the last entry of a unit quaternion.

A scheme keeps a quadratic invariant only to its discretisation error. With every state in it given
at both ends, the NLP can be feasible only by bending the trajectory until that error cancels.
"""

from __future__ import annotations

import numpy as np

from discretize.bounds import Limits
from solvers import Array, Mask

MOST_STATES = 20
ROUND_OFF = 1e-11
AGREEMENT = 1e-8  # of an invariant's terms, between its values at the two ends


def implied_finals(limits: Limits, index: int, y: Array, t: Array, w: Array) -> Array:
    """How far each state may end from its given final value, if that is implied; otherwise 0.

    Within that distance the invariant has no other root. It is recognised by samples around the
    guess, which has the rows of `y` at the times `t`.
    """
    phase, room = limits.model.phases[index], np.zeros(y.shape[1])
    (first, top), (last, roof) = limits.of(phase.slots.initial), limits.of(phase.slots.final)
    given: Mask = ((first == top) & (last == roof))[: phase.nx]
    states = np.flatnonzero(given)
    if phase.discrete or phase.schedule.jumps or not 2 <= states.size <= MOST_STATES:
        return room
    i, j = np.triu_indices(states.size)
    random = np.random.default_rng(0)
    rows = np.append(random.integers(len(y), size=2 * i.size + 8), np.arange(len(y)))
    peaks = np.abs(y).max(axis=0)
    sizes, moved = np.where(peaks > 0, peaks, 1.0), (np.arange(rows.size) < 2 * i.size + 8)[:, None]
    points = y[rows] + moved * sizes * random.uniform(-0.3, 0.3, (rows.size, y.shape[1]))
    statics = w + moved * np.where(w, w, 1.0) * random.uniform(-0.3, 0.3, (rows.size, w.size))
    rates = phase.point(points, t[rows, None], statics, limits.p)[0][:, states]

    # The rates of the products x_i x_j, and the combinations of them that vanish.
    x = points[:, states]
    changes = x[:, i] * rates[:, j] + x[:, j] * rates[:, i]
    norms = np.linalg.norm(changes, axis=0)
    moving = np.abs(rates).max(axis=0) > 0
    kept = np.isfinite(norms) & moving[i] & moving[j]
    if not kept.any():
        return room
    i, j, changes, norms = i[kept], j[kept], changes[:, kept], norms[kept] + 1e-300
    _, spectrum, directions = np.linalg.svd(changes / norms, full_matrices=False)
    forms = np.zeros((int(np.sum(spectrum < ROUND_OFF)), states.size, states.size))
    forms[:, i, j] = directions[spectrum < ROUND_OFF] / norms
    forms += forms.swapaxes(1, 2).copy()

    # Each invariant on which the ends agree settles the final value that it depends on most.
    a, b = first[states], last[states]
    terms = np.abs(forms) @ sizes[states] @ sizes[states]
    if (np.abs(forms @ a @ a - forms @ b @ b) > AGREEMENT * terms).any():
        return room
    slopes = forms @ b * sizes[states] / terms[:, None]
    while slopes.size and np.abs(slopes).max() > AGREEMENT**0.5:
        row, k = np.unravel_index(np.abs(slopes).argmax(), slopes.shape)
        room[states[k]] = np.abs(slopes[row, k]) * sizes[states[k]] / 2
        slopes -= np.outer(slopes[:, k] / slopes[row, k], slopes[row])
    return room
