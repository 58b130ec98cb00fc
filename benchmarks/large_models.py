"""Five models with many states or costly functions, stated once for us and for the peer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import fsolve

import ocp

FREE = np.nan  # in place of a final value


@dataclass(frozen=True)
class Plant:
    """A model, with the mesh on which it is timed.

    Attributes
    ----------
    dynamics
        Makes the function (x, u) -> rates. That is part of what is timed.
    horizon
        Without a `cost` it is to be least, and this is the guess for each leg.
    gates
        Points that the first three states must pass within `RADIUS`, each of which ends a leg.
    sizes
        Of the states and the controls, by which the peer is scaled. We are not told them.
    """

    dynamics: Callable[[], Callable[[Any, Any], Any]]
    cost: Callable[[Any, Any], Any] | None
    start: np.ndarray
    end: np.ndarray
    states: tuple[np.ndarray, np.ndarray]
    controls: tuple[np.ndarray, np.ndarray]
    idle: np.ndarray
    horizon: float
    method: str
    intervals: int
    gates: tuple[list[float], ...] = ()
    sizes: tuple[Any, Any] = 1.0, 1.0

    def waypoints(self) -> list[np.ndarray]:
        """The guess of the states is a straight line between these."""
        passed = [np.r_[each, self.start[3:]] for each in self.gates]
        return [self.start, *passed, np.where(np.isnan(self.end), self.start, self.end)]

    def problem(self) -> ocp.Problem:
        p, rates, way, last = ocp.Problem(), self.dynamics(), self.waypoints(), None
        for k in range(len(way) - 1):
            duration = self.horizon if self.cost else ocp.free(guess=self.horizon)
            leg = p.phase(f"leg{k}", duration=duration)
            final = [None if np.isnan(each) else each for each in self.end]
            x = leg.state(
                "x",
                self.start.size,
                initial=None if k else self.start,
                final=final if k == len(self.gates) else None,
                bounds=self.states,
                guess=ocp.line(way[k], way[k + 1]),
            )
            u = leg.control("u", self.idle.size, bounds=self.controls, guess=self.idle)
            leg.dynamics(x=rates(x, u))
            if last:
                p.link(last, leg)
                p.subject_to(ocp.sumsqr(last.final(last["x"][:3]) - way[k][:3]) <= RADIUS**2)
            last = leg
        p.minimize(last.integral(self.cost(x, u)) if self.cost else last.tf)
        return p


def _within(limits) -> tuple[np.ndarray, np.ndarray]:
    return -np.array(limits, float), np.array(limits, float)


def _column(x, reflux):
    """The binary column of Hahn and Edgar (2002): a condenser, 30 trays and a reboiler."""
    liquid, vapour = 0.2 * reflux, 0.2 * reflux + 0.2
    y = 1.6 * x / (1 + 0.6 * x)
    falling = (liquid + ca.DM(0.4 * (np.arange(31) >= 16))) * x[:-1]
    feed = ca.DM(0.2 * (np.arange(1, 31) == 16))
    trays = falling[:-1] - falling[1:] + feed - vapour * (y[1:-1] - y[2:])
    reboiler = falling[-1] - 0.2 * x[-1] - vapour * y[-1]
    return ca.vertcat(vapour * (y[1] - x[0]) / 0.5, trays / 0.25, reboiler)


COLUMN = Plant(
    lambda: _column,
    lambda x, u: 1000 * (x[0] - 0.895814) ** 2 + (u - 2) ** 2,
    start=fsolve(lambda x: _column(ca.DM(x), 3).full().ravel(), np.linspace(0.93, 0.07, 32)),
    end=np.full(32, FREE),
    states=(np.zeros(32), np.ones(32)),
    controls=(np.array([1.0]), np.array([5.0])),
    idle=np.array([3.0]),
    horizon=50,
    method="radau",
    intervals=60,
)

CELLS = 60


def _tube(x, jacket):
    """The concentration and the temperature along a cooled tube, by the method of lines."""

    def transport(inlet, values):
        flux = ca.diff(ca.vertcat(inlet, values, values[-1])) * CELLS
        return 0.01 * CELLS * ca.diff(flux) - flux[:-1]

    c, temperature = x[:CELLS], x[CELLS:]
    reaction = c * ca.exp(16.6 * (1 - 340 / temperature))
    heating = 85 * reaction + 2 * (jacket - temperature)
    return ca.vertcat(transport(1, c) - reaction, transport(340, temperature) + heating)


REACTOR = Plant(
    lambda: _tube,
    lambda x, u: x[CELLS - 1] + 1e-5 * (u - 340) ** 2,
    start=np.repeat([0.0, 340.0], CELLS),
    end=np.full(2 * CELLS, FREE),
    states=(np.full(2 * CELLS, -np.inf), np.repeat([np.inf, 390], CELLS)),
    controls=(np.array([280.0]), np.array([400.0])),
    idle=np.array([340.0]),
    horizon=3,
    method="radau",
    intervals=30,
    sizes=(np.repeat([1.0, 100.0], CELLS), 100.0),
)

# A UR5's length, offset and twist in right angles, and a mass and an inertia, for each link.
LINKS = [
    (0, 0.089, 1, 3.7, 0.01),
    (-0.425, 0, 0, 8.4, 0.13),
    (-0.392, 0, 0, 2.3, 0.03),
    (0, 0.109, 1, 1.2, 0.003),
    (0, 0.095, -1, 1.2, 0.003),
    (0, 0.082, 0, 2.2, 0.004),
]
ROTORS = ca.DM([0.5, 0.5, 0.5, 0.1, 0.1, 0.1])


def _torques(q, v, a):
    """Inverse dynamics by the recursive Newton-Euler method."""
    axis, loads = ca.DM([0, 0, 1]), []
    spin, spin_up, origin = ca.SX(3, 1), ca.SX(3, 1), 9.81 * axis
    for i, (length, offset, sine, mass, inertia) in enumerate(LINKS):
        c, s, cosine = ca.cos(q[i]), ca.sin(q[i]), 1 - abs(sine)
        rows = [[c, -s * cosine, s * sine], [s, c * cosine, -c * sine], [0, sine, cosine]]
        turn, reach = ca.blockcat(rows), ca.DM([length, offset * sine, offset * cosine])
        spin_up = turn.T @ (spin_up + axis * a[i] + ca.cross(spin, axis * v[i]))
        spin = turn.T @ (spin + axis * v[i])
        relative = ca.cross(spin_up, reach) + ca.cross(spin, ca.cross(spin, reach))
        origin = turn.T @ origin + relative
        loads.append((turn, reach, mass * (origin - relative / 2), inertia * spin_up))
    force, moment, torques = ca.SX(3, 1), ca.SX(3, 1), []
    for turn, reach, push, twist in reversed(loads):
        moment = turn @ (moment + ca.cross(reach, force + push / 2) + twist)
        force = turn @ (force + push)
        torques.insert(0, moment[2])
    return ca.vertcat(*torques) + ROTORS * a


def _arm(x, torque):
    a = ca.SX.sym("a", 6)
    needed = _torques(x[:6], x[6:], a)
    bias = ca.substitute(needed, a, ca.SX.zeros(6))
    return ca.vertcat(x[6:], ocp.linsolve(ca.jacobian(needed, a), torque - bias))


ARM = Plant(
    lambda: _arm,
    None,
    start=np.r_[0, -0.5, 0.5, -1, 0, 0, np.zeros(6)],
    end=np.r_[2.5, -1.8, 1.5, 0.5, 1.5, 2, np.zeros(6)],
    states=_within([np.inf] * 12),
    controls=_within([150, 150, 150, 28, 28, 28]),
    idle=np.zeros(6),
    horizon=1,
    method="rk4",
    intervals=40,
    sizes=(np.repeat([1.0, 10.0], 6), np.repeat([150.0, 28.0], 3)),
)

RADIUS = 0.3


def _quadrotor(x, thrusts):
    """Position, velocity, a quaternion and the body rates."""
    v, scalar, vector, spin = x[3:6], x[6], x[7:10], x[10:]
    arm, inertia, z = 0.15 / 2**0.5, ca.DM([0.005, 0.005, 0.009]), ca.DM([0, 0, 1])
    mixer = ca.DM([[arm, -arm, -arm, arm], [-arm, -arm, arm, arm], [0.02, -0.02, 0.02, -0.02]])
    up = z + 2 * ca.cross(vector, ca.cross(vector, z) + scalar * z)
    return ca.vertcat(
        v,
        ca.sum1(thrusts) * up - 9.81 * z - 0.3 * v,
        -ca.dot(vector, spin) / 2,
        (scalar * spin + ca.cross(vector, spin)) / 2,
        (mixer @ thrusts - ca.cross(spin, inertia * spin)) / inertia,
    )


GATES = Plant(
    lambda: _quadrotor,
    None,
    start=np.r_[0, 0, 1, 0, 0, 0, 1, np.zeros(6)],
    end=np.r_[0, -2, 1, 0, 0, 0, np.full(7, FREE)],
    states=_within([np.inf] * 10 + [10] * 3),
    controls=(np.zeros(4), np.full(4, 7.0)),
    idle=np.full(4, 2.45),
    horizon=1,
    method="rk4",
    intervals=20,
    gates=([5, 2, 2], [8, -3, 1.5], [3, -6, 3]),
)


def _network():
    """A point mass, and a force on it from two layers of 64 neurons."""
    random, x, u = np.random.default_rng(0), ca.MX.sym("x", 4), ca.MX.sym("u", 2)
    layer = ca.vertcat(x, u)
    for width in (6, 64):
        weights = ca.DM(random.normal(size=(64, width)) / width**0.5)
        layer = ca.tanh(weights @ layer + 0.1 * random.normal(size=64))
    force = ca.DM(random.normal(size=(2, 64)) / 8) @ layer
    return ca.Function("network", [x, u], [ca.vertcat(x[2:], u + force)])


NETWORK = Plant(
    _network,
    lambda x, u: ca.sumsqr(x) + ca.sumsqr(u),
    start=np.array([1.0, -1, 0, 0]),
    end=np.zeros(4),
    states=_within([np.inf] * 4),
    controls=_within([1, 1]),
    idle=np.zeros(2),
    horizon=3,
    method="rk4",
    intervals=40,
)

PLANTS = {"column": COLUMN, "reactor": REACTOR, "arm": ARM, "gates": GATES, "network": NETWORK}


def regulators(count: int) -> ocp.Problem:
    """So many scalar regulators, which have nothing to do with each other."""
    p = ocp.Problem(tf=2)
    x = p.state("x", count, initial=1 + np.arange(count) / count)
    u = p.control("u", count, bounds=(-1, 1))
    p.dynamics(x=u)
    p.minimize(p.integral(ocp.sumsqr(x) + ocp.sumsqr(u)))
    return p


def polygon(sides: int) -> ocp.Problem:
    """A regulator whose control stays in a polygon. Five sides can bind, and the rest cannot."""
    p, angles = ocp.Problem(tf=3), 2 * np.pi * (np.arange(sides) + 0.3) / sides
    x, u = p.state("x", 2, initial=[3, 0]), p.control("u", 2)
    p.dynamics(x=u + 0.3 * ocp.vertcat(-x[1], x[0]))
    distances = np.where(np.arange(sides) % (sides // 5), 1.5, 1.0)
    p.subject_to(np.c_[np.cos(angles), np.sin(angles)] @ u <= distances)
    p.minimize(p.integral(ocp.sumsqr(x) + ocp.sumsqr(u)))
    return p
