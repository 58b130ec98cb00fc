"""Flight in the atmosphere."""

import casadi as ca
import numpy as np

import ocp
from benchmarks.collection.common import DEGREE, GRAVITY, entry, limit_duration


@entry(0.06358703, "Zhao; data and guess from YAPSS")
def dynamic_soaring():
    """The weakest wind shear in which a glider can loop for ever. IPOPT on 1500 intervals."""
    mass, g, density, wing_area, steepest = 5.6, 32.2, 0.002378, 45.09703, 75 * DEGREE
    p = ocp.Problem("Dynamic soaring", tf=ocp.free(10, 30, 24))
    lap = 2 * np.pi * p.t / 24
    p.state("x", initial=0, final=0, bounds=(-1500, 1500), guess=600 * (ocp.cos(lap) - 1))
    p.state("y", initial=0, final=0, bounds=(-1000, 1000), guess=-200 * ocp.sin(lap))
    h = p.state("h", initial=0, final=0, bounds=(0, 1000), guess=420 * (1 - ocp.cos(lap)))
    v = p.state("v", bounds=(10, 350), guess=150)
    gamma = p.state("climb", bounds=(-steepest, steepest), guess=0)
    psi = p.state("heading", bounds=(-225 * DEGREE, 225 * DEGREE), guess=lap)
    cl = p.control("cl", bounds=(0, 1.5), guess=0.5)
    bank = p.control("bank", bounds=(-steepest, steepest), guess=45 * DEGREE)
    shear = p.variable("shear", guess=0.08)
    q = density * v**2 * wing_area / (2 * mass)
    lift, drag = q * cl, q * (0.00873 + 0.045 * cl**2)  # per unit of mass
    level, rising, wind_rate = ocp.cos(gamma), ocp.sin(gamma), shear * v * ocp.sin(gamma)
    p.dynamics(
        x=v * level * ocp.sin(psi) + shear * h,
        y=v * level * ocp.cos(psi),
        h=v * rising,
        v=-drag - g * rising - wind_rate * level * ocp.sin(psi),
        climb=(lift * ocp.cos(bank) - g * level + wind_rate * rising * ocp.sin(psi)) / v,
        heading=(lift * ocp.sin(bank) - wind_rate * ocp.cos(psi)) / (v * level),
    )
    p.subject_to(ocp.between(-2, lift / g, 5))
    p.subject_to(p.final(v) - p.initial(v) == 0)
    p.subject_to(p.final(gamma) - p.initial(gamma) == 0)
    p.subject_to(p.final(psi) - p.initial(psi) == 2 * np.pi)
    p.minimize(shear)
    return p


def _downburst(x, h):
    """The tailwind and the updraught, in feet and seconds. Each has four pieces along the track."""
    entering, leaving = (
        (-50 + 6e-8 * d**3 - 4e-11 * d**4, -8.028808625e-8 * d**3 + 6.280834899e-11 * d**4)
        for d in (x, 4600 - x)
    )
    centre = (x - 2300) / 40, -51 * ocp.exp(np.log(25 / 30.6) * 1e-12 * (x - 2300) ** 4)
    tailwind, updraught = 50, 0
    for until, piece in ((4600, (-leaving[0], leaving[1])), (4100, centre), (500, entering)):
        tailwind = ocp.where(x <= until, piece[0], tailwind)
        updraught = ocp.where(x <= until, piece[1], updraught)
    return ocp.vertcat(tailwind, h / 1000 * updraught)


