"""The NumPy tape against CasADi's own interpreter."""

import casadi as ca
import numpy as np
import pytest

import ocp
from discretize.vectorize.batch import Program
from discretize.vectorize.lookups import gather
from discretize.vectorize.tape import read_tape
from discretize.vectorize.ufuncs import WIDEST, supports

UNARY = (
    "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh floor ceil fabs sign "
    "log1p expm1 erf logic_not"
)
BINARY = "power atan2 fmod copysign fmin fmax hypot logic_and logic_or lt le eq ne"


@pytest.fixture(autouse=True, params=["rows", "levels"])
def runner(request, monkeypatch):
    monkeypatch.setattr(Program, "suits_levels", lambda *_: request.param == "levels")


def compare(build, count=400):
    x, shared = ca.SX.sym("x", 2), ca.SX.sym("shared")
    program = Program.of([x, shared], build(x[0], x[1], shared))
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (count, 2))
    points[:3] = [[0, 0], [1, 1], [0, -1]]
    expected = program.function.map(count).call([points.T, 0.3])
    for found, wanted in zip(program(points, np.array([0.3])), expected, strict=True):
        np.testing.assert_allclose(found, wanted.full().T, rtol=1e-12, atol=1e-15)
    return program


def test_every_operation_agrees_inside_its_domain_and_outside():
    def build(a, b, c):
        values = [getattr(ca, name)(a) for name in UNARY.split()]
        values += [getattr(ca, name)(a, b) for name in BINARY.split()]
        values += [
            ca.acosh(b),
            1 / a,
            2 * a,
            a**2,
            a**2.5,
            -b,
            a / b,
            ca.if_else(a > c, ca.log(a), b),
        ]
        return [ca.vertcat(*values)]

    assert supports(compare(build).tape)


def test_outputs_may_be_inputs_constants_or_each_other():
    compare(lambda a, b, c: [ca.vertcat(a, 3, a * b, a * b), ca.vertcat(c, ca.sin(a * b), 0)])


def test_an_operation_without_a_ufunc_falls_back_to_casadi():
    assert not supports(compare(lambda a, b, c: [ca.remainder(a, c + b * b)]).tape)


def test_calls_and_look_ups():
    table, x = ocp.table([-2, 0, 1, 2], [1, 3, 2, 5]), ca.MX.sym("x", 2)
    inner = ca.Function("inner", [x], [ca.sin(x) * x[0]], {"never_inline": True})

    def build(a, b, c):
        first = inner(ca.vertcat(a * b, c))
        gathered = gather(ca.floor(a + 1), ca.vertcat(c, c))
        return [first[1] + table(a), inner(first) * table(b * first[0]) + gathered]

    compare(build)


def test_points_beyond_one_chunk(monkeypatch):
    monkeypatch.setattr("discretize.vectorize.levels.MOST_NUMBERS", 1000)
    compare(lambda a, b, c: [ca.sin(a) * b + c], count=2 * WIDEST + 7)


@pytest.mark.parametrize("seed", range(10))
def test_random_expressions(seed):
    def build(a, b, c):
        random, nodes = np.random.default_rng(seed), [a, b, c, ca.SX(0.5)]
        for _ in range(80):
            left, right = (nodes[i] for i in random.integers(len(nodes), size=2))
            nodes.append(
                [left + right, left * right, ca.sin(left), ca.fmin(left, right)][random.integers(4)]
            )
        return [
            ca.vertcat(*(nodes[i] for i in random.integers(len(nodes), size=6))) for _ in range(3)
        ]

    compare(build)


def test_leading_outputs_need_only_the_start_of_the_tape():
    x = ca.SX.sym("x")
    tape = read_tape(ca.Function("f", [x], [ca.sin(x), ca.exp(ca.cos(x)) * x]))
    assert tape.ends == [1, 4]
