"""The putt that reaches the hole most gently, for a ball that slides with Coulomb friction."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

import ocp

GRAVITY = 9.8
FRICTION = 0.07
ARRIVAL = 0.5  # The speed at the hole in the guess.


@dataclass(frozen=True)
class Green:
    """A height above x or (x, y), and where the ball and the hole lie on it."""

    name: str
    height: Callable[..., Any]
    ball: tuple[float, ...]
    hole: tuple[float, ...]


GREENS = {
    1: Green("line", lambda x: 0 * x, (0,), (20,)),
    2: Green("flat", lambda x, y: 0 * x, (0, 10), (20, 0)),
    3: Green("slope", lambda x: 0.4 * x, (0,), (20,)),
    4: Green("damped sine", lambda x: 4 * ocp.sin(2 * x) / x, (15.5,), (13.8,)),
    5: Green("plane", lambda x, y: x / 4 + y / 6, (1, 1), (10, 10)),
    6: Green("bowl", lambda x, y: ((x - 10) ** 2 + (y - 5) ** 2) / 125 - 1, (0, 0), (20, 0)),
    7: Green("ramp", lambda x, y: -0.3 * ocp.atan(y) + 0.05 * (x + y), (1, 2), (1, -2)),
}

# The duration and the first velocity of the best putt whose speed stays above 0.1, by shooting.
TRUE_PUTTS = {
    1: (7.491654, (5.239275,)),
    2: (7.929668, (4.954905, -2.477452)),
    3: (3.150631, (12.603024,)),
    4: (0.863748, (-2.743987,)),
    5: (2.827906, (6.987361, 5.923988)),
    6: (4.825229, (5.123011, -3.059084)),
    7: (3.445750, (0.727513, -3.833275)),
}


def straight_putt(green: Green) -> tuple[float, Callable[[float], Any], Callable[[float], Any]]:
    """Guess the duration, position and velocity: straight at the hole, slowing uniformly."""
    line = np.subtract(green.hole, green.ball)
    length = np.linalg.norm(line)
    climb = green.height(*green.hole) - green.height(*green.ball)
    launch = np.sqrt(ARRIVAL**2 + 2 * GRAVITY * (FRICTION * length + climb))
    duration = 2 * length / (launch + ARRIVAL)
    slowing, aim = (launch - ARRIVAL) / duration, line / length
    return (
        duration,
        lambda t: green.ball + aim * (launch - slowing * t / 2) * t,
        lambda t: aim * (launch - slowing * t),
    )


def build(green: Green = GREENS[5]) -> ocp.Problem:
    duration, position, velocity = straight_putt(green)
    p = ocp.Problem(f"Golf: {green.name}", tf=ocp.free(0.1, 20, guess=duration))
    slowest = p.parameter("slowest", 0.1, unit="m/s")
    size = len(green.ball)
    q = p.state("q", size, initial=green.ball, final=green.hole, guess=position, unit="m")
    v = p.state("v", size, guess=velocity, unit="m/s")

    curvature, slope = ca.hessian(green.height(*ca.vertsplit(q)), q)
    stretch = ocp.sqrt(1 + ocp.sumsqr(slope))
    speed_squared = ocp.sumsqr(v) + ocp.dot(slope, v) ** 2  # along the surface
    normal_force = (GRAVITY + ocp.dot(v, curvature @ v)) / stretch
    p.dynamics(q=v, v=-normal_force * (slope / stretch + FRICTION * v / ocp.sqrt(speed_squared)))

    # Friction has no direction at rest, so keep the ball moving.
    p.subject_to(speed_squared >= slowest**2, name="moving")
    p.minimize(p.final(speed_squared))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="golf.png")
