import numpy as np
import pandas as pd
import pytest

import ocp
from tests.ocp.report_models import METHODS

TIMES = np.array([0, 0.7, 1.3])


def bolus(tf=2, **state):
    p = ocp.Problem(tf=tf)
    p.dynamics(x=-p.state("x", initial=1, **state))
    return p, p["x"]


def decayed(t, doses):
    ages = np.subtract.outer(t, TIMES)
    return np.exp(-t) + ((ages > 0) * np.exp(-ages)) @ doses


def steered(tf=2, hold=None):
    """x' = u, with jumps that add up to 3 k, must end at 1. So u = (1 - 3 k) / tf throughout."""
    p = ocp.Problem(tf=tf)
    p.state("x", initial=0, final=1)
    p.dynamics(x=p.control("u", hold=hold))
    p.jump(TIMES, x=p.parameter("k", 1))
    p.minimize(p.integral(p["u"] ** 2))
    return p


pytestmark = pytest.mark.filterwarnings("error::ocp.SolveWarning")


def test_a_simulation_and_a_solve_read_the_value_from_before():
    (p, x), t = bolus(), np.array([0, 0.1, 0.7, 0.71, 1.3, 2])
    p.jump(TIMES, x=[1, 2, p.parameter("last", 3)])
    p.minimize(p.at(0.7, x) + p.initial(x))
    for result in (p.simulate(), p.solve(), p.solve().simulate()):
        assert result("x", t) == pytest.approx(decayed(t, [1, 2, 3]), rel=1e-5)
        assert result.objective == pytest.approx(1 + 2 * np.exp(-0.7), rel=1e-6)
        assert result["x"].max() == pytest.approx(decayed(1.3, [1, 2, 3]) + 3, rel=1e-5)
    assert p.simulate(initial={"x": 0}, tf=0.7)["x"][-1] == pytest.approx(np.exp(-0.7))
    assert "x by 1, 2, last at 0, 0.7, 1.3" in str(p)


@pytest.mark.parametrize("hold", [None, 0.35])
@pytest.mark.parametrize("method", METHODS)
def test_costates_and_sensitivities(method, hold):
    solution, t = steered(hold=hold).solve(method=method, intervals=5), np.linspace(0, 2, 21)
    assert solution.objective == pytest.approx(2)
    assert solution["u"] == pytest.approx(-1)
    assert solution.costate("x") == pytest.approx(2)
    assert solution.error < 1e-7
    change = solution.sensitivity("k")
    assert change.objective == pytest.approx(6)
    assert change("x", t[1:] - 0.01) == pytest.approx(
        TIMES.searchsorted(t[1:] - 0.01) - 1.5 * (t[1:] - 0.01), abs=1e-5
    )
    assert solution.simulate().drift < 1e-8


@pytest.mark.parametrize(
    ("through", "method"),
    [("bound", "trapezoidal"), ("constraint", "rk4"), ("bound", "radau"), ("algebraic", "radau")],
)
def test_a_ceiling_holds_just_after_each_jump(through, method):
    p, x = bolus(bounds=(None, 3) if through == "bound" else None)
    if through == "algebraic":
        p.subject_to(p.algebraic("z", bounds=(None, 6)) == 2 * x)
    elif through == "constraint":
        p.subject_to(x**2 <= 9)
    p.jump(TIMES, x=p.variable("dose", 3, bounds=(0, None)))
    p.maximize(p.integral(x))
    solution = p.solve(method=method)
    assert solution.objective == pytest.approx(3 * (3 - np.exp([-0.7, -0.6, -0.7]).sum()), rel=3e-6)
    assert solution.status == "optimal"


def linked_twin(jumping):
    """A regulator that is kicked twice, in one phase or in three."""
    p, total, before = ocp.Problem(), 0, None
    kick = ocp.vertcat(0.5, p.variable("kick") * p.parameter("k", 1))
    for i, tf in enumerate([3] if jumping else [1, 2, 3]):
        phase = p.phase(f"p{i}", tf=tf)
        x, u = phase.state("x", 2, initial=None if i else [1, 0]), phase.control("u")
        phase.dynamics(x=[x[1], u - ocp.sin(x[0])])
        total += phase.integral(ocp.sumsqr(x) + u**2)
        if jumping:
            phase.jump([1, 2], x=kick)
        elif before:
            p.link(before, phase, jumps={"x": kick})
        before = phase
    p.minimize(total + p["kick"] ** 2)
    return p.solve()


