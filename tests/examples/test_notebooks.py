"""The notebooks run, reach the true answers, and are committed with clean outputs.

The answers come from closed forms, root finding or shooting, and those on a given mesh from IPOPT.
"""

import re
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from examples.golf import GREENS, TRUE_PUTTS
from examples.notebooks import FOLDER, NOTEBOOKS, execute

pytestmark = pytest.mark.filterwarnings("error::ocp.SolveWarning")


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.fixture
def run(scratch, monkeypatch):
    """Run a notebook's cells in this process, and return its variables."""
    monkeypatch.syspath_prepend(FOLDER)

    def run(name):
        notebook, variables = nbformat.read(NOTEBOOKS[name], as_version=4), {}
        for cell in notebook.cells:
            if cell.cell_type == "code":
                exec(compile(cell.source, f"{name}, {cell.id}", "exec"), variables)
        return SimpleNamespace(**variables)

    with plt.rc_context():
        yield run


def test_mountain_pass(run):
    cells, saddle = run("mountain_pass"), 2.2294708
    assert cells.solution.objective == pytest.approx(saddle, abs=1e-5)
    assert cells.coarse.objective == pytest.approx(2.144025, abs=1e-6)
    assert all(each.objective < saddle and each.error > 1e-7 for each in cells.uniform.values())
    assert abs(cells.refined.objective - saddle) < saddle - cells.uniform[1000].objective
    assert cells.north.objective == pytest.approx(2.2293572, abs=1e-5)
    assert cells.reaction.objective == pytest.approx(-40.664844, abs=1e-5)


def test_bicycle(run):
    cells = run("bicycle")
    assert cells.solution.objective == pytest.approx(cells.bound.fun, abs=1e-6)
    assert cells.solution.costate("y") == pytest.approx(cells.bound.x, abs=1e-5)
    assert cells.facing.objective == pytest.approx(2.238415, abs=1e-5)
    assert cells.detour.objective == pytest.approx(2.378273, abs=1e-5)
    assert cells.legs.objective == pytest.approx(cells.new_bound.fun, abs=1e-6)
    assert cells.legs.phase("noon").t0 == pytest.approx(cells.turn, abs=1e-4)


def test_golf(run):
    cells = run("golf")
    for number, green in GREENS.items():
        putt = cells.putts[green.name]
        assert [putt.tf, *np.ravel(putt["v"][0])] == pytest.approx(
            np.hstack(TRUE_PUTTS[number]), abs=1e-5
        )
    assert cells.floors[-1].tf == pytest.approx(7.621472, abs=1e-4)
    orders = {"euler": 1, "trapezoidal": 2, "rk4": 4}
    assert all(order > orders[method] - 0.5 for (_, method), order in cells.orders.items())


def test_sailing(run):
    cells = run("sailing")
    assert [cells.solution.tf, cells.optima[0].tf] == pytest.approx([cells.best_time] * 2, abs=1e-5)
    splits = [each.tf for each in cells.splits.values()]
    assert splits == pytest.approx([19.381482, 19.389589, 19.477213, 19.720835], abs=2e-6)

    # One straight leg, from the upper end of the line to the best point of the zone's edge.
    around = np.linspace(0, 2 * np.pi, 100_001)
    dx, dy = 100 + 15 * np.cos(around), 80 + 15 * np.sin(around)
    by_search = np.min(np.hypot(dx, dy) / cells.polar(np.arctan2(dy, dx)))
    assert cells.zones.tf == pytest.approx(by_search, abs=1e-5)

    assert cells.race.hamiltonian() == pytest.approx(cells.lowest, abs=1e-4)
    courses = [cells.crossing.tf, cells.southern.tf, cells.northern.tf]
    assert courses == pytest.approx([5.457865, 10.458278, 11.255627], abs=1e-5)
    assert cells.routed.tf < cells.straight.tf - 1
    assert [each.cost for each in cells.lake + cells.river] == [64, 42, 40, 52]


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_it_is_committed_after_one_clean_run(name):
    notebook = nbformat.read(NOTEBOOKS[name], as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert figures(notebook) > 0
    assert not any(a.output_type == "error" or a.get("name") == "stderr" for a in outputs(notebook))
    assert not re.search(r"site-packages|\.py:\d|\d{4}-\d\d-\d\dT", nbformat.writes(notebook))


def test_a_kernel_draws_the_committed_figures():
    path = NOTEBOOKS["bicycle"]
    assert figures(execute(path)) == figures(nbformat.read(path, as_version=4))
