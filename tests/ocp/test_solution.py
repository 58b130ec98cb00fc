"""Reading a solution."""

import numpy as np
import pytest

import ocp
from tests.models import METHODS, regulator


@pytest.fixture(scope="module")
def solved():
    p = ocp.Problem(t0=1, tf=3)
    r = p.state("r", 2, initial=[0, 1])
    w = p.variable("w", 2)
    p.dynamics(r=w * p.parameter("k", 2))
    p.minimize(p.final(ocp.sumsqr(r - np.array([4, 9]))))
    return p, p.solve()


def test_time_is_the_first_axis_and_scalars_have_no_other(solved):
    p, solution = solved
    assert solution["r"].shape == (solution.t.size, 2)
    assert solution[p["r"][0]].shape == solution.t.shape
    assert solution("r", 2.0) == pytest.approx([2, 5])
    assert solution("r", np.full((3, 4), 2.0)).shape == (3, 4, 2)
    assert isinstance(solution(p["r"][1] * p.t, 2), float)
    assert solution("r", []).shape == (0, 2)


def test_what_is_constant_gives_its_value(solved):
    p, solution = solved
    assert solution["w"] == pytest.approx([1, 2])
    assert solution["k"] == 2.0
    assert solution(p.tf - p.t0 + p.initial(p["r"][1])) == 3.0
    assert solution(p.integral(p["r"] * p.t)) == pytest.approx([28 / 3, 68 / 3])
    assert solution("k", [1, 2]).tolist() == [2, 2]


def test_changing_the_arrays_returned_changes_nothing(solved):
    _, solution = solved
    solution["r"][:] = solution["w"][:] = 0
    assert solution["r"][-1] == pytest.approx([4, 9])
    assert solution["w"] == pytest.approx([1, 2])


def test_bad_requests_are_named(solved):
    _, solution = solved
    for words, request in (
        ("Did you mean 'r'", lambda: solution["R"]),
        ("time 3.1 is outside", lambda: solution("r", [2, 3.1])),
        ("time nan is outside", lambda: solution("r", np.nan)),
        ("not of this problem", lambda: solution(regulator()["x"])),
        ("Unknown state 'w'", lambda: solution.costate("w")),
    ):
        with pytest.raises(ocp.ModelError, match=words):
            request()


@pytest.mark.parametrize("method", METHODS)
def test_an_integral_uses_the_schemes_own_quadrature(method):
    p = regulator()
    solution = p.solve(method=method, intervals=3)
    assert solution(p.integral(p["x"] ** 2 + p["u"] ** 2)) == pytest.approx(
        solution.objective, rel=1e-12
    )


def test_the_time_breakdown_has_no_negative_part(solved):
    seconds = solved[1].seconds
    assert {"model", "transcription", "functions", "linear algebra", "solver"} <= set(seconds)
    assert min(seconds.values()) >= 0


def test_a_matrix_has_time_on_its_first_axis(solved):
    p, solution = solved
    wide = p["r"] @ ocp.vertcat(1, p.t, 0).T
    expected = np.array([[2, 4, 0], [5, 10, 0]])
    assert solution(wide, 2.0) == pytest.approx(expected)
    assert solution(wide, [1, 2, 3])[1] == pytest.approx(expected)
    assert solution(wide).shape == (solution.t.size, 2, 3)
    assert solution(np.array([[p["k"], 1], [0, 3]])).tolist() == [[2, 1], [0, 3]]


def test_a_time_in_two_phases_at_once_needs_the_phase():
    p = ocp.Problem()
    for name, t0, tf, rate in (("a", 0, 2, 1), ("b", 0.5, 3, 2), ("c", 3, 4, 3)):
        phase = p.phase(name, t0=t0, tf=tf)
        phase.state("x", initial=0)
        phase.dynamics(x=rate)
    solution = p.solve()
    for read in (solution, solution.costate, lambda name, t: solution.hamiltonian(t)):
        with pytest.raises(ocp.ModelError, match=r"'a' and 'b' both cover t = 1\. Say which"):
            read("x", [0.2, 1.0])
    assert solution("x", [0.2, 2.5, 3, 4]) == pytest.approx([0.2, 4, 5, 3])
    assert (solution("a.x", 1.5), solution.phase("b")("x", 1.5)) == pytest.approx((1.5, 2))
    assert solution(p.t**2, 1.5) == pytest.approx(2.25)
