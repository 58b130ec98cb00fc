"""Orbit transfers and attitude manoeuvres."""

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import ocp
from benchmarks.collection.common import DEGREE, GRAVITY, OWN, entry, limit_duration


def _element_rates(elements, mu, acceleration):
    """The rates of modified equinoctial elements. The acceleration is in the orbit's own frame."""
    p, f, g, h, k, longitude = ca.vertsplit(elements)
    radial, along, normal = ca.vertsplit(acceleration)
    cos, sin = ocp.cos(longitude), ocp.sin(longitude)
    q, z, factor = 1 + f * cos + g * sin, h * sin - k * cos, ocp.sqrt(p / mu)
    precession = factor * (1 + h**2 + k**2) * normal / (2 * q)
    return ocp.vertcat(
        2 * p * factor * along / q,
        factor * (sin * radial + (((q + 1) * cos + f) * along - g * z * normal) / q),
        factor * (-cos * radial + (((q + 1) * sin + g) * along + f * z * normal) / q),
        precession * cos,
        precession * sin,
        ocp.sqrt(mu * p) * (q / p) ** 2 + factor * z * normal / q,
    )


def _oblateness(elements, mu):
    """The acceleration from the Earth's zonal harmonics J2 to J4, in feet and seconds."""
    p, f, g, h, k, longitude = ca.vertsplit(elements)
    cos, sin, square = ocp.cos(longitude), ocp.sin(longitude), 1 + h**2 + k**2
    r, z = p / (1 + f * cos + g * sin), 2 * (h * sin - k * cos) / square  # z = sin(latitude)
    outward = northward = 0
    for n, J, legendre, slope in (
        (2, 1082.639e-6, (3 * z**2 - 1) / 2, 3 * z),
        (3, -2.565e-6, (5 * z**3 - 3 * z) / 2, (15 * z**2 - 3) / 2),
        (4, -1.608e-6, (35 * z**4 - 30 * z**2 + 3) / 8, (35 * z**3 - 15 * z) / 2),
    ):
        outward += (n + 1) * J * (20925662.73 / r) ** n * legendre
        northward += J * (20925662.73 / r) ** n * slope
    outward, northward = mu / r**2 * outward, -mu / r**2 * northward
    return ocp.vertcat(
        outward, northward * 2 * (h * cos + k * sin) / square, northward * (2 - square) / square
    )


def _low_thrust_rates(elements, weight, direction, throttle):
    mu, thrust = 1.407645794e16, 4.446618e-3 * (1 + throttle / 100)
    acceleration = _oblateness(elements, mu) + 32.174 * thrust / weight * direction
    return _element_rates(elements, mu, acceleration), -thrust / 450


def _along_velocity(elements):
    f, g, cos, sin = elements[1], elements[2], ocp.cos(elements[5]), ocp.sin(elements[5])
    velocity = ca.vertcat(f * sin - g * cos, 1 + f * cos + g * sin, 0)
    return velocity / ocp.norm(velocity)


def _spiral_out(start, duration):
    """The elements and weight against time, under three-quarter thrust along the velocity."""
    y = ca.SX.sym("y", 7)
    rates = _low_thrust_rates(y[:6], y[6], _along_velocity(y), -25)
    slope, t = ca.Function("slope", [y], [ocp.vertcat(*rates)]), np.linspace(0, duration, 2001)
    options = {"method": "DOP853", "t_eval": t, "rtol": 1e-9, "atol": 1e-11}
    flight = solve_ivp(lambda _, y: slope(y).full()[:, 0], (0, duration), [*start, 1], **options)
    return CubicSpline(t, flight.y.T)


@entry(0.220179127, "Betts; data from PSOPT `low_thrust`, guess from ASSET `BettsLowThrust`")
def low_thrust():
    """Reach an eccentric, inclined orbit with the most weight left. The reference is Betts's."""
    start = [21837080.052835, 0, 0, -0.25396764647494, 0, np.pi]
    spiral = _spiral_out(start, 90000)
    p = ocp.Problem("Low thrust", tf=ocp.free(50000, 100000, 90000))
    x = p.state(
        "x",
        6,
        initial=start,
        final=[40007346.015232, None, None, None, None, None],
        bounds=([1e7, -0.2, -0.1, -1, -0.2, np.pi], [6e7, 0.2, 1, 1, 0.2, 20 * np.pi]),
        guess=lambda t: spiral(t)[:6],
    )
    weight = p.state("w", initial=1, bounds=(0, 2), guess=lambda t: spiral(t)[6])
    direction = p.control(
        "u", 3, bounds=(-1, 1), guess=lambda t: _along_velocity(spiral(t)).full()[:, 0]
    )
    throttle = p.variable("throttle", bounds=(-50, 0), guess=-25)
    turning, burning = _low_thrust_rates(x, weight, direction, throttle)
    p.dynamics(x=turning, w=burning)
    p.subject_to(ocp.sumsqr(direction) == 1)
    f, g, h, k = ca.vertsplit(p.final(x[1:5]))
    p.subject_to(ocp.sqrt(f**2 + g**2) == 0.73550320568829)  # the eccentricity
    p.subject_to(ocp.sqrt(h**2 + k**2) == 0.61761258786099)  # tan(inclination / 2)
    p.subject_to([f * h + g * k == 0, g * h - k * f <= 0])  # the argument of perigee
    p.maximize(p.final(weight))
    return p


