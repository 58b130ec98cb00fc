"""Small problems with known answers, for the tests of all the layers."""

import ocp

METHODS = ["euler", "trapezoidal", "rk4", "hermite-simpson", "radau"]


def cart(tf=1, distance=1, mass=1, **control):
    """Rest to rest, without an objective."""
    p = ocp.Problem(tf=tf)
    p.state("x", initial=0, final=distance)
    v = p.state("v", initial=0, final=0)
    p.dynamics(x=v, v=p.control("u", **control) / mass)
    return p


def gentle_cart():
    """J = 12, with u = 6 - 12 t and the costates -24 and 24 t - 12."""
    p = cart()
    p.minimize(p.integral(p["u"] ** 2))
    return p


def quick_cart():
    """tf = sqrt 3, switching from u = 2 to u = -1 at a third of it."""
    p = cart(ocp.free(), bounds=(-1, 2))
    p.minimize(p.tf)
    return p


def regulator():
    """J = tanh 1, x = cosh(1 - t) / cosh 1, and the costate is -2 u."""
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=p.parameter("start", 1)), p.control("u")
    p.dynamics(x=u)
    p.minimize(p.integral(x**2 + u**2))
    return p
