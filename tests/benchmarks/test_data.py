import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import least_squares

import ocp
from benchmarks import data, fits
from benchmarks.collection import COLLECTION
from benchmarks.collection.fits import CONCENTRATIONS


@pytest.mark.parametrize("build", [fits.gas_oil, fits.marine, fits.sir_fit])
def test_a_fit_in_one_phase_reaches_its_value(build):
    assert COLLECTION[build.__name__].is_right(build().solve())


def test_the_kinetics_have_a_better_optimum_than_the_published_one():
    def residuals(k):
        A = np.diag([-k[0], -k[1] - k[2], -k[3] - k[4], 0]) + np.diag([k[0], k[1], k[3]], -1)
        return np.ravel([expm(A * t) @ CONCENTRATIONS[0] - c for t, c in CONCENTRATIONS.items()])

    assert COLLECTION["kinetics_fit"].is_right(fits.kinetics_fit().solve())
    best = least_squares(residuals, [9, 0.06, 0.02, 0.2, 0.2], bounds=(0, 10), ftol=1e-14)
    assert 2 * best.cost < 63
    assert fits.kinetics_fit().solve(guess={"k": 5}).objective == pytest.approx(2 * best.cost)


def test_holding_costs_a_battery_nothing_if_prices_are_held_too():
    held, changes = data.battery(168)
    objectives = [each.objective for each in ocp.sweep(held, [{}, changes])]
    free = data.battery(168, None)[0]
    expected = [free.solve(parameters=each).objective for each in ({}, changes)]
    assert objectives == pytest.approx(expected, rel=1e-6)


def test_many_knots_raise_the_default_budget_of_nodes(monkeypatch):
    monkeypatch.setattr("ocp.solving.DEFAULT_NODES", 100)
    problem = data.fit(60)[0]
    assert problem.solve().success
    with pytest.warns(ocp.SolveWarning, match="max_nodes=100"):
        problem.solve(max_nodes=100)