def _dionysus(smooth):
    """In units of the Earth's orbit, and of the launch mass of 4000 kg."""
    length = 149597870700.0
    time = np.sqrt(length**3 / 1.3271244004193938e20)
    thrust, exhaust_speed = 0.32 / 4000 * time**2 / length, 3000 * GRAVITY * time / length
    earth = [0.99969, -0.00376, 0.01628, -7.702e-6, 6.188e-7, 14.161]
    asteroid = [1.5536, 0.15303, -0.51994, 0.01618, 0.11814, 46.3302]
    p = ocp.Problem("Dionysus", tf=3534 * 86400 / time)
    x = p.state("x", 6, initial=earth, final=asteroid)
    mass = p.state("m", initial=1, guess=1)
    u = p.control("u", 3, guess=[0, 1 if smooth else 0.5, 0])
    if smooth:
        throttle = p.control("throttle", bounds=(0, 1), guess=0.5)
        force, limit = thrust * throttle * u, ocp.sumsqr(u) == 1
    else:
        throttle = ocp.norm(u)
        force, limit = thrust * u, ocp.between(1e-6, ocp.norm(u), 1)
    p.dynamics(x=_element_rates(x, 1, force / mass), m=-thrust * throttle / exhaust_speed)
    p.subject_to(limit)
    p.maximize(4000 * p.final(mass))
    return p


@entry(2718.339, "ASSET `DionysusLowThrust`")
def dionysus():
    """Five turns round the Sun to an asteroid, with a thrust vector that switches on and off.

    The reference is that of `dionysus_throttle`.
    """
    return _dionysus(smooth=False)


@entry(2718.339, "ASSET `DionysusLowThrust`, with the thrust split into size and direction")
def dionysus_throttle():
    """The same voyage without the kink of a norm at zero. The reference is from IPOPT."""
    return _dionysus(smooth=True)


def _polar_dynamics(phase, acceleration=0, angle=0):
    r, radial, transverse = phase["r"], phase["vr"], phase["vt"]
    phase.dynamics(
        r=radial,
        theta=transverse / r,
        vr=transverse**2 / r - 1 / r**2 + acceleration * ocp.sin(angle),
        vt=acceleration * ocp.cos(angle) - radial * transverse / r,
    )


@entry(597.6440, "Dymos `low_thrust_spiral`")
def low_thrust_spiral():
    """Widen a circular orbit sixfold in least time, over dozens of revolutions.

    The source's cap of 500 on the time cannot be met, and is 1000 here. The reference is from IPOPT
    on 4240 intervals.
    """
    p = ocp.Problem("Low-thrust spiral", tf=ocp.free(100, 1000, 300))
    p.state("r", initial=1, final=6, bounds=(0.5, 6.5))
    p.state("theta", initial=0, guess=0)
    p.state("vr", initial=0, final=0)
    p.state("vt", initial=1, final=6**-0.5)
    _polar_dynamics(p, 1e-3, p.control("angle", guess=0))
    p.minimize(p.tf)
    return p


@entry(0.39948783, "Dymos `finite_burn_orbit_raise`")
def finite_burn():
    """Triple an orbit's radius by a burn, a coast and a burn. IPOPT on 300 intervals."""
    p = ocp.Problem("Two burns")
    first = p.phase("one", tf=ocp.free(guess=2.25))
    coast = p.phase("coast", tf=ocp.free(guess=5.25))
    second = p.phase("two", tf=ocp.free(guess=7))
    for name, initial, final, guesses in (
        ("r", 1, 3, [(1, 1.5), (1.3, 1.5), (1, 3)]),
        ("theta", 0, None, [(0, 1.7), (2.1767, 1.7), (0, 4)]),
        ("vr", 0, 0, [(0, 0), (0.3285, 0), (0, 0)]),
        ("vt", 1, 3**-0.5, [(1, 1), (0.97, 1), (1, 3**-0.5)]),
        ("dv", 0, None, [(0, 0.1), (0, 0), (0.1, 0.2)]),
    ):
        first.state(name, initial=initial, guess=ocp.line(*guesses[0]))
        coast.state(name, guess=ocp.line(*guesses[1]))
        second.state(name, final=final, guess=ocp.line(*guesses[2]))

    def burn(phase, initial, widest, guess):
        acceleration = phase.state("push", initial=initial, guess=ocp.line(0.1, 0))
        angle = phase.control("angle", bounds=(-widest, widest), guess=guess)
        _polar_dynamics(phase, acceleration, DEGREE * angle)
        phase.dynamics(push=acceleration**2 / 1.5, dv=acceleration)
        limit_duration(phase, 0.5, 10)
        return acceleration

    before = burn(first, 0.1, 30, ocp.line(-3.5, 13))
    after = burn(second, None, 90, ocp.line(0, 0))
    _polar_dynamics(coast)
    coast.dynamics(dv=0)
    limit_duration(coast, 0.5, 50)
    p.link(first, coast)
    p.link(coast, second)
    p.subject_to([second.initial(after) == first.final(before), second.t0 <= 50])
    p.minimize(second.final(second["dv"]))
    return p


