import io
import math
import multiprocessing
import os
import pickle
import sys
import threading
from concurrent import futures
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import ocp
from discretize.transcription.nlp import Transcription
from tests.ocp.study_models import cart, relay

DISTANCES = [1, 2, 3, 4, 5, 6, 7]
EFFORTS = [12 * each**2 for each in DISTANCES]
SPAWN = multiprocessing.get_context("spawn")


def objectives(solutions):
    return [each.objective for each in solutions]


def with_table_and_lambda():
    """The table is 1 everywhere, so this is the cart."""
    p = cart(guess=lambda t: 6 - 12 * t)
    weight = ocp.table(np.linspace(-1, 2, 5), np.ones(5))
    p.minimize(p.integral(weight(p.t) * p["u"] ** 2))
    return p


def timed_cart(trouble):
    """A cart whose guess calls `trouble` in the cases with a horizon above 5."""
    p = cart(guess=lambda t: trouble() if t > 5 else 0)
    p.tf = p.parameter("horizon", 1)
    return p


class Inline(Executor):
    """Runs each task at once, and counts them."""

    _max_workers, tasks = 1, 0

    def submit(self, function, *arguments):
        self.tasks += 1
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_cases_come_back_in_order_and_leave_the_problem_alone():
    p = cart()
    assert objectives(ocp.sweep(p, ({"distance": d} for d in DISTANCES))) == pytest.approx(EFFORTS)
    assert p.solve().objective == pytest.approx(12)
    assert ocp.sweep(p, []) == ocp.sweep(p, [], executor=Inline()) == []


def test_a_dict_of_sequences_and_shared_parameters():
    found = ocp.sweep(cart(), {"limit": np.array([50, 60])}, parameters={"distance": 2, "limit": 1})
    assert [(each["distance"], each["limit"]) for each in found] == [(2, 50), (2, 60)]


@pytest.mark.parametrize(
    "form",
    [
        *(
            f"frame.to_dict({a!r})"
            for a in ["dict", "list", "series", "split", "tight", "records", "index"]
        ),
        "frame",
        "frame.distance",
        "{'distance': frame.distance.to_dict()}",
        "{'distance': {'a': 5, 'b': 6}, 'limit': {'b': 80, 'a': 70}}",
        "frame.set_axis([0, 0])",
    ],
)
def test_pandas_gives_its_values_and_never_its_labels(form):
    frame = pytest.importorskip("pandas").DataFrame({"distance": [5, 6], "limit": [70, 80]})
    found = ocp.sweep(cart(), eval(form, {"frame": frame}), intervals=2)
    assert [each["distance"] for each in found] == [5, 6]
    assert [each["limit"] for each in found] == ([100, 100] if ".distance" in form else [70, 80])


def test_a_series_is_a_named_column_or_a_row():
    series = pytest.importorskip("pandas").Series
    (found,) = ocp.sweep(cart(), series({"distance": 2, "limit": 50}, name=7), intervals=2)
    assert (found["distance"], found["limit"]) == (2, 50)
    with pytest.raises(ocp.ModelError, match="needs its parameter's name"):
        ocp.sweep(cart(), series([5, 6]))
    with pytest.raises(ocp.ModelError, match="Unknown parameter 0"):
        ocp.sweep(cart(), series([5, 6]).to_dict())


def test_warm_starts_save_iterations():
    p, cases = relay(), [{"target": [1, 2 + i / 100]} for i in range(4)]
    warm = ocp.sweep(p, cases, intervals=5)
    cold = [p.solve(parameters=each, intervals=5) for each in cases]
    assert objectives(warm) == pytest.approx(objectives(cold))
    assert all(a.iterations < b.iterations for a, b in zip(warm[1:], cold[1:], strict=True))


