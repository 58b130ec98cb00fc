"""Goddard's rocket, in the units of the COPS collection: full thrust, a singular arc, a coast."""

import ocp


def build() -> ocp.Problem:
    p = ocp.Problem("Goddard rocket", tf=ocp.free(0.01, 1, guess=1))
    h = p.state("h", initial=1, bounds=(1, None))
    v = p.state("v", initial=0, bounds=(0, None))
    m = p.state("m", initial=1, final=0.6, bounds=(0.6, 1))
    thrust = p.control("thrust", bounds=(0, 3.5), guess=1.75)
    drag = 310 * v**2 * ocp.exp(-500 * (h - 1))
    p.dynamics(h=v, v=(thrust - drag) / m - 1 / h**2, m=-2 * thrust)
    p.maximize(p.final(h))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="goddard.png")
