import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import ocp
from tests.ocp.report_models import AWKWARD, awkward, cart, quietly, relay, scalar

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def panels(figure):
    return {axes.get_ylabel(): axes for axes in figure.axes}


def curves(axes):
    return [line.get_data() for line in axes.lines if len(line.get_xdata()) > 2]


def bounds(axes):
    return [each[0, 1] for lines in axes.collections for each in lines.get_segments()]


def test_curves_follow_the_closed_form_between_the_nodes():
    found = panels(cart().solve(intervals=2).plot())
    assert list(found) == ["x (m)", "v (m/s)", "u"]
    ((t, x),), ((_, u),) = curves(found["x (m)"]), curves(found["u"])
    assert t.size > 100
    assert x == pytest.approx(3 * t**2 - 2 * t**3, abs=1e-6)
    assert u == pytest.approx(6 - 12 * t, abs=1e-5)


@pytest.mark.parametrize("method", ["euler", "rk4"])
def test_a_held_control_is_drawn_as_steps(method):
    ((t, u),) = curves(panels(cart().solve(method=method, intervals=5).plot())["u"])
    jumps = np.flatnonzero(np.diff(u))
    assert t[jumps] == pytest.approx([0.2, 0.4, 0.6, 0.8], abs=1e-5)
    assert np.diff(t)[jumps].max() < 1e-5


def test_a_near_bound_is_drawn_and_a_far_one_does_not_flatten_the_curve():
    axes = panels(cart(push=(-7, 1000)).solve().plot())["u"]
    assert bounds(axes) == [-7]
    low, high = axes.get_ylim()
    assert low < -7 and 6 < high < 8


def test_names_symbols_and_expressions_can_be_chosen():
    p = cart()
    found = panels(p.solve().plot("u", p["v"], p["u"] * p["v"] - p.t))
    assert list(found) == ["u", "v (m/s)", "u*v - t"]
    ((t, values),) = curves(found["u*v - t"])
    assert values == pytest.approx((6 - 12 * t) * 6 * t * (1 - t) - t, abs=1e-5)


def test_phases_together_and_one_by_one():
    solution = relay().solve()
    found = panels(solution.plot())
    (_, before), (_, after) = curves(found["x"])
    assert (before[-1], after[0]) == pytest.approx((1, 2), abs=1e-5)
    assert [text.get_text() for text in found["x"].texts] == ["out", "home"]
    figure = solution.phase("home").plot()
    assert list(panels(figure)) == ["x", "w"]
    assert "home" in figure.get_suptitle()
    assert figure.axes[0].get_xlim() == pytest.approx((1, 2), abs=0.02)


def test_costates_have_the_users_sign():
    p = cart()
    p.maximize(-p.integral(p["u"] ** 2))
    found = panels(p.solve().plot_costates())
    ((t, costate),) = curves(found["costate of v"])
    assert costate == pytest.approx(12 - 24 * t, abs=1e-4)
    assert curves(found["Hamiltonian"])[0][1] == pytest.approx(36, abs=1e-3)


def test_the_phase_plane_takes_the_first_two_states():
    solution = cart().solve()
    (axes,) = solution.plot_phase_plane().axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x (m)", "v (m/s)")
    ((x, v),) = curves(axes)
    assert x[v.argmax()] == pytest.approx(0.5, abs=0.01)
    assert solution.plot_phase_plane("u").axes[0].get_ylabel() == "x (m)"


def test_the_refinement_shows_every_mesh():
    solution = scalar(lambda x, u, t: u - x**3, tf=40).solve()
    ((errors, _),) = [line.get_data() for line in solution.plot_refinement().axes[1].lines]
    assert len(errors) > 1
    assert list(errors) == [each.error for each in solution.history]


def test_names_are_plain_text(tmp_path):
    figure = awkward().solve(intervals=4).plot(path=tmp_path / "names.png")
    assert list(panels(figure)) == [f"{AWKWARD} ($^$)", "u\\x1b[2J"]
    entries = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert entries == [f"{AWKWARD}[0]", f"{AWKWARD}[1]"]
    assert (tmp_path / "names.png").read_bytes().startswith(b"\x89PNG")


def test_a_long_vector_has_one_panel_and_no_legend():
    axes = awkward(100).solve(method="euler", intervals=3).plot().axes[0]
    assert len(curves(axes)) == 100
    assert axes.get_legend() is None


@pytest.mark.parametrize("view", ["plot", "plot_costates", "plot_phase_plane", "plot_refinement"])
def test_a_failed_solve_is_marked(view, tmp_path):
    solution = quietly(scalar(lambda x, u, t: u + ocp.log(x - 2)), method="rk4", intervals=4)
    figure = getattr(solution, view)(path=tmp_path / "failed.svg")
    assert "NOT SOLVED (evaluation_error)" in figure.get_suptitle()


def test_a_loaded_solution_plots_without_its_model(tmp_path):
    cart(push=(-7, 7)).solve().save(tmp_path / "cart.npz")
    loaded = ocp.load(tmp_path / "cart.npz")
    assert bounds(panels(loaded.plot())["u"]) == [-7, 7]
    assert list(panels(loaded.plot_costates())) == ["costate of x", "costate of v"]
    assert len(loaded.plot_refinement().axes[1].texts) == len(loaded.history)


def test_pyplot_keeps_a_figure_to_show_but_not_one_saved_without_a_screen(tmp_path):
    solution = cart().solve()
    figure = solution.plot("x")
    solution.plot("x", path=tmp_path / "x.svg")
    assert pyplot.get_fignums() == [figure.number]


def test_bad_requests_are_named(tmp_path):
    solution = cart().solve()
    with pytest.raises(ocp.ModelError, match="Did you mean 'v'"):
        solution.plot("vv")
    with pytest.raises(ocp.ModelError, match="not of this problem"):
        solution.plot(2 * cart()["x"])
    with pytest.raises(ocp.ModelError, match="has 3 entries"):
        awkward(3).solve(intervals=2).plot_phase_plane(AWKWARD)
    with pytest.raises(ocp.ModelError, match="No one phase has both"):
        relay().solve().plot_phase_plane("u", "w")
    assert not pyplot.get_fignums()
    with pytest.raises(ocp.ModelError, match=r"cannot be saved as '\.doc'"):
        solution.plot(path=tmp_path / "cart.doc")
