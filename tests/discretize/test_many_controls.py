"""Verification of models with many controls."""

import casadi as ca
import numpy as np
import pytest

import ocp
from discretize.refinement import minimum
from discretize.trajectories import separation
from ocp.solution import record_of


def wells(count=6):
    """Each control starts in the higher of two wells. Two are coupled, and one is fenced in."""
    p = ocp.Problem(tf=1)
    x, u = p.state("x", count, initial=0), p.control("u", count, bounds=(-2, 2), guess=1)
    p.dynamics(x=u - x)
    tilts = ca.DM(np.linspace(0.1, 0.6, count))
    wells = ca.sum1((u**2 - 1) ** 2) + ocp.dot(tilts, u) * ocp.cos(2 * p.t) + 0.1 * u[0] * u[1]
    p.subject_to(u[-1] + 0.1 * x[0] >= 0)
    p.minimize(p.integral(ocp.exp(-p.t) * (wells - 0.01 * ocp.sqrt(1.5 + u[2])) / 2))
    return p


def test_controls_that_are_varied_together_gain_what_they_do_one_by_one(monkeypatch):
    def searched():
        attempt = record_of(wells().solve(intervals=6)).attempt
        found = attempt.limits, attempt.trajectory, attempt.multipliers, 0, np.ones(12)
        groups = separation.separation(attempt.limits.model, 0).groups
        return len(groups), *minimum.lower_hamiltonian(*found)

    monkeypatch.setattr(minimum, "JOINT_TRIALS", 1)
    groups, gain, needles = searched()
    monkeypatch.setattr(separation, "FEWEST_CONTROLS", np.inf)
    monkeypatch.setattr(minimum, "MOST_NUMBERS", 1000)
    singles, expected, others = searched()
    assert (groups, singles) == (2, 6)
    assert gain == pytest.approx(expected, rel=1e-9) and gain > 0.1
    assert np.array([a.values for a in needles]) == pytest.approx(
        np.array([a.values for a in others])
    )
    assert needles[0].values[4] < 0 < needles[0].values[5]


def test_switches_that_the_first_mesh_takes_in_pairs_are_parted():
    times = (np.arange(12)[:, None] / 12 + [0.04, 0.046]).ravel()
    p = ocp.Problem(tf=1)
    p.state("x", times.size, initial=0)
    u = p.control("u", times.size, bounds=(-1, 1))
    p.dynamics(x=u)
    p.minimize(p.integral(ocp.dot(u, p.t - ca.DM(times))))
    solution = p.solve()
    assert solution.success
    assert solution.objective == pytest.approx(-(times**2 + (1 - times) ** 2).sum() / 2, rel=1e-6)
