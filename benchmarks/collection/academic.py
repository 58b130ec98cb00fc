"""Small problems that each isolate one difficulty."""

import casadi as ca
import numpy as np

import ocp
from benchmarks.collection.common import FORUMS, OWN, entry


@entry(19.431782, "OptimalControlProblems.jl `robbins`")
def robbins():
    """A bound on a state three integrations away from the control. IPOPT on 3000 intervals."""
    p = ocp.Problem("Robbins", tf=10)
    position = p.state("x", initial=1, final=0, bounds=(0, None))
    velocity = p.state("v", initial=-2, final=0)
    acceleration = p.state("a", initial=0, final=0)
    jerk = p.control("u")
    p.dynamics(x=velocity, v=acceleration, a=jerk)
    p.minimize(p.integral(3 * position + 0.5 * jerk**2))
    return p


@entry(2030.8544, "Betts")
def alp_rider():
    """A stiff system must climb over four sharp peaks in a constraint. The reference is IPOPT's."""
    A = np.array([[-10, 0, 0, 0], [0, -2, 0, 0], [0, 0, -3, 5], [0, 0, 5, -3]])
    B = np.array([[1, 1], [1, 2], [1, -1], [1, 3]])
    p = ocp.Problem("Alp rider", tf=20)
    x = p.state("x", 4, initial=[2, 1, 2, 1], final=[2, 3, 1, -2])
    u = p.control("u", 2, guess=0)
    p.dynamics(x=A @ x + B @ u)
    alps = sum(
        height * ocp.exp(-sharpness * (p.t - time) ** 2)
        for time, height, sharpness in ((3, 3, 12), (6, 3, 10), (10, 3, 6), (15, 8, 4))
    )
    p.subject_to(ocp.sumsqr(x) >= 0.01 + alps)
    p.minimize(p.integral(100 * ocp.sumsqr(x) + 0.01 * ocp.sumsqr(u)))
    return p


@entry(2.5257247, "Luus; data and guess from PSOPT `delay1`")
def delay():
    """A regulator with a delay, by the method of steps. IPOPT on 20 intervals.

    Entry k of each state is its course over the k-th of 20 periods, each as long as the delay.
    """
    initial, wide = [1] + [None] * 19, (-100, 100)
    p = ocp.Problem("Delay", tf=0.25)
    x = p.state("x", 20, initial=initial, bounds=wide, guess=1)
    v = p.state("v", 20, initial=initial, bounds=wide, guess=1)
    u = p.control("u", 20, bounds=wide, guess=0)

    def delayed(z):
        return ocp.vertcat(1, z[:19])

    p.dynamics(x=v, v=u - 10 * x - 5 * v - 2 * delayed(x) - delayed(v))
    p.subject_to([p.initial(x[1:]) == p.final(x[:19]), p.initial(v[1:]) == p.final(v[:19])])
    p.minimize(p.integral(10 * ocp.sumsqr(x) + ocp.sumsqr(v) + ocp.sumsqr(u)) / 2)
    return p


@entry(1 / 3, FORUMS, tolerance=1e-6)
def flat_start():
    """The default guess u = 0 is an inflection of u^3. The optimum is u = -1, so x = 1 - t."""
    p = ocp.Problem("Flat start", tf=1)
    x, u = p.state("x", initial=1), p.control("u", bounds=(-1, 1))
    p.dynamics(x=u**3)
    p.minimize(p.integral(x**2))
    return p


@entry(2.086589, FORUMS, tolerance=1e-4)
def cubic_input():
    """A regulator whose force is the cube of its control, and so has no slope at the guess."""
    p = ocp.Problem("Cubic input", tf=8)
    position = p.state("x", initial=1)
    velocity = p.state("v", initial=0)
    u = p.control("u", bounds=(-1, 1))
    p.dynamics(x=velocity, v=u**3)
    p.minimize(p.integral(position**2 + velocity**2 + u**2))
    return p


