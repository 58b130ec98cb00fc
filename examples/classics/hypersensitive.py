"""A hypersensitive problem: all the action is in two thin layers at the ends of a long horizon."""

import ocp


def build() -> ocp.Problem:
    p = ocp.Problem("Hypersensitive", tf=10_000)
    x = p.state("x", initial=1, final=1.5)
    u = p.control("u")
    p.dynamics(x=-(x**3) + u)
    p.minimize(p.integral((x**2 + u**2) / 2))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="hypersensitive.png")
