"""What `delay` accepts, and how it is run, read, printed and saved."""

import pickle

import numpy as np
import pytest

import ocp


def plant(**times):
    p = ocp.Problem(**(times or {"tf": 3}))
    return p, p.state("x", initial=1), p.control("u", guess=0)


def regulator():
    p, x, u = plant()
    p.dynamics(x=p.delay(u, p.parameter("lag", 0.7), before=0) - p.delay(x, 1.1) / 2)
    p.minimize(p.integral(x**2 + u**2))
    return p, x, u


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p, x, u: p.delay(x, -1), "not negative, but this one is -1"),
        (lambda p, x, u: p.delay(x, np.inf), "must be finite"),
        (lambda p, x, u: p.delay(x, 1 + x**2), "this one depends on x"),
        (lambda p, x, u: p.delay(x, p.t / 2), "this one depends on t"),
        (lambda p, x, u: p.delay(x * u, 1), "the control 'u' needs its past"),
        (lambda p, x, u: p.delay(u, 1, before=x), "expression of time, not x"),
        (lambda p, x, u: p.delay(x, [1, 2]), "has 2 entries, but needs 1"),
        (lambda p, x, u: p.delay(p.rate(x), 1), r"does not cover rate\(x\)"),
        (lambda p, x, u: p.rate(p.delay(x, 1)), r"not delay\(x, 1\)"),
    ],
)
def test_what_has_no_meaning_or_is_not_covered_is_refused(call, words):
    with pytest.raises(ocp.ModelError, match=words):
        call(*plant())


def test_a_delay_in_steps_must_be_whole():
    p, x, u = plant(steps=5)
    with pytest.raises(ocp.ModelError, match="whole number"):
        p.delay(x, 1.5)
    with pytest.raises(ocp.ModelError, match="cannot depend on lag"):
        p.delay(x, p.variable("lag", guess=1))
    p.next(x=p.delay(x, p.parameter("n", 1.5)) + u)
    for call in (p.solve, p.simulate):
        with pytest.raises(ocp.ModelError, match="whole number"):
            call()


def test_a_negative_parameter_and_the_linear_models_are_refused():
    p = regulator()[0]
    for call in (p.solve, p.simulate):
        with pytest.raises(ocp.ModelError, match="not negative"):
            call(parameters={"lag": -0.1})
    solution = p.solve(intervals=5)
    for call in (solution.linearize, solution.gain):
        with pytest.raises(ocp.ModelError, match="does not cover delay"):
            call(1.0)


def test_a_later_phase_needs_its_own_history():
    p = ocp.Problem()
    first, second = p.phase("first", tf=1), p.phase("second", tf=3)
    a, b = first.state("x", initial=1), second.state("x")
    with pytest.raises(ocp.ModelError, match="earlier phase"):
        second.delay(b, 1)
    first.dynamics(x=first.delay(a, 0.5))
    second.dynamics(x=second.delay(b, 1, before=second.t))
    p.link(first, second)
    exact = 2.125 + 0.5 + 2.125 + 1 / 6
    assert p.solve()("x", 3) == pytest.approx(exact) == p.simulate()("x", 3)


@pytest.mark.parametrize("lag", [0, 0.37, 5])
@pytest.mark.parametrize(
    "u", [lambda p: ocp.where(p.t > 0.41, 1, 0), lambda p: lambda t: float(t > 0.41)]
)
def test_a_simulated_step_arrives_on_time(u, lag):
    p, x, control = plant()
    p.dynamics(x=p.delay(control, lag, before=-1))
    exact = 1 - min(lag, 3) + max(3 - 0.41 - lag, 0)
    assert p.simulate({"u": u(p)})(x, 3) == pytest.approx(exact, abs=1e-6)


def test_a_simulation_follows_a_history():
    p, x, _ = plant(tf=20)
    p.dynamics(x=-p.delay(x, np.pi / 2, before=ocp.cos))
    t = np.linspace(0, 20, 50)
    assert p.simulate()(x, t) == pytest.approx(np.cos(t), abs=1e-7)


def test_a_steady_state_has_no_past():
    p, x, u = plant()
    p.dynamics(x=p.delay(u, 1, before=0) - p.delay(x, 2) ** 3)
    assert p.steady({"u": 8})["x"] == pytest.approx(2)


def test_delays_are_read_in_any_expression_even_if_made_after_the_solve():
    p, x, u = plant()
    p.dynamics(x=1 + 0 * u)
    p.minimize(p.integral(u**2))
    solution, t = p.solve(), np.array([0.2, 0.9, 2.5])
    nested = p.delay(p.t * p.delay(x, 0.5, before=-p.t), 0.25)
    assert solution(nested, t) == pytest.approx((t - 0.25) * [0.55, 1.15, 2.75])
    both = p.delay(ocp.vertcat(x, x**2), [1, 2], before=[7, 8])
    assert solution(both, t) == pytest.approx(np.array([[7, 8], [7, 8], [2.5, 2.25]]))
    assert solution(p.final(both[0]) + p.integral(both[0])) == pytest.approx(3 + 11, rel=1e-4)


def test_a_problem_prints_its_delays_and_its_solution_hides_their_helpers(tmp_path):
    p = regulator()[0]
    assert "x' = delay(u, lag, before=0) - " in str(p)
    solution = pickle.loads(pickle.dumps(p)).solve()
    solution.save(tmp_path / "plan.npz")
    loaded = ocp.load(tmp_path / "plan.npz")
    assert "delayed" not in str(solution) and list(loaded.to_pandas()) == ["t", "x", "u"]
    assert p.copy().solve(guess=loaded).objective == pytest.approx(solution.objective, rel=3e-6)
