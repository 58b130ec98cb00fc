"""The mountain pass: the way between two valleys whose highest point is lowest."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ocp


@dataclass(frozen=True)
class Landscape:
    """A height above (x, y), two places in it, and a limit on each component of the velocity."""

    name: str
    height: Callable[[Any, Any], Any]
    start: tuple[float, float]
    end: tuple[float, float]
    speed: float


def camel(x: Any, y: Any) -> Any:
    return (4 - 2.1 * x**2 + x**4 / 3) * x**2 + x * y + 4 * (y**2 - 1) * y**2


def mueller_brown(x: Any, y: Any) -> Any:
    return (
        -200 * ocp.exp(-((x - 1) ** 2) - 10 * y**2)
        - 100 * ocp.exp(-(x**2) - 10 * (y - 0.5) ** 2)
        - 170 * ocp.exp(-6.5 * (x + 0.5) ** 2 + 11 * (x + 0.5) * (y - 1.5) - 6.5 * (y - 1.5) ** 2)
        + 15 * ocp.exp(0.7 * (x + 1) ** 2 + 0.6 * (x + 1) * (y - 1) + 0.7 * (y - 1) ** 2)
    )


CAMEL = Landscape("Six-hump camel", camel, (-1.5, -0.6), (0, 0.8), speed=2)
MUELLER_BROWN = Landscape(
    "Mueller-Brown", mueller_brown, (-0.558224, 1.441726), (0.623499, 0.028038), speed=4
)


def build(land: Landscape = CAMEL) -> ocp.Problem:
    p = ocp.Problem(land.name, tf=1)
    x = p.state("x", initial=land.start[0], final=land.end[0])
    y = p.state("y", initial=land.start[1], final=land.end[1])
    u = p.control("u", 2, bounds=(-land.speed, land.speed), guess=0)
    ceiling = p.variable("ceiling", guess=0)
    p.dynamics(x=u[0], y=u[1])
    p.subject_to(land.height(x, y) <= ceiling, name="below the ceiling")
    p.minimize(ceiling)
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="mountain_pass.png")
