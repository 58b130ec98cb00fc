"""Things that roll, slide and walk."""

import casadi as ca
import numpy as np
from scipy.interpolate import splev, splprep

import ocp
from benchmarks.collection.common import FORUMS, OWN, entry


@entry(102.367515, "Dymos `mountain_car`")
def mountain_car():
    """A weak car rocks its way out of a valley in least time. IPOPT on 1000 intervals."""
    p = ocp.Problem("Mountain car", tf=ocp.free(0.05, 1e4, 500))
    summit, forwards = ocp.free(lower=0.5), ocp.free(lower=0)
    x = p.state("x", initial=-0.5, final=summit, bounds=(-1.2, 0.5), guess=ocp.line(-0.5, 0.5))
    v = p.state("v", initial=0, final=forwards, bounds=(-0.07, 0.07), guess=ocp.line(0, 0.07))
    pedal = p.control("u", bounds=(-1, 1), guess=ocp.line(0, np.sin(1)))
    p.dynamics(x=v, v=0.001 * pedal - 0.0025 * ocp.cos(3 * x))
    p.minimize(p.tf)
    return p


@entry(5551.5379, FORUMS, tolerance=1e-6)
def cyclist():
    """Climb 12 km on a limited reserve of energy.

    The speed is the root of an energy that starts at zero, and the time is guessed as one second.
    """
    mass = 80
    p = ocp.Problem("Cyclist", tf=ocp.free(guess=1))
    p.state("x", initial=0, final=12000, bounds=(0, 12000))
    kinetic = p.state("E", initial=0, bounds=(0, None))
    p.state("W", initial=20000, bounds=(0, 20000))
    power = p.control("P", bounds=(0, 1000))
    speed = ocp.sqrt(2 * kinetic / mass)
    resistance = mass * 9.81 * (0.081 + 0.004) + 0.5 * 0.7 * 1.2 * 0.4 * speed**2
    p.dynamics(x=speed, E=0.95 * power - speed * resistance, W=150 - power)
    p.minimize(p.tf)
    return p


@entry(59.287, "OptimalControlProblems.jl `truck_trailer`", tolerance=1e-2)
def truck_trailer():
    """Park a truck with two trailers.

    The reference has not converged: IPOPT finds this local optimum on 150 intervals, and 59.303
    on 100.
    """
    square = (-np.pi / 2, np.pi / 2)
    p = ocp.Problem("Truck with two trailers", tf=ocp.free())
    p.state("x", initial=0, final=0, guess=0)
    p.state("y", initial=0, final=-2, guess=0)
    truck = p.state("truck", initial=0, bounds=square, guess=0.1)
    first = p.state("first", initial=0, bounds=square, guess=0)
    second = p.state("second", initial=0, final=np.pi / 2, guess=0)
    speed = p.state("speed", bounds=(-0.2, 0.2), guess=-0.2)
    steer = p.state("steer", bounds=(-np.pi / 6, np.pi / 6), guess=0)
    push = p.control("push", bounds=(-1, 1))
    turn = p.control("turn", bounds=(-np.pi / 10, np.pi / 10))

    def tow(speed, yaw_rate, angle, hitch, length):
        """Limit a trailer's angle, and return its speed and yaw rate from those of its tractor."""
        p.subject_to([ocp.between(square[0], angle, square[1]), p.final(angle) == 0])
        cos, sin, sway = ocp.cos(angle), ocp.sin(angle), hitch * yaw_rate
        return speed * cos + sway * sin, (speed * sin - sway * cos) / length

    front, rear, yaw0 = truck - first, first - second, speed * ocp.tan(steer) / 0.4
    speed1, yaw1 = tow(speed, yaw0, front, 0.1, 1.1)
    speed2, yaw2 = tow(speed1, yaw1, rear, 0.2, 0.8)
    p.dynamics(speed=push, steer=turn, truck=yaw0, first=yaw1, second=yaw2)
    p.dynamics(x=speed2 * ocp.cos(second), y=speed2 * ocp.sin(second))
    p.minimize(p.tf + p.integral(front**2 + rear**2))
    return p


def _oval_track():
    """The track's length, and a table of its curvature, from a quintic spline through it.

    Points of the plane are complex numbers.
    """
    pieces, position, direction, length = [[0j]], 0j, 1 + 0j, 0.0
    for straight, radius in ((150, 50), (100, 90), (300, 50), (100, 90), (155, 0)):
        pieces.append(position + direction * np.arange(5, straight - 1, 5))
        position += direction * straight
        length = length + straight + radius * np.pi / 2
        if radius:  # a quarter circle to the left
            centre = position + 1j * direction * radius
            spoke = position - centre
            pieces.append(centre + spoke * np.exp(0.5j * np.pi * np.arange(0, 99, 10) / 99))
            position, direction = centre + 1j * spoke, 1j * direction
    points, s = np.concatenate(pieces), np.linspace(0, 1, 1001)
    spline = splprep([points.real, points.imag], s=0, k=5)[0]
    (x1, y1), (x2, y2) = splev(s, spline, der=1), splev(s, spline, der=2)
    return length, ocp.table(s * length, (x1 * y2 - y1 * x2) / np.hypot(x1, y1) ** 3)


