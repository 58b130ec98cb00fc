"""The problems on which speed is measured, stated once for us and for the peers."""

from collections.abc import Callable
from dataclasses import dataclass

import casadi as ca
import numpy as np

import ocp


@dataclass(frozen=True)
class Transfer:
    """Take the state from `start` to `target` in `horizon`, at least integral of `cost`.

    Without a target the end is free. The guess is a straight line with a constant control.
    """

    rates: Callable[[ca.SX, ca.SX], ca.SX]
    cost: Callable[[ca.SX, ca.SX], ca.SX]
    start: np.ndarray
    target: np.ndarray | None
    controls: int
    limits: tuple[float, float]
    idle: float = 0.0
    horizon: float = 2.0

    def problem(self, free: bool = False) -> ocp.Problem:
        """Our formulation. `free` adds a free final time and a static variable: two dense rows."""
        p = ocp.Problem(tf=ocp.free(1, 3, guess=self.horizon) if free else self.horizon)
        start = p.parameter("start", self.start)
        x = p.state("x", self.start.size, initial=start, final=self.target)
        u = p.control("u", self.controls, bounds=self.limits, guess=self.idle)
        gain = p.variable("gain", bounds=(0.5, 2), guess=1) if free else 1
        p.dynamics(x=self.rates(x, gain * u))
        p.minimize(p.integral(self.cost(x, u)) + (50 * p.tf + 100 * gain**2 if free else 0))
        return p


def cart_pole(x: ca.SX, force: ca.SX) -> ca.SX:
    """A 1 kg cart carrying 0.3 kg on a 0.5 m pole, whose angle is zero hanging down."""
    _, angle, speed, spin = ca.vertsplit(x)
    sine, cosine = ca.sin(angle), ca.cos(angle)
    push = (force + 0.3 * sine * (0.5 * spin**2 + 9.81 * cosine)) / (1 + 0.3 * sine**2)
    return ca.vertcat(speed, spin, push, -(push * cosine + 9.81 * sine) / 0.5)


def quadrotor(x: ca.SX, thrusts: ca.SX) -> ca.SX:
    """A 1 kg quadrotor: position, velocity, roll, pitch and yaw, and body rates."""
    velocity, (sr, sp, sy), (cr, cp, cy) = (
        x[3:6],
        *(ca.vertsplit(f(x[6:9])) for f in (ca.sin, ca.cos)),
    )
    spin, inertia = x[9:], ca.DM([0.01, 0.01, 0.02])
    up = ca.vertcat(cr * sp * cy + sr * sy, cr * sp * sy - sr * cy, cr * cp)
    heading = (sr * spin[1] + cr * spin[2]) / cp
    mixer = ca.sparsify(ca.DM([[0, 0.2, 0, -0.2], [-0.2, 0, 0.2, 0], [0.02, -0.02, 0.02, -0.02]]))
    return ca.vertcat(
        velocity,
        ca.sum1(thrusts) * up - ca.DM([0, 0, 9.81]),
        spin[0] + sp * heading,
        cr * spin[1] - sr * spin[2],
        heading,
        (mixer @ thrusts - ca.cross(spin, inertia * spin)) / inertia,
    )


def heated_rod(x: ca.SX, ends: ca.SX) -> ca.SX:
    """Conduction with radiative loss along a rod, whose two end temperatures are the controls."""
    padded = ca.vertcat(ends[0], x, ends[1])
    return 20 * (padded[:-2] - 2 * x + padded[2:]) - 0.1 * x**4


def hanging_masses(x: ca.SX, velocity: ca.SX) -> ca.SX:
    """Five masses on springs between a wall and a hand (Wirsching, Bock and Diehl 2006).

    The state is the positions of the masses and the hand, and then the masses' velocities.
    """
    links = ca.diff(ca.horzcat(ca.DM.zeros(3), ca.reshape(x[:18], 3, 6)), 1, 1)
    pulls = ca.horzcat(*((1 - 0.033 / ca.norm_2(a)) * a for a in ca.horzsplit(links)))
    forces = ca.diff(pulls, 1, 1) / 0.033 - ca.repmat(ca.DM([0, 0, 9.81]), 1, 5)
    return ca.vertcat(x[18:], velocity, ca.vec(forces))


def hanging_chain() -> Transfer:
    """Bring those masses back to rest, after the hand has been moved off."""
    hand, inner = np.array([1.188, 0, 0]), ca.SX.sym("inner", 15)
    forces = hanging_masses(ca.vertcat(inner, hand, np.zeros(15)), ca.DM.zeros(3))[18:]
    finder = ca.rootfinder("rest", "newton", ca.Function("forces", [inner], [forces]))
    rest = np.r_[finder(np.linspace(0, hand, 7)[1:-1].ravel()).full().ravel(), hand, np.zeros(15)]
    start = rest + np.r_[np.outer(np.arange(1, 7) / 6, [-1, 1, 1]).ravel(), np.zeros(15)]

    def cost(x: ca.SX, u: ca.SX) -> ca.SX:
        return ca.sumsqr(x - rest) + 0.1 * ca.sumsqr(u)

    return Transfer(hanging_masses, cost, start, None, 3, (-1, 1), horizon=4.0)


HOVER = 9.81 / 4
CART_POLE = Transfer(
    cart_pole, lambda x, u: u**2, np.zeros(4), np.array([1, np.pi, 0, 0]), 1, (-20, 20)
)
QUADROTOR = Transfer(
    quadrotor,
    lambda x, u: ca.sumsqr(u - HOVER) + 0.01 * ca.sumsqr(x[9:]),
    np.zeros(12),
    np.array([3.0, 2, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0]),
    4,
    (0, 4),
    HOVER,
)
ROD = Transfer(
    heated_rod,
    lambda x, u: ca.sumsqr(x - 0.5) / 100 + 1e-3 * ca.sumsqr(u),
    np.zeros(100),
    None,
    2,
    (0, 1),
    0.5,
)
# Hold the pole upright over the origin, from a push.
BALANCE = Transfer(
    cart_pole,
    lambda x, u: ca.dot(ca.DM([10, 10, 1, 1]), (x - ca.DM([0, np.pi, 0, 0])) ** 2) + 0.1 * u**2,
    np.array([0.5, np.pi - 0.4, 0, 0]),
    None,
    1,
    (-10, 10),
)
# Return to the origin, and stay there.
STATION = Transfer(
    quadrotor,
    lambda x, u: ca.dot(ca.DM(np.repeat([10, 1, 1, 0.1], 3)), x**2) + ca.sumsqr(u - HOVER),
    np.array([1.0, -1, 0.5, 0, 0, 0, 0, 0, 0.5, 0, 0, 0]),
    None,
    4,
    (0, 4),
    HOVER,
)
