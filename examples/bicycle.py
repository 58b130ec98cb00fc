"""The bicycle: a round trip from sunrise to sunset that faces the sun as much as possible.

East is +x and north is +y. The sun lies in the direction (cos t, -sin t).
"""

import ocp


def build(tan_fades: bool = True) -> ocp.Problem:
    p = ocp.Problem("Bicycle", tf=ocp.pi)
    p.state("x", initial=0, final=0)
    p.state("y", initial=0, final=0)
    theta = p.control("theta", bounds=(-2 * ocp.pi, 2 * ocp.pi), guess=lambda t: -t, unit="rad")
    p.dynamics(x=ocp.cos(theta), y=ocp.sin(theta))
    sunshine = ocp.cos(p.t + theta)
    p.maximize(p.integral(sunshine if tan_fades else ocp.maximum(0, sunshine)))
    return p


def north_at_noon(t: float) -> float:
    """A guess of the heading for a tan that never fades: face the sun, except around noon."""
    return ocp.pi / 2 if abs(t - ocp.pi / 2) < 0.23 else -t


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="bicycle.png")