@entry(502.1562, "Bulirsch, Montrone and Pesch; data and guess from ICLOCS2 `WindshearGoAround`")
def windshear():
    """Abort a landing in a downburst, staying as high as possible. IPOPT on 1500 intervals.

    The initial angle of attack is fixed here.
    """
    g = 32.172
    mass = 150000 / g
    p = ocp.Problem("Windshear", tf=40)
    x = p.state("x", initial=0, bounds=(0, 1e4), guess=ocp.line(0, 9000))
    h = p.state("h", initial=600, bounds=(100, 1000), guess=ocp.line(600, 850))
    v = p.state("v", initial=239.7, bounds=(0, None), guess=239.7)
    gamma = p.state("climb", initial=-0.03925, final=0.12969)
    alpha = p.state("alpha", initial=0.1283, bounds=(-0.3002, 0.3002), guess=0.1283)
    pitching = p.control("u", bounds=(-0.05236, 0.05236), guess=0)
    floor = p.variable("lowest", bounds=(300, None), guess=502)

    wind, cos, sin = _downburst(x, h), ocp.cos(gamma), ocp.sin(gamma)
    velocity = v * ocp.vertcat(cos, sin) + wind
    wx, wh = ca.vertsplit(ca.jacobian(wind, ocp.vertcat(x, h)) @ velocity)  # the wind's rates
    throttle = ocp.minimum(0.3825 + 0.2 * p.t, 1)
    thrust, tilt = throttle * (44560 - 23.98 * v + 0.01442 * v**2) / mass, alpha + 2 * DEGREE
    q = 0.2203e-2 * 1560 * v**2 / (2 * mass)
    stall = 9.027717451 * ocp.maximum(alpha - 12 * DEGREE, 0) ** 2
    lift = q * (0.7125 + 6.087676573 * alpha - stall)
    drag = q * (0.15523333333 + 0.1236914764 * alpha + 2.420265075 * alpha**2)
    p.dynamics(
        x=velocity[0],
        h=velocity[1],
        v=thrust * ocp.cos(tilt) - drag - g * sin - wx * cos - wh * sin,
        climb=(thrust * ocp.sin(tilt) + lift - g * cos + wx * sin - wh * cos) / v,
        alpha=pitching,
    )
    p.subject_to(h >= floor)
    p.maximize(floor)
    return p


AIRLINER_MASS, ENGINE_THRUST, WING_AREA = 174200 * 0.45359237, 27000 * 4.4482216152605, 124.7
FOOT, KNOT = 0.3048, 1852 / 3600


def _airliner_forces(speed, height, alpha, thrust):
    """The net force along the path, and the lift, in ground effect."""
    cl = 0.5 + 1.5 * alpha / (10 * DEGREE)
    clearance = 33 * ((height + 1) / 17.85) ** 1.5
    cd = 0.03 + clearance / (1 + clearance) * cl**2 / (np.pi * 9.45 * 0.801)
    q = 1.225 * WING_AREA * speed**2 / 2
    return thrust * ocp.cos(alpha) - q * cd, q * cl


def _ground_roll(phase, thrust, friction, alpha=0):
    """Give a phase its dynamics on the runway, and return the load on the wheels."""
    forward, lift = _airliner_forces(phase["v"], 0, alpha, thrust)
    wheels = AIRLINER_MASS * GRAVITY - lift * ocp.cos(alpha) - thrust * ocp.sin(alpha)
    phase.dynamics(r=phase["v"], v=(forward - friction * wheels) / AIRLINER_MASS)
    return wheels