@entry(22.2657, "Dymos `racecar`", tolerance=1e-2)
def racecar():
    """The fastest flying lap of an oval. The independent variable is the distance along it.

    The reference has not converged: it is that of Dymos on 50 segments, and fine meshes give about
    22.333.
    """
    length, curvature = _oval_track()
    p = ocp.Problem("Race car", tf=length)
    clock = p.state("clock", initial=0, bounds=(0, None), guess=ocp.line(0, 100))
    offset = p.state("n", bounds=(-4, 4), guess=0)
    v = p.state("v", guess=20)
    others = [p.state(name, guess=0) for name in ("heading", "slip", "spin", "ax", "ay")]
    heading, slip, yaw_rate, ax, ay = others
    steer = p.control("steer", guess=0)
    pedal = p.control("thrust", guess=0.1)

    mass, to_front, to_rear, half_track, friction = 800, 1.8, 1.6, 0.73, 1.68
    weight, wheelbase, downforce = 9.8 * mass, to_front + to_rear, 0.5 * 1.2 * 4 * v**2
    braking = ocp.maximum(-pedal, 0)
    pitching = mass * 0.3 * ax / 4
    rolling = mass * 0.15 * ay / (4 * half_track)

    def axle(moment, traction, arm, angle):
        """Keep both tyres within their friction circles, and return their lateral force."""
        lateral = 0
        for side in (1, -1):
            load = moment / wheelbase + side * rolling
            cornering = 44 * (slip + angle + yaw_rate * (arm - side * slip * half_track) / v)
            p.subject_to((traction / (friction * load)) ** 2 + (cornering / friction) ** 2 <= 1)
            lateral += load * cornering
        return lateral

    front_traction = -weight / 2 * 0.62 * braking
    rear_traction = weight / 2 * (pedal + 0.62 * braking)
    front_moment = (weight * to_rear + downforce * (wheelbase - 1.6)) / 2 - pitching
    rear_moment = (weight * to_front + downforce * 1.6) / 2 + pitching
    front = axle(front_moment, front_traction, -to_front, steer)
    rear = axle(rear_moment, rear_traction, to_rear, 0)
    traction = 2 * (front_traction + rear_traction)
    p.subject_to(v * traction <= 960e3)

    drag = 0.5 * 1.2 * 2 * v**2
    v_rate = (traction - steer * front - drag) / mass - yaw_rate * v * slip
    lateral = (2 * steer * front_traction + front + rear) / mass
    slip_rate = yaw_rate - (v_rate * slip + lateral) / v
    kappa = curvature(p.t)
    dt = (1 - offset * kappa) / (v * ocp.cos(heading - slip))  # per unit of distance
    p.dynamics(
        clock=dt,
        n=dt * v * ocp.sin(heading - slip),
        heading=dt * yaw_rate - kappa,
        v=dt * v_rate,
        slip=dt * slip_rate,
        spin=dt * (to_front * front - to_rear * rear) / 450,
        ax=dt * (v_rate + yaw_rate * v * slip - ax) / 0.2,
        ay=dt * (yaw_rate * v - v * slip_rate - v_rate * slip - ay) / 0.2,
    )
    p.subject_to([p.final(each) == p.initial(each) for each in (offset, v, *others)])
    p.minimize(p.final(clock))
    return p


@entry(2.1142172, "Driessen and Sadegh; data and guess from PSOPT `coulomb`")
def coulomb_friction():
    """Bring two sprung masses to rest quickly, against dry friction. IPOPT on 1500 intervals."""
    stiffness, masses = ca.DM([[-1.8, 0.85], [0.85, -0.85]]), ca.DM([1.1, 1.2])
    p = ocp.Problem("Coulomb friction", tf=ocp.free(1.8, 4, 4))
    position = p.state("q", 2, initial=0, final=[1, 2], bounds=(-2, 2))
    velocity = p.state("v", 2, initial=[-1, -2], final=0, bounds=(-20, 20))
    force = p.control("u", 2, bounds=(-4, 4), guess=0)
    p.dynamics(q=velocity, v=(stiffness @ position - ocp.tanh(velocity / 0.01) + force) / masses)
    p.minimize(p.tf)
    return p


