"""The hanging chain: least potential energy for a given length. Here t is a distance."""

import ocp


def build() -> ocp.Problem:
    p = ocp.Problem("Hanging chain", tf=1)
    height = p.state("height", initial=1, final=3)
    slope = p.control("slope", guess=2)
    stretch = ocp.sqrt(1 + slope**2)
    p.dynamics(height=slope)
    p.subject_to(p.integral(stretch) == 4, name="length")
    p.minimize(p.integral(height * stretch))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="hanging_chain.png")
