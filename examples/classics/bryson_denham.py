"""Bryson and Denham's problem: turn a mass round with least effort before it hits a wall."""

import ocp


def build() -> ocp.Problem:
    p = ocp.Problem("Bryson-Denham", tf=1)
    p.state("x", initial=0, final=0, bounds=(None, 1 / 9))
    v = p.state("v", initial=1, final=-1)
    u = p.control("u")
    p.dynamics(x=v, v=u)
    p.minimize(p.integral(u**2 / 2))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="bryson_denham.png")
