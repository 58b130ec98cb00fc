"""The way down from a saddle point, to which a symmetric guess can lead Newton's method."""

from __future__ import annotations

import numpy as np

from solvers.forms.bounds import fraction_to_boundary
from solvers.forms.iterate import Form, Point
from solvers.ipm.regularisation import stride
from solvers.linalg.system import Inertia
from solvers.problem.arrays import Array, Mask

CLEAR_CURVATURE = 1e-4  # anything less negative may be round-off, or a degenerate minimum
SHIFT_GROWTH = 3.0  # small, since a shift just beyond the eigenvalue makes it stand out
MAX_SHIFTS = 30
INVERSE_ITERATIONS = 25
LONGEST_MOVE = 0.3  # relative to the variables
FRACTION = 0.9  # of the way to a bound
HALVINGS = 10
KEPT_PROMISE = 0.25
UNMOVED, FLAT = 1e-4, 1e-4
CLEAR_GAIN = 1e-7  # relative to the objective


def escape(form: Form, point: Point) -> Point | None:
    """Return a nearby point with a clearly lower Lagrangian, if the curvature leads to one."""
    if (found := _negative_curvature(form, point)) is None:
        return None
    direction, curvature = found
    scale = LONGEST_MOVE / stride(point.v, direction)
    change = scale * form.bounds.along(direction)
    forwards = fraction_to_boundary(point.gap, change, FRACTION)
    backwards = fraction_to_boundary(point.gap, -change, FRACTION)
    length = scale * (forwards if forwards >= backwards else -backwards)
    for _ in range(HALVINGS):
        if trial := form.trial(point.v + length * direction):
            gain = point.f - trial.f + float(point.y @ (point.c - trial.c))
            promised = -curvature * length**2 / 2
            if gain >= max(KEPT_PROMISE * promised, CLEAR_GAIN * max(1.0, abs(point.f))):
                return form.point(trial, point.y, point.z)
        length /= 2
    return None


def flat_variables(form: Form, start: Point, end: Point) -> Mask:
    """The nonlinear variables that have stayed at their start, with no curvature to hold them."""
    flat = form.structure.nonlinear & (np.abs(end.v - start.v) < UNMOVED)
    if not flat.any():
        return flat
    sigma, kkt = form.bounds.total(end.z / end.gap), form.kkt
    kkt.load(end.hessian, end.jacobian)
    kkt.factor(sigma - FLAT * flat + FLAT * ~flat, 0.0)
    kkt.solve(np.append(flat, np.zeros(end.c.size)))
    return flat & (kkt.inertia is not Inertia.CORRECT)


def _negative_curvature(form: Form, point: Point) -> tuple[Array, float] | None:
    """A unit vector d with J d = 0, and d'(H + Sigma)d, by shifted inverse iteration."""
    n, kkt = point.v.size, form.kkt
    sigma = form.bounds.total(point.z / point.gap)
    rhs = np.concatenate([np.random.default_rng(0).standard_normal(n), np.zeros(point.c.size)])
    kkt.load(point.hessian, point.jacobian)
    for attempt in range(MAX_SHIFTS):
        kkt.factor(sigma + CLEAR_CURVATURE * SHIFT_GROWTH**attempt, 0.0)
        solution = kkt.solve(rhs)
        if kkt.inertia is not Inertia.NONCONVEX:
            break
    if solution is None or not attempt:
        return None
    for _ in range(INVERSE_ITERATIONS):
        rhs[:n] = solution[:n] / np.linalg.norm(solution[:n])
        solution = kkt.estimate(rhs)
    d = rhs[:n]
    curvature = float(d @ (form.structure.hessian_times(point.hessian, d) + sigma * d))
    # If J has no null space, d is round-off. A true eigenvector grows by 1 / (curvature + shift).
    grows = float(d @ solution[:n]) * CLEAR_CURVATURE * SHIFT_GROWTH**attempt > 1
    return (d, curvature) if curvature < 0 and grows else None
