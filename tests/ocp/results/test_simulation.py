import numpy as np
import pytest
from matplotlib import pyplot

import ocp
from tests.ocp.report_models import METHODS, cart, relay, scalar


def uncontrolled(rate, tf=1):
    p = ocp.Problem(tf=tf)
    p.dynamics(x=rate(p.state("x", initial=1), p.t))
    return p


def test_the_drift_of_euler_is_its_known_error():
    solution = uncontrolled(lambda x, t: -x).solve(method="euler", intervals=4)
    simulation = solution.simulate()
    assert simulation.t == pytest.approx(np.arange(5) / 4)
    assert simulation["x"] == pytest.approx(np.exp(-simulation.t), rel=1e-9)
    expected = (np.exp(-1) - 0.75**4) / (1 - 0.75**4)
    assert simulation.drift == simulation.drifts["x"] == pytest.approx(expected, rel=1e-6)
    assert str(simulation).splitlines()[-1].split() == ["x", f"{expected:.1e}", "1"]


def test_held_controls_jump_at_the_edges():
    solution = cart().solve(method="rk4", intervals=7)  # which is exact for the cart
    assert solution.simulate().drift < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_refined_solution_drifts_less_than_a_coarse_one(method):
    p = scalar(lambda x, u, t: u + ocp.sin(3 * x + t), tf=3)
    coarse, fine = (p.solve(method=method, intervals=n).simulate().drift for n in (4, 64))
    assert fine < coarse / 8


def test_each_phase_starts_from_its_own_state():
    solution = relay().solve()
    assert solution.simulate()["x"] == pytest.approx(solution["x"], abs=1e-7)
    simulation = solution.phase("home").simulate()
    assert simulation["x"] == pytest.approx(4 * simulation.t - 2, abs=1e-6)


def test_algebraic_variables_are_solved_for():
    p = ocp.Problem(tf=1)
    x, z = p.state("x", initial=1), p.algebraic("z", guess=1)
    p.dynamics(x=-z)
    p.subject_to(z**3 == x**3)
    simulation = p.solve(method="euler", intervals=3).simulate()
    assert simulation["x"] == pytest.approx(np.exp(-simulation.t), rel=1e-8)
    assert simulation["z"] == pytest.approx(simulation["x"], rel=1e-8)


def test_stiff_dynamics():
    p = uncontrolled(lambda x, t: -1e8 * (x - ocp.cos(t)) - ocp.sin(t))
    simulation = p.solve(intervals=3).simulate(rtol=1e-8)
    assert simulation["x"] == pytest.approx(np.cos(simulation.t), abs=1e-6)


def test_a_pulse_that_the_mesh_steps_over_shows_as_drift():
    p = uncontrolled(lambda x, t: 1 + 100 * ocp.exp(-(((t - 0.37) / 0.004) ** 2)))
    assert p.solve(method="rk4", intervals=2).simulate().drift == pytest.approx(0.4 * np.pi**0.5)


@pytest.mark.parametrize(
    ("rate", "end"), [(lambda x, t: x**2, 1), (lambda x, t: ocp.sqrt(1.5 - t), 1.5)]
)
def test_a_failed_integration_says_where(rate, end):
    solution = uncontrolled(rate, tf=2).solve(method="euler", intervals=2)
    with pytest.warns(ocp.SolveWarning, match=f"stopped at t = {end}:"):
        simulation = solution.simulate(rtol=1e-7)
    assert not simulation.success
    assert simulation.drift == np.inf
    assert np.isnan(simulation["x"][-1])


def test_the_plot_has_the_simulation_and_its_drift(tmp_path):
    simulation = cart().solve(method="euler", intervals=5).simulate()
    figure = simulation.plot(path=tmp_path / "drift.svg")
    pyplot.close(figure)
    assert figure.axes[0].lines[-1].get_ydata() == pytest.approx(simulation["x"])
    assert figure.axes[-1].lines[0].get_ydata().max() == simulation.drift


@pytest.mark.parametrize("rtol", [0, 1e-20, 2, "tight"])
def test_a_bad_tolerance_is_refused(rtol):
    with pytest.raises(ocp.ModelError, match="rtol"):
        cart().solve().simulate(rtol=rtol)
