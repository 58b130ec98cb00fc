"""Rockets and projectiles."""

from itertools import pairwise

import casadi as ca
import numpy as np

import ocp
from benchmarks.collection.common import DEGREE, FORUMS, GRAVITY, OWN, entry, limit_duration


@entry(18550.8718638, "YAPSS")
def goddard_three_phases():
    """Goddard's rocket, with an equation that keeps it on the singular arc. YAPSS's reference."""
    most, g, exhaust_speed = 193.044, 32.174, 1580.9425279876559
    p, phases = ocp.Problem("Goddard, three phases"), []
    arcs = {"boost": (most, most), "singular": (0.01 * most, 0.99 * most), "coast": (0, 0)}
    for k, (name, limits) in enumerate(arcs.items()):
        phase = p.phase(name, tf=ocp.free(guess=15 * (k + 1)))
        rest, full = (0, 3) if name == "boost" else (None, None)
        empty = 1 if name == "coast" else None
        rising, burning = (6000 * k, 6000 * (k + 1)), (3 - 2 * k / 3, 3 - 2 * (k + 1) / 3)
        h = phase.state("h", initial=rest, bounds=(0, 20000), guess=ocp.line(*rising))
        v = phase.state("v", initial=rest, bounds=(0, 10000), guess=500)
        m = phase.state("m", initial=full, final=empty, bounds=(1, 3), guess=ocp.line(*burning))
        thrust = phase.control("thrust", bounds=limits, guess=most * (2 - k) / 2)
        drag = 5.49153484923381010e-05 * v**2 * ocp.exp(-h / 23800)
        phase.dynamics(h=v, v=(thrust - drag) / m - g, m=-thrust / exhaust_speed)
        if name == "singular":
            phase.subject_to(m * g - (1 + v / exhaust_speed) * drag == 0)
        if phases:
            p.link(phases[-1], phase)
        phases.append(phase)
    p.maximize(phase.final(h))
    return p


@entry(0.600276, FORUMS)
def goddard_3d():
    """An ascent in three dimensions. The fuel flow is a norm, which has a kink on the coast."""
    p = ocp.Problem("Goddard in three dimensions", tf=ocp.free())
    r = p.state("r", 3, initial=[0.999949994, 1e-4, 0.01], final=[1.01, 0, 0])
    v = p.state("v", 3, initial=[0, 0, 0])
    m = p.state("m", initial=1)
    u = p.control("u", 3)
    distance = ocp.norm(r)
    drag = -310 * ocp.norm(v) * ocp.exp(-500 * (distance - 1)) * v
    p.dynamics(r=v, v=drag / m - r / distance**3 + 3.5 * u / m, m=-7 * ocp.norm(u))
    p.subject_to([ocp.sumsqr(u) <= 1, ocp.sumsqr(r) >= 1])
    p.maximize(p.final(m))
    return p


@entry(143.580538, "Dymos `ssto_earth`")
def ssto_earth():
    """One stage to orbit over a flat Earth, in least time. IPOPT on 1000 intervals."""
    thrust = 2.1e6
    p = ocp.Problem("Single stage to orbit", tf=ocp.free(10, 500, 150))
    p.state("x", initial=0, guess=ocp.line(0, 1.15e5))
    altitude = p.state("y", initial=0, final=1.85e5)
    vx = p.state("vx", initial=0, final=7796.6961, guess=0)
    vy = p.state("vy", initial=1e-6, final=0)
    mass = p.state("m", initial=117000, guess=ocp.line(117000, 1163))
    pitch = p.control("pitch", bounds=(-1.57, 1.57), guess=ocp.line(1.5, -0.76))
    resistance = 0.5 * 0.5 * 7.069 * 1.225 * ocp.exp(-altitude / 8440)
    p.dynamics(
        x=vx,
        y=vy,
        vx=(thrust * ocp.cos(pitch) - resistance * vx**2) / mass,
        vy=(thrust * ocp.sin(pitch) - resistance * vy**2) / mass - GRAVITY,
        m=-thrust / (GRAVITY * 265.2),
    )
    p.minimize(p.tf)
    return p


