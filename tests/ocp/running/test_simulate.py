import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import solve_ivp

import ocp
from tests.ocp.report_models import cart, relay


def lag(tf=2, **control):
    p = ocp.Problem(tf=tf)
    x, u = p.state("x", initial=1), p.control("u", **control)
    p.dynamics(x=u - p.parameter("k", 1) * x)
    return p


def free_running(rate, initial=1, tf=2):
    p = ocp.Problem(tf=tf)
    p.dynamics(x=rate(p.state("x", initial=initial), p.t))
    return p


@pytest.mark.parametrize(
    "ramp",
    [
        lambda p: p.t,
        lambda p: 2 * p.t / p.tf,
        lambda p: lambda t: t,
        lambda p: ocp.line(0, 2),
        lambda p: ocp.table([0, 1, 2], [0, 1, 2], "linear"),
    ],
)
def test_a_value_may_be_anything_that_a_guess_may_be(ramp):
    p, t = lag(), np.linspace(0, 2, 9)
    run = p.simulate({"u": ramp(p)})
    assert run("x", t) == pytest.approx(t - 1 + 2 * np.exp(-t), rel=1e-7)
    assert run["u"] == pytest.approx(run.t)


@pytest.mark.parametrize("guess", [lambda t: t, ocp.line(0, 2)])
def test_what_is_left_out_takes_its_guess(guess):
    assert lag(guess=guess).simulate()["x"][-1] == pytest.approx(1 + 2 * np.exp(-2), rel=1e-7)


def test_another_start_plant_and_end():
    run = lag(guess=6).simulate(initial={"x": 5}, parameters={"k": 3}, tf=4)
    assert run.tf == 4
    assert run["x"] == pytest.approx(2 + 3 * np.exp(-3 * run.t), rel=1e-7)


@pytest.mark.parametrize("tf", [None, ocp.free()])
def test_the_end_need_not_be_declared(tf):
    assert lag(tf).simulate({"u": 0}, tf=3)["x"][-1] == pytest.approx(np.exp(-3), rel=1e-7)


def test_a_held_control_samples_its_law():
    p = lag(hold=0.25)
    p.minimize(p.integral(p.change(p["u"], before=1) ** 2))
    run, factor = p.simulate({"u": -2 * p["x"]}), 3 * np.exp(-0.25) - 2
    u = -2 * factor ** np.arange(8)
    assert run("u", np.arange(8) / 4) == pytest.approx(u, rel=1e-6)
    assert run["x"][-1] == pytest.approx(factor**8, rel=1e-6)
    assert run.objective == pytest.approx(0.25 * (np.diff(u, prepend=1) ** 2).sum(), rel=1e-7)


def test_discrete_time():
    p = ocp.Problem(steps=5)
    x, u = p.state("x", initial=1), p.control("u")
    p.next(x=2 * x + u)
    p.minimize(p.integral(u**2 + p.rate(u) ** 2) + p.final(x))
    run, powers = p.simulate({"u": -1.5 * x}), 0.5 ** np.arange(6)
    assert run["x"] == pytest.approx(powers)
    assert run.objective == pytest.approx(2.25 * 1.25 * (powers[:5] ** 2).sum() + powers[5])


@pytest.mark.parametrize("law", [lambda p: ocp.sin(p.t), lambda p: np.sin])
def test_the_rate_of_a_control_follows_from_its_value(law):
    p = ocp.Problem(tf=2)
    p.state("x", initial=0)
    p.dynamics(x=p.rate(p.control("u")))
    run = p.simulate({"u": law(p)})
    assert run["x"] == pytest.approx(np.sin(run.t), abs=1e-7)


