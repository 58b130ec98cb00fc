"""Bring a Van der Pol oscillator to rest with a bounded control."""

import ocp


def build() -> ocp.Problem:
    p = ocp.Problem("Van der Pol", tf=5)
    x1 = p.state("x1", initial=0)
    x2 = p.state("x2", initial=1)
    u = p.control("u", bounds=(-0.3, 1), guess=0)
    p.dynamics(x1=(1 - x2**2) * x1 - x2 + u, x2=x1)
    p.minimize(p.integral(x1**2 + x2**2 + u**2))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="van_der_pol.png")