@pytest.mark.parametrize("executor", [None, Inline()])
def test_failed_cases_lose_nothing_and_warn_once(executor):
    with pytest.warns(ocp.SolveWarning, match=r"2 of 4 cases failed.*cases\[1\]") as caught:
        found = ocp.sweep(cart(), {"limit": [9, -1, 1, 9]}, intervals=5, executor=executor)
    assert len(caught) == 1
    assert [each.success for each in found] == [True, False, False, True]
    assert found[3].objective == pytest.approx(12)
    assert found[1].status == "evaluation_error"
    assert "lower limit" in found[1].message
    assert math.isnan(found[1].objective)
    with pytest.raises(ocp.ModelError, match="no solution to read"):
        found[1]["x"]


@pytest.mark.parametrize(
    ("cases", "options", "text"),
    [
        ([{"distance": 1}, {"distanse": 2}], {}, r"cases\[1\].*Did you mean 'distance'"),
        ([{"distance": math.nan}], {}, "must be finite"),
        ([1, 2], {}, "must be a dict"),
        (3, {}, "list of dicts"),
        ({"distance": 1}, {}, "must be a sequence"),
        ({"distance": [1, 2], "limit": [9]}, {}, "equal length"),
        ({"distance": {0: 1}, "limit": {1: 9}}, {}, "labels in cases..limit.. differ"),
        ([{}], {"method": "rk5"}, "Unknown method"),
        ([{}], {"solver": "ipopt"}, "Unknown solver"),
        ([{}], {"intervals": 0}, "at least 1"),
        ([{}], {"guess": 3}, "guess must be"),
        ([{}], {"executor": 4}, "executor must be"),
        ([{}], {"executor": ThreadPoolExecutor}, "executor must be"),
    ],
)
def test_bad_arguments_raise_before_any_solve(cases, options, text):
    calls = []
    with pytest.raises(ocp.ModelError, match=text):
        ocp.sweep(cart(guess=lambda t: calls.append(t) or 0), cases, **options)
    assert not calls


def test_the_model_is_sent_once_per_batch():
    executor = Inline()
    assert len(ocp.sweep(cart(), {"distance": [1] * 30}, executor=executor, intervals=2)) == 30
    assert executor.tasks == 3


def test_guesses_and_meshes_of_every_form_reach_a_worker():
    p, executor = cart(), Inline()
    guess = {"u": p["distance"] * p.t, "x": ocp.line(0, p["distance"]), "v": lambda t: t - t * t}
    with pytest.warns(ocp.SolveWarning):
        (start,) = ocp.sweep(
            p, [{"distance": 3}], executor=executor, guess=guess, intervals=4, max_iterations=0
        )
    assert (start("u", 0.5), start("x", 0.5), start("v", 0.5)) == pytest.approx((1.5, 1.5, 0.25))
    p = relay()
    earlier = p.solve(intervals=3)
    (found,) = ocp.sweep(p, [{}], executor=executor, guess=earlier, intervals={"out": 3, "back": 3})
    assert found.objective == pytest.approx(earlier.objective)


def test_a_guess_that_cannot_be_sent():
    lock = threading.Lock()
    with pytest.raises(ocp.ModelError, match="cannot be sent"):
        ocp.sweep(cart(guess=lambda t: lock.locked()), [{}], executor=Inline())


def test_problems_and_solutions_pickle():
    p = with_table_and_lambda()
    sol = p.solve()
    copy, copied = pickle.loads(pickle.dumps((p, sol)))
    assert copy.solve(parameters={"distance": 2}).objective == pytest.approx(48)
    assert copied("u", 0.3) == sol("u", 0.3)
    assert copied.sensitivity("distance").objective == pytest.approx(24)


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(2, SPAWN)]
)
def test_pools_return_solutions_that_accept_the_callers_symbols(pool):
    p = with_table_and_lambda()
    with pool() as executor:
        found = ocp.sweep(p, {"distance": DISTANCES}, executor=executor)
    assert objectives(found) == pytest.approx(EFFORTS)
    assert found[1](2 * p["x"], 0.5) == pytest.approx(2)
    assert found[1](p.integral(p["v"])) == pytest.approx(2)


