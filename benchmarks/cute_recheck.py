"""Recheck a claimed minimum by a test that none of the solvers stops on.

The solvers stop on the residuals of their own multipliers, in their own scaling. This test asks two
questions about the point x alone, in the units of the file:

violation
    By how much does x break a bound or a constraint? Each excess is divided by the larger of 1 and
    the size of the terms in that row, |J| |x|.
descent
    How much lower is the linearised objective within reach of x, over max(1, |f|)? A step may move
    each variable by `REACH` times max(1, |x_i|), and may break no linearised constraint by more
    than x does. This is a linear program, whose value is zero exactly at a first-order point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, vstack

from solvers.problem.arrays import Array
from solvers.problem.nlp import NLP

REACH = 0.01
MAX_VIOLATION = 1e-6
MAX_DESCENT = 1e-5
LP_SECONDS = 8.0


class Recheck(NamedTuple):
    """The measures defined above. Both are infinite if the model is undefined at the point."""

    violation: float
    descent: float

    @property
    def passed(self) -> bool:
        return self.violation <= MAX_VIOLATION and self.descent <= MAX_DESCENT


class Steps(NamedTuple):
    """The steps d with lower <= d <= upper and below <= jacobian d <= above. Zero is among them."""

    jacobian: csr_array
    below: Array
    above: Array
    lower: Array
    upper: Array


@np.errstate(all="ignore")
def recheck(nlp: NLP, x: Array, multipliers: Array) -> Recheck:
    """Measure x.

    Any `multipliers` give an upper bound on the descent. Where that bound passes, it is reported
    and the linear program is skipped, so poor multipliers cost only time.
    """
    f, g = nlp.values(x)
    gradient, entries, _ = nlp.derivatives(x, 1.0, np.zeros(g.size))
    if not all(np.isfinite(part).all() for part in (f, g, x, gradient, entries)):
        return Recheck(np.inf, np.inf)
    jacobian = csr_array((entries, nlp.jacobian_pattern), (g.size, x.size))
    excess = np.append(g - np.clip(g, nlp.lbg, nlp.ubg), x - np.clip(x, nlp.lbx, nlp.ubx))
    terms = np.append(abs(jacobian) @ abs(x), abs(x))

    # Steps are measured in units of their reach, and the objective in units of its limit.
    reach = REACH * np.maximum(1.0, abs(x))
    unit = MAX_DESCENT * max(1.0, abs(f))
    steps = Steps(
        csr_array(jacobian * reach),
        np.minimum(nlp.lbg - g, 0.0),
        np.maximum(nlp.ubg - g, 0.0),
        np.clip((nlp.lbx - x) / reach, -1.0, 0.0),
        np.clip((nlp.ubx - x) / reach, 0.0, 1.0),
    )
    slope = gradient * reach / unit
    descent = _dual_bound(slope, steps, np.nan_to_num(multipliers) / unit)
    if descent > 1:
        descent = min(descent, _greatest_descent(slope, steps))
    return Recheck(float((abs(excess) / np.maximum(1.0, terms)).max()), MAX_DESCENT * descent)


def _dual_bound(slope: Array, steps: Steps, y: Array) -> float:
    """By weak duality, no step descends by more than this."""
    room = np.where(y > 0, steps.above, steps.below)
    y, room = (np.where(np.isfinite(room), each, 0.0) for each in (y, room))
    rest = slope + steps.jacobian.T @ y
    bound = y @ room - rest @ np.where(rest > 0, steps.lower, steps.upper)
    return float(np.nan_to_num(bound, nan=np.inf))


def _greatest_descent(slope: Array, steps: Steps) -> float:
    """Solve the linear program with HiGHS. If that fails, nothing is known: return infinity."""
    rows = csr_array(vstack([steps.jacobian, -steps.jacobian]))
    limits = np.append(steps.above, -steps.below)
    span = abs(rows) @ np.ones(slope.size)
    kept = np.flatnonzero(limits < span)  # The others are out of any step's reach.
    found = linprog(
        slope,
        rows[kept] * (1 / span[kept, None]),
        limits[kept] / span[kept],
        bounds=np.column_stack([steps.lower, steps.upper]),
        options={"time_limit": LP_SECONDS, "primal_feasibility_tolerance": 1e-9},
    )
    return max(0.0, -found.fun) if found.success else np.inf
