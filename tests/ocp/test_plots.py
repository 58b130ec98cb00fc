import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import same_color

import ocp
from discretize import Quantity
from examples import bicycle
from tests.ocp import study_models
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


def legend_of(owner):
    return [text.get_text() for text in owner.get_texts()]


def pair():
    p = ocp.Problem(tf=1, t_name="distance", t_unit="m")
    p.state("r", 2, initial=0, final=[1, 2])
    u = p.control("u", 2, bounds=(0.5, [1.5, 2.2]))
    p.dynamics(r=u)
    p.minimize(p.integral(ocp.sumsqr(u)))
    return p


def test_bounds_take_their_curves_colour_and_the_legend_covers_nothing():
    figure = pair().solve().plot("u")
    (axes,) = figure.axes
    colour = dict(zip(bounds(axes), (a.get_color()[0, :3] for a in axes.collections), strict=True))
    assert same_color([colour[1.5], colour[2.2]], [line.get_color() for line in axes.lines])
    assert not any(same_color(colour[0.5], line.get_color()) for line in axes.lines)
    figure.draw_without_rendering()
    box = axes.get_legend().get_window_extent()
    assert axes.bbox.x1 <= box.x0 and box.x1 <= figure.bbox.x1


def test_entries_with_names_of_their_own_get_a_panel_each(monkeypatch):
    solution, numbered = pair().solve(), Quantity.labels.__get__
    named = property(lambda q: ["east", "north"] if q.name == "r" else numbered(q))
    monkeypatch.setattr(Quantity, "labels", named)
    found = panels(solution.plot())
    assert list(found) == ["east", "north", "u"]
    assert curves(found["north"])[0][1][-1] == pytest.approx(2, abs=1e-5)
    assert list(panels(solution.plot_costates()))[:2] == ["costate of east", "costate of north"]
    assert list(panels(solution.simulate().plot()))[:2] == ["east", "north"]


def test_the_axis_and_expressions_can_be_named():
    p = pair()
    solution, long = p.solve(), sum(ocp.sin(k * p["r"][0]) for k in range(20)) * p["u"][1]
    figure = solution.plot({"power (W)": ocp.dot(p["r"], p["u"]), "push": "u"}, long)
    assert list(panels(figure)) == ["power (W)", "push", "f(r, u)"]
    assert figure.axes[-1].get_xlabel() == "distance (m)"
    assert solution.plot_refinement().axes[0].get_xlabel() == "distance (m)"
    assert solution.plot_phase_plane({"east": p["r"][0]}, p.t).axes[0].get_xlabel() == "east"


def test_the_names_of_many_phases_do_not_overprint():
    p = ocp.Problem()
    for i in range(60):
        phase = p.phase(f"step {i}", tf=i + 1)
        phase.state("x", initial=0)
        phase.dynamics(x=1)
    figure = p.solve(method="euler", intervals=1).plot()
    figure.draw_without_rendering()
    texts = figure.axes[0].texts
    gaps = np.diff([each.get_window_extent().x0 for each in texts]) * 72 / figure.dpi
    assert len(texts) >= 20
    assert gaps.min() * np.sin(np.radians(texts[0].get_rotation())) >= texts[0].get_fontsize()


def test_plots_go_into_the_users_axes_and_leave_them_open(tmp_path):
    solution = cart().solve()
    figure, (a, b, c, d) = pyplot.subplots(4)
    a.plot([0, 5], [0, 9])
    assert solution.plot("x", "v", ax=a, path=tmp_path / "own.png") is figure
    assert legend_of(a.get_legend()) == ["x (m)", "v (m/s)"]
    assert len({line.get_color() for line in a.lines}) == 3 and a.get_ylim()[1] > 9
    solution.plot("x", "u", ax=[b, c])
    ((t, u),) = curves(c)
    assert u == pytest.approx(6 - 12 * t, abs=1e-5)
    quietly(cart(push=(-1, 1)), intervals=3).plot_phase_plane(ax=d)
    assert (d.get_ylabel(), d.get_title("right")) == ("v (m/s)", "NOT SOLVED (infeasible)")
    assert pyplot.get_fignums() == [figure.number] and not figure.get_suptitle()
    with pytest.raises(ocp.ModelError, match="ax has 2 axes, but this plot has 3 panels"):
        solution.plot_costates(ax=[a, b])
    with pytest.raises(ocp.ModelError, match="must be Matplotlib axes"):
        solution.plot(ax=figure)


def test_a_sweep_is_overlaid_and_labelled_by_what_differs():
    cases = {"distance": [1, 2, 3, 1], "limit": [99, 99, 1, -1]}
    with pytest.warns(ocp.SolveWarning):
        solutions = ocp.sweep(study_models.cart(), cases, intervals=4)
    figure = ocp.plot(solutions)
    assert list(panels(figure)) == ["x (m)", "v", "u"]
    assert legend_of(figure.legends[0])[2] == "distance = 3, limit = 1 (not solved)"
    for distance, (t, u) in zip((1, 2), curves(panels(figure)["u"]), strict=False):
        assert u == pytest.approx(distance * (6 - 12 * t), abs=1e-4)
    assert legend_of(ocp.plot(solutions[:2]).legends[0]) == ["distance = 1", "distance = 2"]


def test_an_overlay_takes_labels_axes_and_many_solutions():
    solution, axes = pair().solve(), pyplot.subplots(2)[1]
    ocp.plot({f"run {i}": solution for i in range(20)}, "r", ax=axes)
    assert [(a.get_ylabel(), len(curves(a))) for a in axes] == [("r[0]", 20), ("r[1]", 20)]
    names = legend_of(axes[0].get_legend())
    assert (len(names), names[0], names[-1]) == (8, "run 0", "run 19")
    for words, call in (
        ("no solution to plot", lambda: ocp.plot([])),
        (r"solutions\[1\] must be", lambda: ocp.plot([solution, 3])),
        ("list or a dict", lambda: ocp.plot(3)),
        ("needs axes for each", lambda: ocp.plot([solution], ax=axes[0])),
    ):
        with pytest.raises(ocp.ModelError, match=words):
            call()


def test_a_costate_of_round_off_is_drawn_as_zero():
    found = panels(bicycle.build().solve().plot_costates())
    assert not curves(found["costate of x"])[0][1].any()
    assert curves(found["costate of y"])[0][1] == pytest.approx(0.78913465, abs=1e-5)


@pytest.mark.parametrize("kind", ["hold", "linear", "cubic"])
def test_a_table_is_labelled_by_its_name(kind):
    p = cart()
    p.minimize(p.integral(p["u"] ** 2))
    price = ocp.table([0, 0.3, 0.6, 1], [1, 3, 2, 2], kind, name="price")
    assert list(panels(p.solve(intervals=5).plot(price(p.t)))) == ["price(t)"]


def test_limits_from_tables_are_drawn_hard_or_soft():
    p = ocp.Problem(tf=2)
    x, u = p.state("x", initial=0), p.control("u", hold=0.5)
    roof = ocp.table([0, 1, 2], [1, 0.5, 2], "linear")
    p.dynamics(x=u)
    p.subject_to([2 * x <= roof(p.t), x + u <= 1, p.change(u) <= 0.5])
    p.subject_to(u >= -roof(p.t) / 4, penalty=10)
    p.maximize(p.integral(x))
    found = panels(p.solve(intervals=4).plot())
    for name, factor in (("x", 0.5), ("u", -0.25)):
        ((t, limit),) = (a.T for lines in found[name].collections for a in lines.get_segments())
        assert limit == pytest.approx(factor * roof(t))
