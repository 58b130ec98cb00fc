"""Files of fits, of held controls and of discrete time."""

import json
from pathlib import Path

import numpy as np
import pytest

import ocp

FIXTURE = Path(__file__).parent / "data" / "tank-v2.npz"
TIMES, LEVELS = np.array([0.5, 1, 1.5, 2]), np.array([1.1, 1.9, 2.6, 2.9])


def tank():
    """The level is the gain times 0.5, 1, 1.25 and 1.5 at the times of the samples."""
    p = ocp.Problem("tank", tf=2)
    level, gain = p.state("level", initial=0), p.variable("gain")
    inflow = p.control("inflow", hold=1)
    p.dynamics(level=gain * inflow)
    p.subject_to(inflow == ocp.table([0, 1], [1, 0.5], "hold")(p.t))
    p.minimize(p.misfit(level, TIMES, LEVELS, sigma=0.1))
    return p


def check_tank(solution):
    slopes = np.array([0.5, 1, 1.25, 1.5])
    assert solution["gain"] == pytest.approx(slopes @ LEVELS / (slopes @ slopes))
    assert solution.covariance("gain") == pytest.approx(0.01 / (slopes @ slopes))
    assert solution("inflow", [0, 0.99, 1, 2]) == pytest.approx([1, 1, 0.5, 0.5])
    assert "+/- 0.0444" in str(solution)
    assert solution.plot().axes[0].lines[1].get_ydata() == pytest.approx(LEVELS)


def test_version_2_still_opens():
    check_tank(ocp.load(FIXTURE))
    check_tank(tank().solve(guess=ocp.load(FIXTURE)))


@pytest.mark.parametrize("method", ["euler", "trapezoidal", "rk4", "hermite-simpson", "radau"])
def test_a_solution_with_knots_is_saved_whole(method, tmp_path):
    solution, path = tank().solve(method=method), tmp_path / "tank.npz"
    check_tank(solution)
    solution.save(path)
    ocp.load(path).save(path)
    check_tank(loaded := ocp.load(path))
    assert loaded.to_pandas().equals(solution.to_pandas())
    check_tank(tank().solve(method=method, guess=loaded))


@pytest.mark.parametrize(("times", "version"), [({"tf": 3}, 1), ({"steps": 3}, 2)])
def test_a_file_has_the_earliest_version_that_holds_it(times, version, tmp_path):
    p, path = ocp.Problem(**times), tmp_path / "solution.npz"
    p.minimize(p.integral((p.control("u") - 1) ** 2))
    p.solve().save(path)
    with np.load(path) as file:
        assert json.loads(file["header"].tobytes())["version"] == version
    assert ("3 steps" in str(ocp.load(path))) == (version == 2)