@entry(2196.696, "Dymos `balanced_field`")
def balanced_field():
    """The shortest runway on which a twin jet that loses an engine can either stop or take off.

    The phases branch. Their guessed durations are the source's. IPOPT on 300 intervals.
    """
    p, phases = ocp.Problem("Balanced field length"), []
    for name, end, longest, distances, speeds in (
        ("both", 35, 1000, (0, 2500), (1e-4, 100)),
        ("stop", 36, 1000, (2500, 5000), (110, 1e-4)),
        ("single", 70, 1000, (2500, 300), (100, 110)),
        ("rotate", 75, 5, (1750, 1800), (80, 85)),
        ("climb", 95, 100, (5000 * FOOT, 5500 * FOOT), (160 * KNOT, 170 * KNOT)),
    ):
        phase = p.phase(name, tf=ocp.free(guess=end))
        for state, ends in (("r", distances), ("v", speeds)):
            initial = None if phases else ends[0]
            phase.state(state, initial=initial, bounds=(0, None), guess=ocp.line(*ends))
        limit_duration(phase, 1, longest)
        phases.append(phase)
    both, stop, single, rotate, climb = phases
    p.link(both, stop)
    p.link(both, single)
    p.link(single, rotate)
    p.link(rotate, climb)
    _ground_roll(both, 2 * ENGINE_THRUST, 0.03)
    _ground_roll(stop, 0, 0.3)
    _ground_roll(single, ENGINE_THRUST, 0.03)
    lift_off = p.variable("top", bounds=(0, 10 * DEGREE), guess=0)
    pitching = lift_off * (rotate.t - rotate.t0) / (rotate.tf - rotate.t0)
    wheels = _ground_roll(rotate, ENGINE_THRUST, 0.03, pitching)

    v = climb["v"]
    h = climb.state("h", initial=0, final=35 * FOOT, bounds=(0, None))
    gamma = climb.state("slope", initial=0, final=5 * DEGREE, bounds=(0, 5 * DEGREE))
    alpha = climb.control("alpha", bounds=(-10 * DEGREE, 15 * DEGREE), guess=5 * DEGREE)
    forward, lift = _airliner_forces(v, h, alpha, ENGINE_THRUST)
    upward = (ENGINE_THRUST * ocp.sin(alpha) + lift) / AIRLINER_MASS
    climb.dynamics(
        r=v * ocp.cos(gamma),
        h=v * ocp.sin(gamma),
        v=forward / AIRLINER_MASS - GRAVITY * ocp.sin(gamma),
        slope=(upward - GRAVITY * ocp.cos(gamma)) / v,
    )
    stall, runway = np.sqrt(AIRLINER_MASS * GRAVITY / (1.225 * WING_AREA)), stop.final(stop["r"])
    p.subject_to([single.final(single["v"]) >= 1.2 * stall, climb.final(v) >= 1.25 * stall])
    p.subject_to([stop.final(stop["v"]) == 0, rotate.final(wheels) == 0])
    p.subject_to(climb.initial(alpha) == lift_off)
    p.subject_to(runway == climb.final(climb["r"]))
    p.minimize(runway)
    return p


@entry(1.492142, "OptimalControlProblems.jl `quadrotor`")
def quadrotor():
    """A quick hop of five metres, with a limit on the tilt. IPOPT on 400 intervals."""
    p = ocp.Problem("Quadrotor", tf=ocp.free())
    p.state("position", 3, initial=[0, 0, 2.5], final=[0.01, 5, 2.5])
    velocity = p.state("v", 3, initial=[0, 0, 0], final=[0, 0, 0])
    roll = p.state("roll", initial=0, bounds=(-np.pi / 2, np.pi / 2))
    pitch = p.state("pitch", initial=0, bounds=(-np.pi / 2, np.pi / 2))
    thrust = p.control("lift", bounds=(0, 9.18 * 5), guess=10)
    rates = p.control("rates", 2, bounds=(-3, 3), guess=0)
    yaw = p.control("yaw", guess=0)
    x, y, z = ocp.sin(pitch) * ocp.cos(roll), -ocp.sin(roll), ocp.cos(pitch) * ocp.cos(roll)
    cos, sin = ocp.cos(yaw), ocp.sin(yaw)
    acceleration = thrust * ocp.vertcat(cos * x - sin * y, sin * x + cos * y, z) - [0, 0, 9.81]
    p.dynamics(position=velocity, v=acceleration, roll=rates[0], pitch=rates[1])
    p.subject_to(z >= np.cos(0.55))
    effort = roll**2 + pitch**2 + yaw**2 + thrust**2
    p.minimize(p.tf + p.integral(1e-8 * effort + 100 * yaw**2))
    return p
