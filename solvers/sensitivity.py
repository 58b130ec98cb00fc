"""How the solution of an NLP moves with its data (Fiacco 1976).

Differentiating the optimality conditions, with the active bounds held, gives

    [ H + Sigma   J' ] [ dv ]       [ d(grad f + J' y) ]
    [ J           0  ] [ dy ]  =  - [ dc               ]

Sigma is what an interior-point solver would have at a vanishing barrier parameter, whichever
solver found the point: huge on an active bound and tiny elsewhere. Being finite, it also serves
where too many bounds are active, as on a mesh with a point at a bang-bang switch. There the
bounds with the smallest multipliers give way.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers.forms.standard import StandardForm
from solvers.problem.arrays import Array, Indices, ModelError, norm
from solvers.problem.nlp import NLP
from solvers.result import Result, Status, WarmStart
from solvers.settings import Settings
from solvers.solve import run

BARRIER = 1e-14
# Shifts of the two diagonals, tried in turn: none; for redundant constraints; for flat directions.
SHIFTS = ((0.0, 0.0), (0.0, 1e-14), (0.0, 1e-10), (1e-9, 1e-10), (1e-6, 1e-8))
CONSISTENT = 1e-5  # relative: how far the answer may miss the linearised constraints
DOUBTFUL = 1e3  # a bound whose gap and multiplier are within this factor may or may not be active
SHARPER = Settings(tol=1e-12, max_iterations=40)


@dataclass(frozen=True)
class Change:
    """The derivatives of an NLP's data by one parameter, at a fixed x and fixed multipliers.

    `lagrangian` is that of grad f + J' y. The bounds are pairs: of the lower and of the upper.
    """

    f: float
    g: Array
    lagrangian: Array
    x_bounds: tuple[Array, Array]
    g_bounds: tuple[Array, Array]


def objective_rate(result: Result, change: Change) -> float:
    """The derivative of the minimum, which is that of the Lagrangian."""
    y, z = result.multipliers, result.bound_multipliers
    rows = product(y, change.g - _pressed(y, change.g_bounds))
    return float(change.f + rows.sum() - product(z, _pressed(z, change.x_bounds)).sum())


def sharpened(nlp: NLP, result: Result) -> Result:
    """Iterate further if it is not yet clear which bounds are active, as beside a singular arc.

    `nlp` must start at the solution.
    """
    warm = WarmStart(result.multipliers, result.bound_multipliers, result.barrier)
    form = StandardForm(nlp, 0.0)
    gap, z = form.bounds.gaps(form.with_slacks(form.guess())), form.scaled_multipliers(warm)[1]
    if not ((z < DOUBTFUL * gap) & (gap < DOUBTFUL * z)).any():
        return result
    sharper = run(nlp, SHARPER, warm)
    if sharper.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return sharper if sharper.success else result


def solution_rates(nlp: NLP, result: Result, changes: list[Change]) -> list[Array]:
    """The derivative of x for each change. `nlp` must start at the solution."""
    form = StandardForm(nlp, 0.0)
    reduction, bounds, n = form.reduction, form.bounds, form.structure.n
    v = form.with_slacks(form.guess())
    y, z = form.scaled_multipliers(WarmStart(result.multipliers, result.bound_multipliers))
    gap = bounds.gaps(v)
    active = z > np.maximum(gap, 0.0)
    squares = np.maximum(np.where(active, z, gap), np.sqrt(BARRIER)) ** 2
    sigma = bounds.total(np.where(active, squares / BARRIER, BARRIER / squares))
    held, free = bounds.total(active.astype(float)) > 0, reduction.free
    x_held, g_held = nlp.lbx == nlp.ubx, nlp.lbg == nlp.ubg
    x_held[free], g_held[reduction.rows[reduction.slacked]] = held[: free.size], held[free.size :]

    # What is held moves with its bound. The system is solved for the rest of the motion.
    moves = [x_held * _pressed(result.bound_multipliers, each.x_bounds) for each in changes]
    if not n:
        return moves
    _, jacobian, hessian = nlp.derivatives(result.x, 1.0, result.multipliers)
    assert hessian is not None
    (rows, cols), (i, j) = nlp.jacobian_pattern, nlp.hessian_pattern
    sides = []
    for change, dx in zip(changes, moves, strict=True):
        dual = change.lagrangian + _times(i, hessian, dx[j], dx.size)
        dual += _times(j, hessian, dx[i] * (i != j), dx.size)
        primal = change.g + _times(rows, jacobian, dx[cols], change.g.size)
        primal -= g_held * _pressed(result.multipliers, change.g_bounds)
        side = np.zeros(n + reduction.rows.size)
        side[: free.size] = -dual[free] * form.sizes[: free.size] / form.objective_size
        side[n:] = -primal[reduction.rows] / form.row_sizes
        sides.append(side)
    with form:
        steps = _solved(form, v, y, sigma, sides)
    for dx, dv in zip(moves, steps, strict=True):
        dx[free] += (dv * form.sizes)[: free.size]
    return moves


def _solved(
    form: StandardForm, v: Array, y: Array, sigma: Array, sides: list[Array]
) -> list[Array]:
    """Factor once, with the least shift that gives the inertia of a minimum, and solve for all."""
    n = form.structure.n
    _, jacobian, hessian = form.derivatives(v, 1.0, y)
    assert hessian is not None
    if not all(np.isfinite(each).all() for each in sides):
        raise ModelError("the model's derivative by it is NaN or infinite at the solution")
    form.kkt.load(hessian, jacobian)

    def consistent(dv: Array, side: Array) -> bool:
        miss = norm(form.structure.jacobian.times(jacobian, dv) - side[n:])
        return miss <= CONSISTENT * (norm(side[n:]) + norm(dv) + CONSISTENT * norm(side[:n]))

    reason = "the solution is not a strict local optimum"
    for primal, dual in SHIFTS:
        form.kkt.factor(sigma + primal, dual)
        if form.kkt.solve(max(sides, key=norm)) is not None:
            steps = [form.kkt.estimate(each)[:n] for each in sides]
            if all(map(consistent, steps, sides)):
                return steps
            reason = "any change of it makes the active constraints conflict"
    raise ModelError(reason)


def product(a: Array, b: Array) -> Array:
    """a b, but zero wherever either is: what nothing depends on may well be undefined."""
    return np.multiply(a, b, out=np.zeros(a.shape), where=(a != 0) & (b != 0))


def _times(rows: Indices, entries: Array, factors: Array, size: int) -> Array:
    return np.bincount(rows, product(entries, factors), size).astype(float)


def _pressed(multipliers: Array, rates: tuple[Array, Array]) -> Array:
    """The rate of the bound that each multiplier belongs to."""
    return np.where(multipliers > 0, rates[1], rates[0])