def test_a_stiff_dae_is_robertsons():
    p = ocp.Problem(tf=4e5)
    a, b, c = p.state("a", initial=1), p.state("b", initial=0), p.algebraic("c")
    p.dynamics(a=-0.04 * a + 1e4 * b * c, b=0.04 * a - 1e4 * b * c - 3e7 * b**2)
    p.subject_to(a + b + c == 1)
    run = p.simulate(rtol=1e-6)
    assert run(ocp.vertcat(a, b), 40) == pytest.approx([0.7158271, 9.185535e-6], rel=1e-5)
    assert run["a"][-1] == pytest.approx(4.93827e-3, rel=1e-4)


def test_algebraic_variables_from_a_crude_guess_and_a_start_that_they_decide():
    p = ocp.Problem(tf=1)
    x, z = p.state("x", guess=3), p.algebraic("z", guess=9)
    p.dynamics(x=-x)
    p.subject_to([ocp.atan(z) == ocp.atan(2 * x), p.initial(z) == 1])
    run = p.simulate()
    assert run["z"] == pytest.approx(np.exp(-run.t), rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "final"),
    [
        (lambda x, t: ocp.where(ocp.abs(t - 0.777) < 1e-6, 1e6, 0), 3),
        (lambda x, t: ocp.table([0, 0.5, 0.5001], [0, 1e4, 0], "hold")(t), 2),
        (lambda x, t: ocp.where(x < 2, x, 1), 4 - np.log(2)),
        (lambda x, t: ocp.where(x > 0, -2 * ocp.sqrt(x), 0), 0),
        (lambda x, t: 1e3 * ocp.exp(-(((t - 0.7) / 0.005) ** 2)), 1 + 5 * np.pi**0.5),
    ],
)
def test_no_event_is_missed(rate, final):
    assert free_running(rate).simulate()["x"][-1] == pytest.approx(final, rel=1e-7, abs=1e-9)


def test_a_relay_oscillates_with_its_exact_period():
    p = ocp.Problem(tf=8 * 2**0.5)
    x, v = p.state("x", initial=1), p.state("v", initial=0)
    p.dynamics(x=v, v=p.control("u"))
    run = p.simulate({"u": -ocp.sign(x)})
    assert [run["x"][-1], run["v"][-1]] == pytest.approx([1, 0], abs=1e-9)


def test_tiny_units_keep_their_digits():
    run = free_running(lambda x, t: 1e-12 - 5 * x, 0).simulate()
    assert run("x", 0.3) == pytest.approx(2e-13 * (1 - np.exp(-1.5)), rel=1e-7, abs=0)


def test_links_carry_the_states_and_their_jumps():
    run = relay().simulate({"u": 1, "home.w": 3})
    assert run("x", [0.5, 1.5]) == pytest.approx([0.5, 5])
    assert run.phase("home")["x"][0] == pytest.approx(2)
    assert run.objective == pytest.approx(10)
    assert [each.amount for each in run.violations.values()] == pytest.approx([2])
    assert relay().simulate({"u": 1, "w": 3}, initial={"x": 1})["x"][-1] == pytest.approx(9)
    assert relay().simulate({"u": 1, "w": 3}, tf=0.5)["x"][-1] == pytest.approx(0.5)


def test_the_objective_is_as_written():
    p = ocp.Problem(tf=2)
    x, u, a = p.state("x"), p.control("u", 2), p.variable("a", guess=-1)
    p.dynamics(x=u[0] * p.initial(x) ** 2)
    p.subject_to(p.initial(x) == a)
    p.subject_to(x <= 0.5, penalty=8)
    fit = p.misfit(x, [0.5, 2], [0, 0])
    terms = p.integral(ocp.abs(x) + ocp.norm(u)) + p.integral(x**2) ** 2 + p.at(1.5, x) + fit
    p.minimize(terms + ocp.abs(p.final(x) - 3))
    run = p.simulate({"u": [1, 0]})
    assert run(terms) == pytest.approx(3 + 4 / 9 + 0.5 + 1.25)
    assert run.objective == pytest.approx(run(terms) + 2 + 1)


