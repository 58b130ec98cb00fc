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


def three_legs() -> ocp.Problem:
    """The tan that never fades, with a phase in the middle that gives up on the sun."""
    p = ocp.Problem("Bicycle in three legs")
    morning = p.phase("morning", tf=ocp.free(guess=1.3))
    noon = p.phase("noon", tf=ocp.free(guess=1.8))
    evening = p.phase("evening", tf=ocp.pi)
    for leg in morning, noon, evening:
        start, end = (0 if leg is each else None for each in (morning, evening))
        leg.state("x", initial=start, final=end)
        leg.state("y", initial=start, final=end)
        heading = ocp.pi / 2 if leg is noon else lambda t: -t
        theta = leg.control("theta", bounds=(-4, 2), guess=heading, unit="rad")  # under one turn
        leg.dynamics(x=ocp.cos(theta), y=ocp.sin(theta))
    p.link(morning, noon)
    p.link(noon, evening)
    p.maximize(sum(leg.integral(ocp.cos(leg.t + leg["theta"])) for leg in (morning, evening)))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="bicycle.png")