@entry(469.65012, "Kelly; data and guess from OptimTraj `fiveLinkBiped`")
def biped():
    """A periodic gait of five links, with least squared torque. IPOPT on 150 intervals.

    The links are the stance shin and thigh, the torso, and the swing thigh and shin. With J the
    Jacobian of a link's centre, Lagrange's equations have the mass matrix diag(I) + sum(m J' J).
    At the heel strike the legs trade places, and the generalised momentum carries over.
    """
    masses, inertias = [3.2, 6.8, 20, 6.8, 3.2], ca.DM([0.93, 1.08, 2.22, 1.08, 0.93])
    start, period, mirror = np.array([-0.3, 0.7, 0, -0.5, -0.6]), 0.7, [4, 3, 2, 1, 0]
    p = ocp.Problem("Biped", tf=period)
    q = p.state("q", 5, bounds=(-np.pi / 2, np.pi / 2), guess=ocp.line(start, start[mirror]))
    w = p.state("w", 5, bounds=(-10, 10), guess=(start[mirror] - start) / period)
    torque = p.control("u", 4, bounds=(-100, 100), guess=0)

    shin, thigh, torso, swing_thigh, swing_shin = (
        ocp.vertcat(-ocp.sin(angle), ocp.cos(angle)) for angle in ca.vertsplit(q)
    )
    hip = 0.4 * (shin + thigh)
    centres = [
        0.272 * shin,
        hip - 0.163 * thigh,
        hip + 0.425 * torso,
        hip - 0.163 * swing_thigh,
        hip - 0.4 * swing_thigh - 0.128 * swing_shin,
    ]
    jacobians = [ca.jacobian(centre, q) for centre in centres]
    translation, bias, momentum = 0, 0, inertias * p.final(w[mirror])
    for mass, J, mirrored in zip(masses, jacobians, jacobians[::-1], strict=True):
        translation += mass * J.T @ J
        bias += mass * J.T @ (ca.jtimes(J @ w, q, w) + ca.DM([0, 9.81]))
        vx, vy = ca.vertsplit(p.final(mirrored @ w))
        momentum += mass * (p.initial(J[0, :].T) * vx + p.initial(J[1, :].T) * vy)
    M = ca.diag(inertias) + translation
    p.dynamics(q=w, w=ca.solve(M, ocp.vertcat(0, torque) - ocp.vertcat(torque, 0) - bias))
    p.subject_to([p.initial(q) == p.final(q[mirror]), p.initial(M @ w) == momentum])
    foot = hip - 0.4 * (swing_thigh + swing_shin)
    lifting = ca.jtimes(foot[1], q, w)
    p.subject_to([p.final(foot) == ca.DM([0.5, 0]), p.initial(lifting) >= 0, p.final(lifting) <= 0])
    p.subject_to([q[0] <= q[1], q[4] <= q[3]])  # knees bend one way
    p.minimize(p.integral(ocp.sumsqr(torque)))
    return p


@entry(41.99, OWN, tolerance=2e-4)
def friction_ellipse_lap():
    """The quickest lap of a single-track car, with distance as the independent variable.

    IPOPT gives 42.1935 on 150 steps and 42.0398 on 600, and converges at first order.
    """
    length, mass, to_front, to_rear = 1200, 1200, 1.3, 1.4
    p, names = ocp.Problem("Lap", tf=length), ["offset", "heading", "vx", "vy", "yaw", "wheel"]
    limits = [-4, -1, 5, -10, -2, -0.5], [4, 1, 90, 10, 2, 0.5]
    x = p.state(names, bounds=limits, guess=[0, 0, 15, 0, 0, 0])
    offset, heading, vx, vy, yaw, wheel = ocp.split(x)
    controls = p.control(["steer", "drive", "brake"], bounds=([-1, 0, 0], [1, 10, 20]))
    steer, drive, brake = ocp.split(controls)
    lap = 2 * np.pi * p.t / length
    waves = 2.5 * ocp.cos(2 * lap) + 3 * ocp.sin(3 * lap) + 2 * ocp.cos(7 * lap)
    curvature = 2 * np.pi / length * (1 + waves)

    def axle(push, slip, stiffness, share):
        """The forces along and across the tyres, which must lie within an ellipse."""
        load = 9.81 * mass * share / (to_front + to_rear)
        grip = 1.2 * ocp.sin(1.5 * ocp.atan(stiffness * slip))
        p.subject_to((push / (1.3 * load)) ** 2 + (grip / 1.15) ** 2 <= 1)
        return ocp.vertcat(push, load * grip)

    def turned(angle, a):
        cos, sin = ocp.cos(angle), ocp.sin(angle)
        return ocp.vertcat(cos * a[0] - sin * a[1], sin * a[0] + cos * a[1])

    slip = wheel - ocp.atan((vy + to_front * yaw) / vx)
    front = turned(wheel, axle(-600 * brake, slip, 10, to_rear))
    rear = axle(1000 * drive - 400 * brake, -ocp.atan((vy - to_rear * yaw) / vx), 12, to_front)
    along, across = ocp.split(turned(heading, [vx, vy]))
    pace = (1 - offset * curvature) / along
    p.dynamics(
        offset=pace * across,
        heading=pace * yaw - curvature,
        vx=pace * ((front[0] + rear[0] - vx**2 / 2) / mass + vy * yaw),
        vy=pace * ((front[1] + rear[1]) / mass - vx * yaw),
        yaw=pace * (to_front * front[1] - to_rear * rear[1]) / 1800,
        wheel=pace * steer,
    )
    p.subject_to(drive * vx <= 250, name="power")
    p.periodic()
    p.minimize(p.integral(pace))
    return p
