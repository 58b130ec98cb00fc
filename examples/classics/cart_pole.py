"""Swing a pole up on a cart with least effort (Kelly 2017)."""

import ocp

CART, BOB, LENGTH, G = 1.0, 0.3, 0.5, 9.81


def build() -> ocp.Problem:
    p = ocp.Problem("Cart-pole", tf=2)
    p.state("x", initial=0, final=1, bounds=(-2, 2), unit="m")
    theta = p.state("theta", initial=0, final=ocp.pi, unit="rad")
    v = p.state("v", initial=0, final=0, unit="m/s")
    omega = p.state("omega", initial=0, final=0, unit="rad/s")
    u = p.control("u", bounds=(-20, 20), unit="N")
    s, c = ocp.sin(theta), ocp.cos(theta)
    push = (u + BOB * s * (LENGTH * omega**2 + G * c)) / (CART + BOB * s**2)
    p.dynamics(x=v, theta=omega, v=push, omega=-(push * c + G * s) / LENGTH)
    p.minimize(p.integral(u**2))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="cart_pole.png")
