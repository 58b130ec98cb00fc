"""The hang glider of the COPS collection: fly as far as possible through one thermal."""

import ocp


def build() -> ocp.Problem:
    p = ocp.Problem("Hang glider", tf=ocp.free(1, 200, guess=100))
    x = p.state("x", initial=0, bounds=(0, None), guess=ocp.line(0, 1250), unit="m")
    p.state("y", initial=1000, final=900, unit="m")
    vx = p.state("vx", initial=13.23, final=13.23, bounds=(0, None), unit="m/s")
    vy = p.state("vy", initial=-1.288, final=-1.288, unit="m/s")
    lift = p.control("cL", bounds=(0, 1.4), guess=0.7)
    s = (x / 100 - 2.5) ** 2
    w = vy - 2.5 * (1 - s) * ocp.exp(-s)  # the climb rate through the air
    drag = 0.034 + 0.069662 * lift**2
    factor = 1.13 * 14 * ocp.sqrt(vx**2 + w**2) / (2 * 100)
    p.dynamics(
        x=vx, y=vy, vx=-factor * (lift * w + drag * vx), vy=factor * (lift * vx - drag * w) - 9.81
    )
    p.maximize(p.final(x))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="hang_glider.png")