@entry(10.84789, "Szmuk and Acikmese; data and guess from EmbersArc/SCvx", tolerance=2e-5)
def powered_descent():
    """Land a rigid rocket upright in least time. Two of its end conditions are redundant.

    The source draws its start at random; this is one from that range, and the cones are squared.
    The reference is from IPOPT on 100 intervals, and is good to about 1e-5.
    """
    g, inertia, nozzle = 9.81, ca.DM([4e6, 4e6, 1e5]), ca.DM([0, 0, -14])
    p = ocp.Problem("Powered descent", tf=ocp.free(guess=15))
    mass = p.state("m", initial=30000, bounds=(22000, None), guess=ocp.line(30000, 22000))
    r = p.state("r", 3, initial=[200, -150, 500], final=0, bounds=([-ocp.inf, -ocp.inf, 0], None))
    v = p.state("v", 3, initial=[-60, 60, -80], final=[0, 0, -5])
    q = p.state("q", 4, initial=[1, 0, 0, 0], final=[1, 0, 0, 0])
    spin = p.state("w", 3, initial=0, final=0)
    thrust = p.control("u", 3, guess=[0, 0, 240000])  # in the body's frame
    scalar, vector = q[0], q[1:]
    swing = 2 * ocp.cross(vector, thrust)
    rotated = thrust + scalar * swing + ocp.cross(vector, swing)
    p.dynamics(
        m=-ocp.norm(thrust) / (282 * g),
        r=v,
        v=rotated / mass - ca.DM([0, 0, g]),
        q=ocp.vertcat(-ocp.dot(vector, spin), scalar * spin + ocp.cross(vector, spin)) / 2,
        w=ocp.cross(nozzle, thrust) / inertia,
    )
    p.subject_to(np.tan(20 * DEGREE) ** 2 * ocp.sumsqr(r[:2]) <= r[2] ** 2)  # the glide slope
    p.subject_to(ocp.sumsqr(vector[:2]) <= (1 - np.cos(70 * DEGREE)) / 2)  # the tilt
    p.subject_to(ocp.sumsqr(spin) <= (90 * DEGREE) ** 2)
    gimbal = ocp.sumsqr(thrust[:2]) <= (np.tan(7 * DEGREE) * thrust[2]) ** 2
    p.subject_to([gimbal, thrust[2] >= 0])
    p.subject_to(ocp.between(320000, ocp.norm(thrust), 800000))
    p.minimize(p.tf)
    return p


def _temperature_ratio(altitude):
    """In the standard troposphere of 1976. Dymos has tables in place of this formula."""
    return 1 - 0.0065 * altitude / 288.15


def _ballistics(phase, mass, drag_area, thrust=0):
    speed, angle = phase["v"], phase["slope"]
    density = 1.225 * _temperature_ratio(phase["h"]) ** 4.25588
    drag = 0.5 * density * speed**2 * drag_area
    phase.dynamics(
        r=speed * ocp.cos(angle),
        h=speed * ocp.sin(angle),
        v=(thrust - drag) / mass - GRAVITY * ocp.sin(angle),
        slope=-GRAVITY * ocp.cos(angle) / speed,
    )


def _descent_states(phase, distance, height, speed):
    """The states from the apex to the ground, given the ends of each guess."""
    phase.state("r", guess=ocp.line(*distance))
    phase.state("h", final=0, guess=ocp.line(height, 0))
    phase.state("v", guess=ocp.line(*speed))
    phase.state("slope", guess=ocp.line(0, -45 * DEGREE))


@entry(3183.37581, "Dymos `multi_phase_cannonball`")
def cannonball():
    """Size and aim an iron ball to fly farthest on a given energy. IPOPT on 1000 intervals."""
    p = ocp.Problem("Cannonball")
    radius = p.variable("radius", bounds=(0.01, 0.1), guess=0.05)
    mass = 7870 * 4 / 3 * np.pi * radius**3
    ascent = p.phase("up", tf=ocp.free(guess=10))
    descent = p.phase("down", tf=ocp.free(guess=20))
    ascent.state("r", initial=0, guess=ocp.line(0, 100))
    ascent.state("h", initial=0, guess=ocp.line(0, 100))
    speed = ascent.state("v", guess=ocp.line(200, 150))
    ascent.state("slope", final=0, guess=ocp.line(25 * DEGREE, 0))
    _descent_states(descent, (100, 200), 100, (150, 200))
    for phase in (ascent, descent):
        _ballistics(phase, mass, 0.5 * np.pi * radius**2)
        limit_duration(phase, 1, 100)
    p.link(ascent, descent)
    p.subject_to(ocp.between(0, mass * ascent.initial(speed) ** 2 / 2, 4e5))
    p.maximize(descent.final(descent["r"]))
    return p


