from xml.etree import ElementTree

import casadi as ca
import pytest

import ocp
from ocp.formulas import formula
from tests.ocp.report_models import AWKWARD, awkward, cart, quietly, relay


def rows(solution):
    return [line.split() for line in str(solution).splitlines()]


def test_the_summary_gives_the_closed_form():
    p = cart()
    p.parameter("mass", 2.5, unit="kg")
    found = rows(p.solve())
    assert found[0] == ["Cart:", "optimal"]
    assert ["objective", "12"] in found
    assert ["parameter", "mass", "2.5", "kg"] in found
    assert ["v", "state", "0", "0", "0", "1.5", "m/s"] in found
    assert ["u", "control", "6", "-6", "-6", "6"] in found


def test_a_failure_comes_with_its_message():
    solution = quietly(cart(push=(-1, 1)), intervals=10)
    for text in (str(solution), solution._repr_html_()):
        assert "infeasible (not solved)" in text
        assert "the final condition x(tf) == 1" in text


def test_phases_together_and_one_by_one():
    solution = relay().solve()
    assert ["phase", "home", "1", "to", "2"] in rows(solution)
    assert ["x", "state", "0", "6", "0", "6"] in rows(solution)
    assert ["x", "state", "2", "6", "2", "6"] in rows(solution.phase("home"))


def test_names_are_plain_text():
    solution = awkward().solve(intervals=3)
    assert f"{AWKWARD}[1]" in str(solution)
    assert "\x1b" not in str(solution)
    page = ElementTree.fromstring(solution._repr_html_())
    assert page.find(".//b") is None
    assert f"{AWKWARD}[1]" in [cell.text for cell in page.iter("td")]


def test_a_large_model_has_a_short_summary():
    p = ocp.Problem(tf=1)
    u = p.control("u")
    for i in range(40):
        p.dynamics({f"x{i}": u - p.state(f"x{i}", 1 + 50 * (i == 0), initial=1)})
    p.minimize(p.integral(u**2))
    found = rows(p.solve(method="euler", intervals=2))
    assert len(found) < 25
    assert {"x0[0:51]", "u", "(28"} <= {row[0] for row in found if row}


def test_a_loaded_solution_has_the_same_summary(tmp_path):
    solution = relay().solve()
    solution.save(tmp_path / "relay.npz")
    assert str(ocp.load(tmp_path / "relay.npz")) == str(solution)


@pytest.mark.parametrize(
    "text",
    [
        "a - (b - c)",
        "a/(b*c)",
        "(a + b)**2",
        "(-a)**2.5",
        "a**(b*c)",
        "c*(-(a + b))",
        "1/(a/b + c)",
    ],
)
def test_a_formula_reads_back_as_the_same_expression(text):
    symbols, numbers = {name: ca.SX.sym(name) for name in "abc"}, {"a": -2.0, "b": 3.0, "c": 5.0}
    written = formula(eval(text, {}, symbols))
    assert eval(written, {}, numbers) == pytest.approx(eval(text, {}, numbers))
