"""A problem printed as mathematics."""

import re

import casadi as ca
import numpy as np
import pytest

import ocp
from examples.classics import CLASSICS
from ocp.problem import model_of
from tests.ocp.report_models import awkward, relay

LANDER = """\
Lander
  minimize    v(tf)**2 + integral(thrust)
  over        t from t0 = 0 to tf (free)
  states      h (m), v
  controls    thrust
  parameters  g = 1.5
  dynamics    h' = v
              v' = thrust - g
  initially   h(t0) = 10, v(t0) = -2
  finally     h(tf) = 0
  bounds      tf <= 20
              h >= 0
              0 <= thrust <= 3
  subject to  v*h >= -40  (descent)"""


def lander():
    p = ocp.Problem("Lander", tf=ocp.free(upper=20))
    h = p.state("h", initial=10, final=0, bounds=(0, None), unit="m")
    v, thrust = p.state("v", initial=-2), p.control("thrust", bounds=(0, 3))
    p.dynamics(h=v, v=thrust - p.parameter("g", 1.5))
    p.subject_to(v * h >= -40, name="descent")
    p.minimize(p.final(v**2) + p.integral(thrust))
    return p


def test_the_whole_model_is_shown():
    assert str(lander()) == LANDER


def test_a_notebook_gets_it_typeset():
    latex = lander()._repr_latex_()
    for part in (r"\dot{h} = v", r"\int_{t_{0}}^{t_{f}} \mathrm{thrust} \, dt", r"h \ge 0"):
        assert part in latex


def test_names_cannot_break_out_of_the_formula_or_steer_the_terminal():
    p = awkward()
    bare = re.sub(r"\\[{}$&]", "", p._repr_latex_()[2:-2])
    assert bare.count("{") == bare.count("}")
    assert not re.search(r"[$<>\x1b]|\\frac", bare)
    assert "\x1b" not in str(p)


def test_each_phase_has_its_own_block():
    whole, out, home = str(relay()).split("\n\n")
    assert "out.integral(u**2) + home.integral(w**2)" in whole
    assert "home.x(t0) - out.x(tf) = 1" in whole
    assert "x' = u" in out and "x' = 2*w" in home and "t0 = out.tf" in home
    assert repr(relay()) == "<ocp.Problem 'Relay': phases out, home>"


@pytest.mark.parametrize("name", CLASSICS)
def test_the_printed_rates_are_the_models_own(name):
    p = CLASSICS[name].build()
    model = model_of(p)
    if len(model.phases) > 1 or model.phases[0].point.function.find_functions():
        assert "ocp_table_cell" not in str(p) and "long expression" not in str(p)
        return
    (phase,) = model.phases
    y = np.random.default_rng(0).uniform(0.5, 1, phase.ny)
    known = vars(ocp) | {q.name: y[q.span].squeeze()[()] for q in phase.quantities} | {"t": 0.3}
    text = re.sub(r"\n {18}", " ", str(p)).replace("@", "part")
    parts = dict(re.findall(r"(part\d+) = (.*)", text))

    def value(formula):
        return eval(formula, known | {a: value(parts[a]) for a in re.findall(r"part\d+", formula)})

    rates = [value(each) for each in re.findall(r"' = (.*)", text)]
    assert rates == pytest.approx(phase.point.at(y, 0.3, np.ones(model.nw), [])[0], rel=1e-4)


def test_tables_functions_and_branches_read_as_they_were_typed():
    p, a = ocp.Problem(), ca.SX.sym("a")
    drag = ocp.table([0, 1, 2, 3], [1, 2, 3, 5], name="drag")
    chart = ocp.table(([0, 1], [0, 1]), np.eye(2), name="chart")
    outer = ca.Function("outer", [a], [a**2], {"never_inline": True})
    v, _ = p.state("v"), p.state("w")
    p.dynamics(v=ocp.where(v < 2, outer(v), -3 * chart(drag(p.t), v)))
    assert "v' = where(v < 2, outer(v), -3*chart(drag(t), v))" in str(p)
    assert "w' = (not given)" in str(p)


def test_a_large_model_stays_short():
    p = ocp.Problem(tf=1)
    x = p.state("x", 2000, initial=0, bounds=(0, 1))
    doubled = x[0]
    for _ in range(100):  # written out, this has 2**100 terms
        doubled = ocp.sin(doubled) * ocp.cos(doubled)
    p.dynamics(x=doubled - x)
    p.minimize(p.integral(ocp.sumsqr(x)))
    text = str(p)
    assert len(text) < 4000
    assert "and 1,984 more" in text and "integral(a long expression of x[0], x[1]," in text
