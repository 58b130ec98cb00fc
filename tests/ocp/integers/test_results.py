"""Statuses, refusals and results with integer controls."""

import pickle

import numpy as np
import pytest

import ocp
from ocp.integers import trials
from solvers import Halt, Status


def pump(volume=2.5, **keywords):
    """Pumping is dearer later, so it is best to start at once."""
    p = ocp.Problem(tf=6)
    p.state("x", initial=0, final=p.parameter("volume", volume))
    on = p.control("pump", **{"bounds": (0, 1), "integer": True} | keywords)
    p.dynamics(x=on)
    p.minimize(p.integral(p.t * on))
    return p


@pytest.fixture(scope="module")
def solution():
    return pump(dwell=0.5, max_switches=3).solve()


def test_it_is_printed_with_its_rules_and_its_gap():
    p = pump(3, hold=2, bounds=None, values=[0, 1, 2], dwell=4, max_switches=1)
    assert "pump (0 or 1 or 2; dwell 4; at most 1 switch) held for 2" in str(p)
    p = pump(2, hold=1, bounds=(0, 1.5))
    p.subject_to(p.initial(p["pump"]) <= 0.5)
    assert "3, with the integer controls relaxed; the gap is 33%" in str(p.solve())


def test_it_is_saved_and_drawn_in_steps(solution, tmp_path):
    solution.save(tmp_path / "plan.npz")
    for copy in (ocp.load(tmp_path / "plan.npz"), pickle.loads(pickle.dumps(solution))):
        assert copy.bound == solution.bound == pytest.approx(2.5**2 / 2)
        assert copy.switches == solution.switches
        assert copy("pump", [0, 2.49, 2.51, 6]).tolist() == [1, 1, 0, 0]
        t, values = copy.plot("pump").axes[0].lines[0].get_data()
        assert set(values) == {0, 1}
        assert t[values == 0].min() - t[values == 1].max() < 1e-5


def test_sensitivities_move_the_switches(solution):
    assert solution.sensitivity("volume").objective == pytest.approx(2.5)
    assert solution.sensitivity("volume")("x", 5) == pytest.approx(1)
    assert solution.pontryagin().largest < 1e-5
    assert solution.simulate(initial={"x": 1})["x"][-1] == pytest.approx(3.5)
    with pytest.raises(ocp.ModelError, match="integer controls"):
        solution.gain(1)


def test_a_sweep_may_change_the_values_themselves():
    p = ocp.Problem(steps=2)
    n = p.control("n", bounds=(0, p.parameter("most", 3)), integer=True)
    p.maximize(p.integral(-((n - 5.4) ** 2)))
    found = ocp.sweep(p, {"most": [3.7, 500]})
    assert [each["n"][0] for each in found] == [3, 5]
    assert [each.bound for each in found] == pytest.approx([-2 * 2.4**2, -2 * 0.4**2], abs=0.33)


def test_without_integers_there_is_no_bound():
    assert pump(integer=False).solve(intervals=4).bound is None


def test_a_failure_names_the_control_and_the_limit():
    with pytest.warns(ocp.SolveWarning, match="No plan for 'pump'") as caught:
        solution = pump(hold=1).solve()
    assert len(caught) == 1
    assert solution.status == "infeasible"
    assert "1. the final condition x(tf) == volume: by 0.5" in solution.message
    assert np.isin(solution["pump"], [0, 1]).all()


def test_an_infeasible_relaxation_is_reported_as_such():
    with pytest.warns(ocp.SolveWarning, match="any mixture of the values of 'pump'"):
        solution = pump(7).solve()
    assert solution.status == "infeasible"
    assert np.isnan(solution.bound)


@pytest.mark.parametrize("solves", [1, 3])
def test_the_time_limit_leaves_the_best_plan_so_far(solves, monkeypatch):
    calls, original = iter(range(99)), trials.find

    def find(task):
        if next(calls) == solves:
            raise Halt(Status.TIME_LIMIT)
        return original(task)

    monkeypatch.setattr(trials, "find", find)
    p = pump(max_switches=6)
    p.minimize(p.integral((p["x"] - p.t / 2.4) ** 2))
    if solves == 1:
        with pytest.warns(ocp.SolveWarning, match="No plan for 'pump'"):
            assert p.solve().status == "time_limit"
        return
    solution = p.solve()
    assert solution.status == "acceptable"
    assert "time_limit" in solution.message
    assert set(solution["pump"]) == {0, 1}
    assert solution["x"][-1] == pytest.approx(2.5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": None}, "'pump' needs finite bounds"),
        ({"bounds": (0, np.inf)}, "'pump' needs finite bounds"),
        ({"bounds": (0, 1e9)}, "more than 100,000 whole values"),
        ({"bounds": (0.2, 0.8)}, "no value to take between 0.2 and 0.8"),
        ({"integer": False, "dwell": 1}, "'pump' is continuous"),
        ({"integer": False, "max_switches": 1}, "'pump' is continuous"),
        ({"integer": "yes"}, "True or False"),
        ({"dwell": -1}, "must not be negative"),
        ({"dwell": (1, 2, 3)}, "one for each of its 2 values"),
        ({"max_switches": 1.5}, "whole number"),
        ({"values": [0, 0.5]}, "distinct and whole"),
        ({"values": []}, "values of 'pump'"),
    ],
)
def test_bad_declarations_are_refused(keywords, message):
    with pytest.raises(ocp.ModelError, match=message):
        pump(**keywords).solve()


def test_what_needs_a_continuous_control_refuses_it():
    p = pump()
    with pytest.raises(ocp.ModelError, match="compile does not cover integer controls"):
        p.compile()
    with pytest.raises(ocp.ModelError, match="pump takes only certain values"):
        p.rate(p["pump"])
    with pytest.raises(ocp.ModelError, match="integer control 'pump'"):
        p.steady()
    assert p.steady({"pump": 0, "x": 1})["x"] == 1


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (
            lambda p, on: p.delay(on, 1, before=0) ** 2,
            "delay of 'pump' must enter the model linear",
        ),
        (lambda p, on: ocp.where(p.change(on) != 0, 1, 0), "Price a change with abs"),
        (lambda p, on: p.control("n", bounds=(0, 999), integer=True) > 0, "more than 256 values"),
    ],
)
def test_a_term_that_has_no_relaxation_is_refused(term, message):
    p = pump(hold=1)
    p.minimize(p.integral(term(p, p["pump"])))
    with pytest.raises(ocp.ModelError, match=message):
        p.solve()