def test_a_worker_that_dies_costs_only_its_own_case():
    horizons = [1, 2, 6, 3, 4]
    with ProcessPoolExecutor(1, SPAWN) as pool, pytest.warns(ocp.SolveWarning, match="1 of 5"):
        found = ocp.sweep(timed_cart(lambda: os._exit(1)), {"horizon": horizons}, executor=pool)
    assert "died" in found.pop(2).message
    assert objectives(found) == pytest.approx([12, 12 / 8, 12 / 27, 12 / 64])


def test_tasks_that_go_down_with_another_are_tried_again():
    class Fragile(Inline):
        """Like a Dask worker, it loses every task that it holds when the one for 3 kills it."""

        def submit(self, function, packed, cases):
            future = Future()
            held.append((future, lambda: function(packed, cases), cases))
            return future

    def wait(running, *arguments, real=futures.wait):
        dies = any(case["parameters"]["distance"] == 3 for _, _, cases in held for case in cases)
        for future, task, _ in held:
            future.set_exception(OSError("killed")) if dies else future.set_result(task())
        held.clear()
        return real(running, *arguments)

    held = []
    with pytest.MonkeyPatch.context() as patch, pytest.warns(ocp.SolveWarning, match="1 of 7"):
        patch.setattr(futures, "wait", wait)
        found = ocp.sweep(cart(), {"distance": DISTANCES}, executor=Fragile(), intervals=2)
    assert [each.success for each in found] == [each != 3 for each in DISTANCES]


def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    p = with_table_and_lambda()
    cluster = distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=2,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        for executor in (client, client.get_executor()):
            found = ocp.sweep(p, {"distance": DISTANCES}, executor=executor)
            assert objectives(found) == pytest.approx(EFFORTS)
        assert objectives(ocp.multistart(p, 4, executor=client)) == pytest.approx([12])


def test_ctrl_c_in_a_solve_stops_the_sweep_and_keeps_what_is_done(monkeypatch):
    values = Transcription.values

    def interrupted(nlp, x):
        if -3 in nlp.ubx and not np.array_equal(x, nlp.x0) and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt
        return values(nlp, x)

    pressed = []
    monkeypatch.setattr(Transcription, "values", interrupted)
    with pytest.warns(ocp.SolveWarning, match="2 of 4 cases done"):
        found = ocp.sweep(cart(), {"distance": [-1, -2, -3, -4]}, intervals=3)
    assert [each.status for each in found] == ["optimal"] * 2 + ["interrupted"] * 2


def test_ctrl_c_while_waiting_cancels_the_rest(monkeypatch):
    class FirstOnly(Inline):
        def submit(self, *task):
            given.append(Future() if given else super().submit(*task))
            return given[-1]

    def wait(running, timeout, *when, real=futures.wait):
        if when and not any(each.done() for each in running):
            raise KeyboardInterrupt
        return real(running, timeout, *when)

    given = []
    monkeypatch.setattr(futures, "wait", wait)
    with pytest.warns(ocp.SolveWarning, match="3 of 7 cases done"):
        found = ocp.sweep(cart(), {"distance": DISTANCES}, executor=FirstOnly())
    assert objectives(found[:3]) == pytest.approx(EFFORTS[:3])
    assert {each.status for each in found[3:]} == {"interrupted"}
    assert all(each.cancelled() for each in given[1:])


@pytest.mark.parametrize(
    ("terminal", "verbose", "shown"),
    [(True, None, True), (True, False, False), (False, None, False)],
)
def test_the_bar_shows_only_in_a_terminal(monkeypatch, terminal, verbose, shown):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    ocp.sweep(cart(), {"distance": [1, 2]}, intervals=2, verbose=verbose)
    assert "2/2" in screen.getvalue() if shown else not screen.getvalue()
