"""The brachistochrone: the slide down which a bead gets from one point to another soonest."""

import ocp


def build() -> ocp.Problem:
    p = ocp.Problem("Brachistochrone", tf=ocp.free(0.5, 10, guess=2))
    p.state("x", initial=0, final=10, unit="m")
    p.state("y", initial=10, final=5, unit="m")
    v = p.state("v", initial=0, guess=ocp.line(0, 10), unit="m/s")
    theta = p.control("theta", bounds=(0, ocp.pi), guess=1, unit="rad")
    p.dynamics(x=v * ocp.sin(theta), y=-v * ocp.cos(theta), v=9.80665 * ocp.cos(theta))
    p.minimize(p.tf)
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="brachistochrone.png")
