"""Models that call Python, through `casadi.Callback`."""

import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import casadi as ca
import pytest

import ocp


class Bowl(ca.Callback):
    """a - log(a), on which Newton's method overshoots from above, and out of the domain."""

    def __init__(self, error=ValueError):
        ca.Callback.__init__(self)
        self.error, self.refusals = error, 0
        self.construct("bowl", {"enable_fd": True})

    def eval(self, arguments):
        if (a := float(arguments[0])) <= 0:
            self.refusals += 1
            raise self.error("out of range")
        return [a - math.log(a)]


def problem(bowl, guess=5):
    """The optimum is u = 1, with the objective k."""
    p = ocp.Problem(tf=1)
    p.state("x", initial=0)
    p.dynamics(x=p.control("u", guess=guess))
    p.minimize(p.parameter("k", 1) * p.integral(bowl(p["u"])))
    return p


@pytest.mark.parametrize("intervals", [4, 40, 320])
def test_an_exception_on_a_trial_step_shortens_it(intervals):
    bowl = Bowl()
    solution = problem(bowl).solve(method="euler", intervals=intervals, tol=1e-6)
    assert bowl.refusals
    assert (solution.success, solution.objective) == (True, pytest.approx(1))


def test_a_plain_nlp_does_the_same():
    bowl, x = Bowl(), ca.MX.sym("x")
    result = ocp.solve_nlp(ocp.NLP.from_casadi(x, bowl(x), x0=5), tol=1e-6)
    assert bowl.refusals
    assert result.objective == pytest.approx(1)


def test_an_exception_with_no_way_round_names_the_function():
    bowl = Bowl()
    with pytest.warns(ocp.SolveWarning, match="evaluation_error.*function 'bowl' raised"):
        problem(bowl, guess=-100).solve(intervals=2)


def test_ctrl_c_is_not_taken_for_an_undefined_point():
    bowl = Bowl(KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        problem(bowl, guess=-100).solve(intervals=2)


def test_a_sweep_runs_on_threads_and_refuses_processes_at_once():
    bowl, cases = Bowl(), {"k": [1, 2, 3]}
    with ThreadPoolExecutor(2) as pool:
        found = ocp.sweep(problem(bowl, 1.2), cases, executor=pool, intervals=2, tol=1e-6)
    assert [each.objective for each in found] == pytest.approx([1, 2, 3])
    with ProcessPoolExecutor(1) as pool, pytest.raises(ocp.ModelError, match="'bowl' is a casadi"):
        ocp.sweep(problem(bowl), cases, executor=pool)