def test_it_agrees_with_linked_phases():
    one, three, t = linked_twin(True), linked_twin(False), [0.5, 1, 1.001, 2.5]
    assert one.objective == pytest.approx(three.objective, rel=1e-6)
    assert one.costate("x", t) == pytest.approx(three.costate("x", t), abs=1e-3)
    assert one.hamiltonian(t) == pytest.approx(three.hamiltonian(t), abs=1e-3)
    assert one.gain(0.5) == pytest.approx(three.gain(0.5), rel=1e-3)
    assert one.sensitivity("k")("x", t) == pytest.approx(three.sensitivity("k")("x", t), abs=1e-3)
    assert one.pontryagin().largest < 1e-2
    assert one.switches == []


def test_with_a_delay_and_with_an_integer_control():
    """Before t = 1, x = 1 - t + 2 (t > 0.5). The integral of that, 1.5, is taken off by t = 2."""
    p = ocp.Problem(tf=2)
    p.dynamics(x=-p.delay(p.state("x", initial=1), 1))
    p.jump(0.5, x=2)
    assert [p.solve()["x"][-1], p.simulate()["x"][-1]] == pytest.approx([0.5, 0.5])
    p = ocp.Problem(tf=3)
    x, drain = p.state("x", initial=0), p.control("drain", values=[0, 1], hold=1)
    p.dynamics(x=-drain)
    p.jump([0, 2], x=1)
    p.minimize(p.integral(x**2))
    assert p.solve()("drain", [0, 1, 2]) == pytest.approx([1, 0, 1])


def test_a_free_end():
    p = steered(ocp.free(guess=3))
    p.minimize(p.integral(p["u"] ** 2) + p.tf)
    assert p.solve().tf == pytest.approx(2, rel=1e-4)
    assert p.solve(parameters={"k": 0.5}).objective == pytest.approx(1.3 + 0.25 / 1.3, rel=1e-5)


def test_a_saved_solution_keeps_its_jumps_and_serves_as_a_guess(tmp_path):
    p = steered()
    p.solve().save(tmp_path / "jumps.npz")
    loaded = ocp.load(tmp_path / "jumps.npz")
    assert loaded("x", [0, 0.7, 0.8]) == pytest.approx([0, 0.3, 1.2])
    for guess in (loaded, p.simulate({"u": 0}), p.solve(method="rk4").shift(0.1)):
        assert p.solve(guess=guess).objective == pytest.approx(2)


def test_dates_rows_and_repeated_times():
    days = pd.date_range("2025-03-01", periods=3)
    p = ocp.Problem(t0=days[0], tf=days[2], t_unit="h")
    p.state("x", 2, initial=0)
    p.dynamics(x=0)
    p.jump(days[:2], x=np.array([[1, 2], [3, 4]]))
    p.jump(days[1], {"x": 10})
    assert p.simulate()("x", days).ravel() == pytest.approx([0, 0, 1, 2, 14, 16])
    assert p.solve()["x"][-1] == pytest.approx([14, 16])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.jump(3, x=1), "time 3 of jump is outside"),
        (lambda p: p.jump(p.tf / 2, x=1), "must be numbers"),
        (lambda p: p.jump(1, u=1), "Unknown state 'u'"),
        (lambda p: p.jump(1), "names of the states"),
        (lambda p: p.jump([0.5, 1], x=[1, 2, 3]), "3 entries, but there are 2 times"),
        (lambda p: p.jump(1, x=p["x"]), "but not x"),
        (lambda p: p.jump(1, x=np.inf), "finite"),
        (lambda p: p.jump(2, x=1) or p.solve(), "jump at tf"),
        (lambda p: p.compile(), "does not cover jump"),
        (lambda p: ocp.Problem(steps=2).jump(1, x=1), "continuous time"),
    ],
)
def test_bad_jumps_are_named(call, message):
    with pytest.raises(ocp.ModelError, match=message):
        call(steered())
