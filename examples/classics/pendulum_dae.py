"""Betts's pendulum, in Cartesian coordinates: an index-1 differential-algebraic system."""

import ocp

G = 9.81


def build() -> ocp.Problem:
    p = ocp.Problem("Pendulum DAE", tf=3)
    x = p.state("x", initial=1, final=0, bounds=(-5, 5))
    y = p.state("y", initial=0, bounds=(-5, 5), guess=ocp.line(0, -1))
    vx = p.state("vx", initial=0, final=0, bounds=(-5, 5))
    vy = p.state("vy", initial=0, bounds=(-5, 5))
    z = p.algebraic("z", bounds=(-1, 15), guess=0)
    u = p.control("u")
    p.dynamics(x=vx, y=vy, vx=-2 * z * x + u * y, vy=-G - 2 * z * y - u * x)
    p.subject_to(vx**2 + vy**2 - 2 * z - G * y == 0, name="rod")
    p.minimize(p.integral(u**2))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="pendulum_dae.png")
