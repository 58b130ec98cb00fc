"""The Numba interpreter gives CasADi's results, and is loaded only where it pays."""

import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

from discretize.vectorize import interpreter
from discretize.vectorize.batch import Batch, Program
from examples.classics import cart_pole, time_to_climb


def test_every_operation_agrees_inside_its_domain_and_outside():
    x, c = ca.SX.sym("x", 2), ca.SX.sym("shared")
    a, b = ca.vertsplit(x)
    unary = "exp log sqrt sin cos tan tanh asin acos atan fabs sign logic_not"
    values = [getattr(ca, name)(a) for name in unary.split()]
    values += [getattr(ca, name)(a, b) for name in ("power", "atan2", "fmin", "fmax", "lt", "le")]
    values += [
        1 / a,
        2 * a,
        (a * b + c) ** 2,
        a**2.5,
        -b,
        a / b,
        ca.if_else(a > c, ca.log(a), b),
        a,
        3,
    ]
    program = Program.of([x, c], [ca.vertcat(*values), ca.sin(ca.sin(a) * a) - a])
    assert interpreter.supports(program.tape)
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (interpreter.LANES + 19, 2))
    points[:3] = [[0, 0], [1, 1], [0, -1]]
    inputs = [points, np.array([0.3])]
    batch = Batch(program, inputs, [np.zeros((len(points), width)) for width in program.widths])
    batch.compile(interpreter)
    batch.run()
    assert isinstance(batch._runner, interpreter.CompiledRunner)
    for found, wanted in zip(batch.outputs, program(*inputs), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-15)


@pytest.mark.parametrize("example", [cart_pole, time_to_climb])
def test_a_solve_is_the_same_with_it_and_without(example, monkeypatch):
    solutions = []
    for choice in "01":
        monkeypatch.setenv("OCP_NUMBA", choice)
        solutions.append(example.build().solve(intervals=20))
    assert solutions[0].iterations == solutions[1].iterations
    assert solutions[0].objective == pytest.approx(solutions[1].objective, rel=1e-12)


SCRIPT = """
import sys, ocp
p = ocp.Problem(tf=1)
x, u = p.state("x", initial=1), p.control("u", bounds=(-0.5, 0.5))
p.dynamics(x=u)
p.minimize(p.integral(x**2 + u**2))
solution = p.solve()
print(solution.objective, *(m in sys.modules for m in ("numba", "scipy", "matplotlib", "rich")))
p.solve(guess=solution.shift(0.1))
print("numba" in sys.modules)
"""


def test_a_small_job_loads_nothing_heavy_and_a_control_loop_loads_numba(monkeypatch):
    monkeypatch.delenv("OCP_NUMBA", raising=False)
    objective, *loaded = subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).split()
    assert loaded == ["False"] * 4 + ["True"]
    scope = {}
    exec(SCRIPT.split("print")[0], scope)  # here SciPy is loaded, and QDLDL does the work
    assert float(objective) == pytest.approx(scope["solution"].objective, rel=1e-9)
