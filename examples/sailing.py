"""Quickest courses for a boat: before the wind, across a current and round an island.

East is +x, north is +y, and angles are radians anticlockwise.
"""

from typing import Any

import ocp

CLOSEST = 2.617  # The boat cannot point further than this from dead downwind.


def polar(theta: Any) -> Any:
    """The boat's speed at an angle theta from dead downwind."""
    s = ocp.abs(theta)
    return 4.8401 + 3.0336 * s - 4.7994 * s**2 + 0.9402 * s**3 + 1.0479 * s**4 - 0.3765 * s**5


def build() -> ocp.Problem:
    """Reach a mark that lies 100 dead downwind."""
    p = ocp.Problem("Steady wind", tf=ocp.free(guess=20))
    p.state("x", initial=0, final=100)
    p.state("y", initial=0, final=0)
    theta = p.control(
        "theta", bounds=(-CLOSEST, CLOSEST), guess=lambda t: 0.3 if t < 10 else -0.3, unit="rad"
    )
    p.dynamics(x=polar(theta) * ocp.cos(theta), y=polar(theta) * ocp.sin(theta))
    p.minimize(p.tf)
    return p


def zermelo() -> ocp.Problem:
    """Steer a boat of unit speed to the origin through the current (-y, 0)."""
    p = ocp.Problem("Zermelo's current", tf=ocp.free(1, guess=5))
    p.state("x", initial=3.66, final=0)
    y = p.state("y", initial=-1.86, final=0)
    theta = p.control("theta", guess=2.67, unit="rad")
    p.dynamics(x=ocp.cos(theta) - y, y=ocp.sin(theta))
    p.minimize(p.tf)
    return p


def island() -> ocp.Problem:
    """Steer a boat of unit speed round an island, in a current (shear * y, 0)."""
    p = ocp.Problem("Island", tf=ocp.free(guess=12))
    shear = p.parameter("shear", 0)
    x = p.state("x", initial=0, final=10)
    y = p.state("y", initial=0, final=0, guess=lambda t: -3 * ocp.sin(ocp.pi * t / 12))
    theta = p.control("theta", unit="rad")
    p.dynamics(x=ocp.cos(theta) + shear * y, y=ocp.sin(theta))
    p.subject_to((x - 5) ** 2 + (y - 0.5) ** 2 >= 4, name="afloat")
    p.minimize(p.tf)
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="sailing.png")
