"""Small problems with known answers, for the tests of sweeps, files and sensitivities."""

import ocp


def cart(tf=1, **control):
    """Rest to rest over `distance`: the least effort is 12 distance^2 / tf^3."""
    p = ocp.Problem("cart", tf=tf)
    p.state("x", initial=0, final=p.parameter("distance", 1), unit="m")
    v = p.state("v", initial=0, final=0)
    limit = p.parameter("limit", 100)
    u = p.control("u", bounds=(-limit, limit), **control)
    p.dynamics(x=v, v=u)
    p.minimize(p.integral(u**2))
    return p


def sailing():
    """Dead downwind is slow, so the boat gybes. Each split of the steps is a local optimum."""
    p = ocp.Problem(tf=ocp.free(guess=20))
    p.state("x", initial=0, final=100)
    p.state("y", initial=0, final=0)
    theta = p.control("theta", bounds=(-2.617, 2.617))
    s = ocp.abs(theta)
    speed = 4.8401 + 3.0336 * s - 4.7994 * s**2 + 0.9402 * s**3 + 1.0479 * s**4 - 0.3765 * s**5
    p.dynamics(x=speed * ocp.cos(theta), y=speed * ocp.sin(theta))
    p.minimize(p.tf)
    return p


def island(offset=0.5):
    """Unit speed past a disc of radius 2."""
    p = ocp.Problem(tf=ocp.free(guess=12))
    x = p.state("x", initial=0, final=10)
    y = p.state("y", initial=0, final=0)
    theta = p.control("theta")
    p.dynamics(x=ocp.cos(theta), y=ocp.sin(theta))
    p.subject_to((x - 5) ** 2 + (y - offset) ** 2 >= 4)
    p.minimize(p.tf)
    return p


def relay():
    """Two phases, with a vector state, a variable, a vector parameter and a maximised objective."""
    p = ocp.Problem("relay")
    target, gain = p.parameter("target", [1, 2]), p.variable("gain", bounds=(0.1, 5), unit="1/s")
    a, b = p.phase("out", t0=0, tf=ocp.free(guess=1)), p.phase("back", tf=3)
    cost = (gain - 1) ** 2
    for phase, final in ((a, target), (b, [0, 0])):
        q = phase.state("q", 2, initial=[0, 0] if phase is a else None, final=final, unit="m")
        u = phase.control("u" if phase is a else "w", 2, bounds=(-3, 3))
        phase.dynamics(q=gain * u - q / 2)
        cost += phase.integral(ocp.sumsqr(u))
    p.link(a, b)
    p.maximize(-cost)
    return p