def _water_rocket(phase_name, state):
    """Maximise a state at the end of a phase. The bottle holds 2 litres; the guess fills in 9."""
    p = ocp.Problem("Water rocket")
    dry_mass = p.variable("empty", bounds=(0.001, 1), guess=0.15)
    ends = {"jet": 0.3, "up": 5.3, "down": 20}
    phases = {name: p.phase(name, tf=ocp.free(guess=end)) for name, end in ends.items()}
    jet, ascent, descent = phases.values()
    jet.state("r", initial=0, guess=ocp.line(0, 3))
    altitude = jet.state("h", initial=0, guess=ocp.line(0, 10))
    jet.state("v", initial=0.1, bounds=(0.01, None), guess=ocp.line(0.1, 100))
    jet.state("slope", bounds=(0, 85 * DEGREE), guess=80 * DEGREE)
    pressure = jet.state("bars", initial=6.5, bounds=(1.02, None), guess=ocp.line(6.5, 3.5))
    water = jet.state("water", final=0, bounds=(0, None), guess=ocp.line(9, 0), unit="L")
    ascent.state("r", guess=ocp.line(0, 10))
    ascent.state("h", guess=ocp.line(10, 100))
    ascent.state("v", guess=ocp.line(60, 20))
    ascent.state("slope", final=0, bounds=(None, 89 * DEGREE), guess=ocp.line(80 * DEGREE, 0))
    _descent_states(descent, (10, 20), 10, (20, 60))

    throat, drag_area = np.pi * 0.011**2, 0.345 * np.pi * 0.053**2
    gauge = 1e5 * pressure - 101325 * _temperature_ratio(altitude) ** 5.25588
    flow = 1000 * throat * ocp.sqrt(gauge / 500)
    jet.dynamics(water=-flow, bars=-1.2 * pressure * flow / (2 - water))
    _ballistics(jet, dry_mass + water, drag_area, thrust=2 * gauge * throat)
    _ballistics(ascent, dry_mass, drag_area)
    _ballistics(descent, dry_mass, drag_area)
    limit_duration(jet, 0.001, 0.5)
    limit_duration(ascent, 0.001, 10)
    limit_duration(descent, 0.5, 100)
    p.subject_to(descent.t0 >= 0.5)
    for before, after in pairwise(phases.values()):
        p.link(before, after)
    p.maximize(phases[phase_name].final(phases[phase_name][state]))
    return p


@entry(54.148995, "Dymos `water_rocket`")
def water_rocket_height():
    """The highest flight of a bottle of water and compressed air. IPOPT on 366 intervals."""
    return _water_rocket("up", "h")


@entry(86.436965, "Dymos `water_rocket`")
def water_rocket_range():
    """The farthest flight of the same bottle. IPOPT on 300 intervals."""
    return _water_rocket("down", "r")


@entry(1801.70324, OWN, tolerance=3e-6)
def least_throttle_landing():
    """Land on Mars with an engine that cannot be shut off. IPOPT on two arcs, extrapolated."""
    p = ocp.Problem("Least throttle", tf=ocp.free(guess=50))
    p.state("r", 2, initial=[450, 2400], final=0)
    velocity, mass = p.state("v", 2, initial=[-40, -10], final=0), p.state("m", initial=2000)
    thrust = p.control("thrust", 2, guess=[0, 1e4])
    throttle = ocp.norm(thrust)
    p.dynamics(r=velocity, v=thrust / mass - ca.DM([0, 3.71]), m=-throttle / 2000)
    p.subject_to(ocp.between(4800, throttle, 19200))
    p.maximize(p.final(mass))
    return p


@entry(28088.5, OWN)
def gimballed_booster():
    """A landing in six degrees of freedom, within limits on the gimbal, the tilt and the slope.

    IPOPT on 40 RK4 steps, and on 100 of the midpoint rule.
    """
    p, inertia = ocp.Problem("Booster", tf=ocp.free(guess=15)), ca.DM([19e4, 19e4, 3e4])
    place = p.state("r", 3, initial=[200, 100, 500], final=0)
    velocity = p.state("v", 3, initial=[-30, 10, -60], final=[0, 0, -1])
    scalar, vector = ocp.split(
        p.state("q", 4, initial=[1, 0, 0, 0], final=[None, 0, 0, None]), [1, 3]
    )
    spin, mass = p.state("w", 3, initial=0, final=[0, 0, None]), p.state("m", initial=3e4)
    thrust = p.control("thrust", 3, guess=[0, 0, 4e5])  # in the body's axes, 4 m below its centre
    force = thrust + 2 * ocp.cross(vector, scalar * thrust + ocp.cross(vector, thrust))
    throttle = ocp.norm(thrust)
    p.dynamics(
        r=velocity,
        v=force / mass - ca.DM([0, 0, 9.81]),
        q=ocp.vertcat(-ocp.dot(vector, spin), scalar * spin + ocp.cross(vector, spin)) / 2,
        w=(ocp.cross([0, 0, -4], thrust) - ocp.cross(spin, inertia * spin)) / inertia,
        m=-throttle / 2800,
    )
    p.subject_to(ocp.between(2e5, throttle, 6e5))
    p.subject_to(thrust[2] >= np.cos(0.15) * throttle, name="gimbal")
    p.subject_to(ocp.norm(place[:2]) <= place[2], name="slope")
    p.subject_to(ocp.sumsqr(vector[:2]) <= np.sin(0.3) ** 2, name="tilt")
    p.maximize(p.final(mass))
    return p
