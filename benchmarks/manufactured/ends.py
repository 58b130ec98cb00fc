"""Complete a model with the end conditions and costs for which its extremal is the optimum.

A state's end is either fixed where the extremal has it, or free at a convex cost whose gradient
there is what transversality asks: -p at the start, and exp(-r s) p at the end. A static variable
gets the price that cancels the integral of exp(-r s) H_v.

A free final time T needs more, for the problem is not convex in it. Here the plan X(s) is defined
beyond s = 1, and the final costs and targets move with it, so that for *every* T the plan solves
the convex problem that remains. We subtract the plan's own running cost, a function of time alone,
and add others so that the least cost for a given T is

    V(T) = K exp(-(r + 1) T) + the integral to T of K exp(-r s) ((r + 1) exp(-s) + k (s - 1)).

Then V'(T) = K k exp(-r T) (T - 1): there is no stationary point but the minimum at T = 1.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.random import Generator
from scipy.linalg import expm

import ocp
from benchmarks.manufactured.extremal import Extremal
from benchmarks.manufactured.recipe import pick

LEAST_REACH = 0.03  # how far controls of unit norm must move the fixed ends, in any direction


@dataclass(frozen=True)
class Ends:
    """The objective is initial_cost + the integral of running_cost + final_cost."""

    start: np.ndarray
    target: ca.SX  # a function of the final time
    fixed_initial: list[int]
    fixed_final: list[int]
    initial_cost: ca.SX
    running_cost: ca.SX
    final_cost: ca.SX
    objective: float


def derive_ends(extremal: Extremal, rng: Generator) -> Ends:
    m, n = extremal.model, extremal.model.x.numel()
    (start, target), (first, last) = (extremal.along(z)([0, 1]).T for z in (m.x, m.p))
    if "free-time" in m.recipe:
        target, last = m.plan[:n], m.plan[n:]
    share = pick(rng, {1: 3, 0.5: 1})
    fixed_initial = [i for i in range(n) if rng.random() < share]
    fixed_final = _reachable(extremal, rng.permutation(n)[: pick(rng, {0: 2, 1: 1, n: 2})])

    initial_cost, final_cost, curvature = ca.SX(0), ca.SX(0), pick(rng, {0: 1, 1: 1, 10: 1})
    for i in range(n):
        if i not in fixed_initial:
            initial_cost += (m.x[i] - start[i]) ** 2 - first[i] * (m.x[i] - start[i])
        if i not in fixed_final:
            miss = m.x[i] - target[i]
            final_cost += m.weight * (last[i] * miss + curvature * miss**2)

    running = m.weight * ca.sum1(m.terms)
    value, pull = extremal.integral(ocp.vertcat(running, m.weight * m.gradient(m.v)))
    sizes = extremal.along(m.weight * ca.sum1(ocp.abs(m.terms)))(extremal.grid)[0]
    size = float(np.trapezoid(sizes, extremal.grid))
    if "variable" in m.recipe:
        final_cost -= pull * (m.v - m.variable)
    if "free-time" in m.recipe:
        known = ocp.vertcat(target, *(each.planned for each in m.controls))
        running -= ca.substitute(running, ocp.vertcat(m.x, m.u), known)
        slope = rng.uniform(0.3, 1)
        running += size * m.weight * ((m.discount + 1) * ocp.exp(-m.s) + slope * (m.s - 1))
        final_cost += size * m.weight * ocp.exp(-m.s)
        value = extremal.integral(running)[0] + size * np.exp(-m.discount - 1)
    elif abs(value) < size / 2:  # a fixed charge keeps the optimum from being a near-cancellation
        charge = np.copysign(size / 2, value)
        final_cost, value = final_cost + charge, value + charge
    return Ends(
        start, ca.SX(target), fixed_initial, fixed_final, initial_cost, running, final_cost, value
    )


def _reachable(extremal: Extremal, wanted: np.ndarray) -> list[int]:
    """Those of the wanted states that the controls can move independently at the final time.

    Fixing any other would put the target on the edge of the reachable set, or near it, where the
    multipliers are not unique and a discretisation may be infeasible. The test is on the
    controllability Gramian, over the times at which a control is off its limits or switches, and
    after the last at which a limit on the states binds.
    """
    m, s = extremal.model, np.linspace(0, 1, 201)
    if "free-time" in m.recipe and (m.recipe.order or any(each.switches for each in m.controls)):
        return []  # the test would have to hold for every final time
    A, B = (ca.evalf(ca.jacobian(m.rate, z)).full() for z in (m.x, m.u))
    room = np.zeros((len(m.controls), len(s)))
    since = m.arc[1] if m.recipe.order else 0.0
    for j, (kind, control) in enumerate(zip(m.recipe.controls, m.controls, strict=True)):
        room[j] = (kind == "free") * s[1]
        if control.switches:
            resting = extremal.along(ocp.vertcat(*control.switches))(s) > 0
            switching = np.diff(resting[0], prepend=resting[0, 0])
            room[j] = 0.03 * switching if m.recipe.linear[j] else s[1] * ~resting.any(axis=0)
            if kind == "mixed-limit":
                since = s[resting[0]].max()
    step, gramian = expm(A * s[1]), np.zeros_like(A)
    for column in (room * (s >= since)).T:
        gramian = step @ gramian @ step.T + (B * column) @ B.T
    fixed: list[int] = []
    for i in map(int, wanted):
        if np.linalg.eigvalsh(gramian[np.ix_([*fixed, i], [*fixed, i])])[0] > LEAST_REACH**2:
            fixed.append(i)
    return sorted(fixed)
