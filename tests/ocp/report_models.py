"""Small problems for the tests of plots, summaries, checks and messages."""

import warnings

import ocp

METHODS = ["euler", "trapezoidal", "rk4", "hermite-simpson", "radau"]
AWKWARD = "_a$\\frac{$<b>[red]&"


def cart(tf=1, push=None, speed=None):
    """From rest at 0 to rest at 1. With tf = 1 and no bounds, u = 6 - 12 t and J = 12."""
    p = ocp.Problem("Cart", tf=tf)
    p.state("x", initial=0, final=1, unit="m")
    v = p.state("v", initial=0, final=0, bounds=speed, unit="m/s")
    u = p.control("u", bounds=push)
    p.dynamics(x=v, v=u)
    p.minimize(p.integral(u**2))
    return p


def scalar(rate, initial=1, tf=1, push=None, **state):
    """x' = rate(x, u, t), minimising the integral of x^2 + u^2."""
    p = ocp.Problem(tf=tf)
    x, u = p.state("x", initial=initial, **state), p.control("u", bounds=push)
    p.dynamics(x=rate(x, u, p.t))
    p.minimize(p.integral(x**2 + u**2))
    return p


def relay(push=None):
    """x' = u and then x' = 2 w, from 0 to 6 with a jump of 1 between: u = 1, w = 2 and J = 5."""
    p = ocp.Problem("Relay")
    a, b = p.phase("out", tf=1), p.phase("home", tf=2)
    a.state("x", initial=0)
    b.state("x", final=6)
    u, w = a.control("u", bounds=push), b.control("w", bounds=push)
    a.dynamics(x=u)
    b.dynamics(x=2 * w)
    p.link(a, b, jumps={"x": 1})
    p.minimize(a.integral(u**2) + b.integral(w**2))
    return p


def awkward(size=2):
    """Every name and unit is one that some markup would misread."""
    p = ocp.Problem(AWKWARD, tf=1)
    x = p.state(AWKWARD, size, initial=list(range(size)), unit="$^$")
    u = p.control("u\x1b[2J")
    p.dynamics({AWKWARD: u - x})
    p.minimize(p.integral(u**2 + ocp.sumsqr(x)))
    return p


def quietly(problem, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocp.SolveWarning)
        return problem.solve(**options)