@entry(3.5868827, "Betts; data and guess from Pycollo")
def station_attitude():
    """Unload the space station's gyroscopes, ending in equilibrium. IPOPT on 500 intervals."""
    inertia = ca.DM(
        [
            [2.80701911616e7, 4.822509936e5, -1.71675094448e7],
            [4.822509936e5, 9.5144639344e7, 6.02604448e4],
            [-1.71675094448e7, 6.02604448e4, 7.6594401336e7],
        ]
    )
    orbit_rate, inverse, identity = 0.06511 * DEGREE, ca.inv(inertia), ca.DM.eye(3)
    first_spin = [-9.5380685844896e-6, -1.1363312657036e-3, 5.3472801108427e-6]
    first_attitude = [2.9963689649816e-3, 1.5334477761054e-1, 3.8359805613992e-3]
    p = ocp.Problem("Station attitude", tf=1800)
    spin = p.state("w", 3, initial=first_spin, bounds=(-2e-3, 2e-3), guess=first_spin)
    r = p.state("r", 3, initial=first_attitude, bounds=(-1, 1), guess=first_attitude)
    momentum = p.state("h", 3, initial=5000, final=0, bounds=(-15000, 15000), guess=5000)
    torque = p.control("u", 3, bounds=(-150, 150), guess=0)
    skew = ca.skew(r)  # r holds Rodrigues parameters
    _, normal, nadir = ca.horzsplit(identity + 2 / (1 + ocp.sumsqr(r)) * (skew @ skew - skew))
    gravity_gradient = 3 * orbit_rate**2 * ocp.cross(nadir, inertia @ nadir)
    natural = gravity_gradient - ocp.cross(spin, inertia @ spin + momentum)
    turning = (r @ r.T + identity + skew) @ (spin + orbit_rate * normal) / 2
    p.dynamics(w=inverse @ (natural - torque), r=turning, h=torque)
    p.subject_to(ocp.sumsqr(momentum) <= 1e8)
    p.subject_to([p.final(inverse @ natural) == 0, p.final(turning) == 0])
    p.minimize(1e-6 * p.integral(ocp.sumsqr(torque)))
    return p


def _reorientation(dae):
    inertia, half_turn = ca.DM([5621, 4547, 2364]), 75 * DEGREE
    p = ocp.Problem("Reorientation", tf=ocp.free(25, 35, 40))
    vector = p.state("q", 3, initial=0, final=[np.sin(half_turn), 0, 0], bounds=(-1, 1))
    spin = p.state("w", 3, initial=0, final=0, bounds=(-0.5, 0.5))
    torque = p.control("u", 3, bounds=(-50, 50), guess=50)
    if dae:
        scalar = p.algebraic("q4", bounds=(-1, 1), guess=ocp.line(1, np.cos(half_turn)))
        p.subject_to([p.initial(scalar) == 1, p.final(scalar) == np.cos(half_turn)])
    else:
        scalar = p.state("q4", initial=1, final=np.cos(half_turn), bounds=(-1, 1))
        p.dynamics(q4=-ocp.dot(spin, vector) / 2)
    p.subject_to(ocp.sumsqr(vector) + scalar**2 == 1)
    p.dynamics(
        q=(scalar * spin + ocp.cross(vector, spin)) / 2,
        w=(torque - ocp.cross(spin, inertia * spin)) / inertia,
    )
    p.minimize(p.tf)
    return p


@entry(28.630408, "Betts; data and guess from PSOPT `reorientation`")
def reorientation_dae():
    """Turn a rigid body by 150 degrees in least time. PSOPT reports 28.63041.

    The quaternion's unit length determines its scalar part.
    """
    return _reorientation(dae=True)


@entry(28.630408, "Betts; data and guess from PSOPT `reorientation`")
def reorientation_ode():
    """The same turn with a rate for the scalar part too, so that the unit length is redundant."""
    return _reorientation(dae=False)


@entry(1.3**2 * (1.3**2 + 0.3**2) / 5, OWN, tolerance=3e-6)
def axisymmetric_slew():
    """Change a symmetric body's rates. Its spin is zero but for round-off. A closed form."""
    p, inertia = ocp.Problem("Symmetric slew", tf=5), ca.DM([1.3, 1.3, 0.7])
    rates = p.state("w", 3, initial=[1, 0.5, 0], final=[-0.3, 0.8, None])
    torque = ocp.vertcat(p.control("torque", 2), 0)
    p.dynamics(w=(torque - ocp.cross(rates, inertia * rates)) / inertia)
    p.minimize(p.integral(ocp.sumsqr(torque)))
    return p
