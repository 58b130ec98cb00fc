"""Problems that several tests share, as each new one costs a build."""

import os
import shutil

import numpy as np
import pytest

import ocp

needs_compiler = pytest.mark.skipif(
    not (os.environ.get("CC") or shutil.which("cc")), reason="there is no C compiler"
)
ALONE = {"max_iterations": 1000}  # with a limit, the Python solver never helps
MESH = {"method": "rk4", "intervals": 20}
EDGES = np.linspace(0, 1, 14) ** 1.3
READINGS = np.array([0.7, 0.5, 0.6, 0.2, 0])


def pendulum():
    """Held upright, at a limited speed. It cannot be stopped in time from 0.9 at 0.9 a second."""
    p = ocp.Problem(tf=2)
    bounds = [-np.inf, -1], [np.inf, 1]
    x = p.state("x", 2, initial=p.parameter("start", [0.4, 0]), bounds=bounds)
    u = p.control("u", bounds=(p.parameter("least", -1), 1))
    p.dynamics(x=[x[1], 2 * ocp.sin(x[0]) + u])
    p.subject_to(x[0] ** 2 <= 1, name="tilt")
    p.minimize(
        p.integral(ocp.sumsqr(x) + 0.1 * u**2 + p.parameter("drain", 0) * ocp.log(x[0] + 0.8))
    )
    return p


def everything(names=("x", "v", "u", "gain"), title=None, unit=None):
    """Each thing that couples distant nodes, with a table, an algebraic variable and time."""
    p = ocp.Problem(title, t0=0.5, tf=ocp.free(1, 6, guess=3))
    x = p.state(names[0], initial=ocp.free(-0.2, 0.2), unit=unit)
    v = p.state(names[1], initial=p.parameter("speed", 0.1), final=0.3, bounds=(None, 0.8))
    u = p.control(names[2], bounds=(-2, 2), guess=lambda t: 1 - t / 3)
    gain, z = p.variable(names[3], bounds=(0.5, 1.2)), p.algebraic("z")
    drag = ocp.table([-2, -1, 0, 1, 2], [-1.5, -0.4, 0, 0.4, 1.5], name=title or "drag")
    p.dynamics({names[0]: v, names[1]: gain * u - z + 0.1 * ocp.sin(p.t)})
    p.subject_to(z + 0.1 * z**3 == drag(v), name="drag")
    p.subject_to(u * (1 + v) <= 1.7, name="power")
    p.subject_to(p.integral(u**2) <= 1.3, name="energy")
    p.subject_to(p.final(x) - p.initial(x) == 1.5, name="distance")
    p.subject_to(p.final(u) >= -0.3, name="gentle")
    p.subject_to(p.initial(x) + gain**2 <= 1.5, name="trade")
    p.maximize(p.final(x) - p.tf - 0.1 * p.integral(u**2 + p.final(x) * v**2) - p.initial(x) ** 2)
    return p


def scheduled():
    """Two periods, a change, delays, samples, a preview, and soft and jumping limits, in a DAE."""
    p = ocp.Problem(tf=2)
    x, v = p.state("x", initial=p.parameter("now", 1)), p.state("v", initial=0)
    u, w = p.control("u", bounds=(-2, 2), hold=0.5), p.control("w", hold=0.25)
    z, move = p.algebraic("z", guess=0.5), p.change(u, p.parameter("last", 0.3))
    path = ocp.table([0, 1, 2], p.parameter("path", [[1, 0], [0, -1], [0.5, 0]]), "linear")
    p.dynamics(x=v + 0.1 * p.delay(w, 0.5, before=0.2), v=u - z - 0.1 * p.delay(x, 0.25))
    p.subject_to([z + z**3 == x, move + v >= -1.5, x >= ocp.where(p.t < 0.5, 0.9, -5)])
    p.subject_to(v >= -0.6, penalty=0.3)
    p.subject_to(p.at(1, x) <= 0.5, name="halfway")
    misfit = p.misfit(z, [0, 0.5, 0.5, 1.25, 2], p.parameter("seen", READINGS), sigma=0.3)
    running = ocp.sumsqr(ocp.vertcat(x, v) - path(p.t)) + 0.1 * (w**2 + move**2)
    p.minimize(p.integral(running) + ocp.log(1 + misfit) + p.misfit(v, [1, 2], [0, 0]))
    return p