def test_broken_limits_are_reported_and_not_enforced():
    p = cart(push=(-5, 5), speed=(None, 1))
    run = p.simulate({"u": 6 - 12 * p.t})
    assert run("u", 0.01) == pytest.approx(5.88)
    worst = {
        label.split()[2]: each for label, each in run.violations.items() if "v" in label.split()
    }
    assert worst["v"] == pytest.approx((0.5, 0.5), abs=1e-3)
    assert len(run.violations) == 2
    assert "2 limits" in run.message
    assert "by 0.5" in str(run)
    assert not cart().simulate({"u": lambda t: 6 - 12 * t}).violations


def test_it_plots_exports_pickles_and_serves_as_a_guess(tmp_path):
    p = cart()
    run = pickle.loads(pickle.dumps(p.simulate({"u": 6 - 12 * p.t})))
    assert run.objective == pytest.approx(12)
    assert run.to_pandas([0.5])["v"][0] == pytest.approx(1.5)
    run.to_csv(tmp_path / "run.csv")
    table = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)
    assert table["x"] == pytest.approx(run["x"])
    pyplot.close(figure := run.plot())
    assert figure.axes[1].lines[0].get_ydata().max() == pytest.approx(1.5, rel=1e-4)
    p.maximize(p.integral(p["u"] ** 2))
    with pytest.warns(ocp.SolveWarning):
        start = p.solve(guess=p.simulate({"u": p.t}), intervals=4, max_iterations=0)
    assert start("v", 0.5) == pytest.approx(0.125)


@pytest.mark.parametrize(
    ("rate", "cause"),
    [
        (lambda x, t: x**2, "'x' blows up"),
        (lambda x, t: ocp.sqrt(1 - t), "rate of 'x' is undefined"),
        (lambda x, t: -ocp.sign(x), "chatter"),
    ],
)
def test_a_failure_keeps_the_run_up_to_there(rate, cause):
    with pytest.warns(ocp.SolveWarning, match=f"stopped at t = 1: .*{cause}"):
        run = free_running(rate).simulate(rtol=1e-7)
    true = solve_ivp(lambda t, x: rate(x, t), (0, 0.5), [1], rtol=1e-9).y[0, -1]
    assert not run.success
    assert np.isnan(run.objective)
    assert [run.tf, run("x", 0.5)] == pytest.approx([1, true], rel=1e-5)


def test_algebraic_equations_that_lose_their_root():
    p = ocp.Problem(tf=2)
    x, z = p.state("x", initial=1), p.algebraic("z", guess=1)
    p.dynamics(x=-1)
    p.subject_to(z**2 == x)
    with pytest.warns(ocp.SolveWarning, match="stopped at t = 1: .*no solution for 'z'"):
        p.simulate()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "control 'u' has no value and no guess"),
        ({"values": {"U": 1}}, "Did you mean 'u'"),
        ({"values": {"x": 1}}, "Give it in initial="),
        ({"values": {"k": 1}}, "Give it in parameters="),
        ({"values": {"u": np.nan}}, "value of 'u' must be finite"),
        ({"values": {"u": [1, 2]}}, "2 entries"),
        ({"values": {"u": lambda t: None}}, "value function of 'u'"),
        ({"values": 3}, "dict of values"),
        ({"values": {"u": 1}, "initial": {"u": 1}}, "Unknown state 'u'"),
        ({"values": {"u": 1}, "tf": -1}, "after the start"),
        ({"values": {"u": 1}, "rtol": 0}, "rtol"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ocp.ModelError, match=message):
        lag().simulate(**arguments)


def test_what_cannot_be_integrated_is_named():
    with pytest.raises(ocp.ModelError, match="'x' has no initial value"):
        free_running(lambda x, t: -x, None).simulate()
    p = lag()
    with pytest.raises(ocp.ModelError, match=r"may use states.* but not x\(tf\)"):
        p.simulate({"u": p.final(p["x"])})
    p.state("y", initial=0)
    p.dynamics(y=p.final(p["x"]))
    with pytest.raises(ocp.ModelError, match=r"use x\(tf\), which is known only after"):
        p.simulate({"u": 1})