@entry(0.6800828, FORUMS, tolerance=1e-6)
def least_action():
    """The likeliest path between two wells. The straight one, the default guess, is a saddle."""
    p = ocp.Problem("Least action", tf=50)
    x, y = p.state("x", initial=-1, final=1), p.state("y", initial=0, final=0)
    vx, vy = p.control("a"), p.control("b")
    p.dynamics(x=vx, y=vy)
    drift_x, drift_y = x - x**3 - 10 * x * y**2, -(1 + x**2) * y
    p.minimize(p.integral((vx - drift_x) ** 2 + (vy - drift_y) ** 2))
    return p


@entry(2.765690297, FORUMS, tolerance=1e-6)
def smoothed_norm():
    """A convex problem of least fuel, with |u| barely rounded and its limit given as a square."""
    p = ocp.Problem("Smoothed norm", tf=5)
    p.state("r", initial=0, final=5)
    velocity, thrust = p.state("v", initial=0, final=0), p.control("u")
    p.subject_to(thrust**2 <= 1)
    p.dynamics(r=velocity, v=thrust)
    p.minimize(p.integral(ocp.sqrt(thrust**2 + 1e-6)))
    return p


@entry(0.2, FORUMS, tolerance=1e-6)
def decayed_state():
    """The integral of exp(-5 t) over seven days of 24 hours. After the first, nothing is left."""
    p, previous, exposure = ocp.Problem("Decayed state"), None, 0
    for day in range(7):
        phase = p.phase(f"s{day}", t0=24 * day, tf=24 * (day + 1))
        x = phase.state("x", initial=None if day else 1)
        phase.dynamics(x=-5 * x)
        exposure += phase.integral(x)
        if day:
            p.link(previous, phase)
        previous = phase
    p.minimize(exposure)
    return p


@entry(0.5 - np.sin(2) / 4, OWN, tolerance=3e-6)
def prescribed_position():
    """An equation on a state, two integrations away from the control. A closed form."""
    p = ocp.Problem("Prescribed position", tf=1)
    x, force = p.state(["x", "v"], initial=[0, 1]), p.control("force")
    p.dynamics(x=x[1], v=force)
    p.subject_to(x[0] == ocp.sin(p.t))
    p.minimize(p.integral(force**2))
    return p


@entry(5, OWN, tolerance=3e-6)
def box_by_the_largest_entry():
    """Bounds on six controls, written as one limit on a norm. The answer clips the target."""
    p = ocp.Problem("Box", tf=1)
    p.state("x", 6, initial=0)
    p.dynamics(x=(u := p.control("u", 6)))
    p.subject_to(ca.norm_inf(u) <= 1)
    p.minimize(p.integral(ocp.sumsqr(u - ca.DM([2, 0.1, 0.2, 0.3, 0.4, -3]))))
    return p


SWITCHES = (np.arange(50) + 0.37) / 50


@entry(-np.sum(SWITCHES**2 + (1 - SWITCHES) ** 2) / 2, OWN, tolerance=3e-6)
def fifty_switches():
    """Fifty controls, each of which switches at a time of its own. A closed form."""
    p = ocp.Problem("Fifty switches", tf=1)
    p.state("x", 50, initial=0)
    p.dynamics(x=(u := p.control("u", 50, bounds=(-1, 1))))
    p.minimize(p.integral(ocp.dot(p.t - ca.DM(SWITCHES), u)))
    return p


@entry(0.20377997, "Lapert and others")
def spin_saturation():
    """Cancel a spin's magnetisation in the least time, along two singular arcs. IPOPT."""
    p = ocp.Problem("Spin saturation", tf=ocp.free(guess=0.3))
    across, along = ocp.split(p.state(["y", "z"], initial=[0, 1], final=0))
    turning = 2 * np.pi * 32.3 * p.control("field", bounds=(-1, 1))
    p.dynamics(y=-turning * along - across / 0.06, z=turning * across + (1 - along) / 0.74)
    p.minimize(p.tf)
    return p
