"""The robot arm of the COPS collection: a quickest move, with three bang-bang controls."""

import ocp
from ocp import pi


def build() -> ocp.Problem:
    p = ocp.Problem("Robot arm", tf=ocp.free(0.1, 50, guess=1))
    rho = p.state("rho", initial=4.5, final=4.5, bounds=(0, 5))
    p.state("theta", initial=0, final=2 * pi / 3, bounds=(-pi, pi), unit="rad")
    phi = p.state("phi", initial=pi / 4, final=pi / 4, bounds=(0, pi), unit="rad")
    rates = p.state("rates", 3, initial=0, final=0)
    u = p.control("u", 3, bounds=(-1, 1))
    inertia = ((5 - rho) ** 3 + rho**3) / 3
    p.dynamics(rho=rates[0], theta=rates[1], phi=rates[2])
    p.dynamics(rates=[u[0] / 5, u[1] / (inertia * ocp.sin(phi) ** 2), u[2] / inertia])
    p.minimize(p.tf)
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="robot_arm.png")
