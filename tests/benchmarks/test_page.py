"""The command that writes the page of benchmarks, and the peers that it times."""

import re

import casadi as ca
import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks.peers import Peer, program
from benchmarks.speed_models import BALANCE, CART_POLE

OLD = "Before.\n<!-- table a -->\nold a\n<!-- end -->\n<!-- table b -->\nold b\n<!-- end -->\n"


def test_the_page_has_one_block_for_each_table():
    text = command.PAGE.read_text("utf-8")
    blocks = re.findall(r"<!-- table (\S+) -->\n[^<]*<!-- end -->\n", text)
    assert sorted(blocks) == sorted(command.TABLES)


@pytest.mark.skipif(not command.Path("/proc/cpuinfo").exists(), reason="needs Linux")
def test_a_table_that_fails_keeps_its_figures_and_stops_no_other(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    page.write_text(OLD)
    tables = {"a": command.Table(("nonesuch",)), "b": command.Table(("golf --help",), "usage")}
    monkeypatch.setattr(command, "PAGE", page)
    monkeypatch.setattr(command, "TABLES", tables)
    assert command.main([]) == 1
    before, after = page.read_text().split("old a")
    assert OLD.startswith(before) and after.endswith(".*\n\n<!-- end -->\n")
    assert "usage" in after and "Buchanan" not in after and "old b" not in after


@pytest.mark.parametrize(("model", "solver"), [(CART_POLE, "ipopt"), (BALANCE, "fatrop")])
def test_the_peers_get_the_derivatives_of_their_program(model, solver):
    (nlp, given), random = program(model, 3, solver), np.random.default_rng(0)
    z, start, f, g = nlp.values()
    point, prices = (random.normal(size=z.numel()), model.start), random.normal(size=g.numel())
    second, first = ca.hessian(2 * f + ca.dot(prices, g), z)
    expected = {
        "nlp_grad_f": [f, ca.gradient(f, z)] if solver == "ipopt" else [ca.gradient(f, z)],
        "nlp_jac_g": [g, ca.jacobian(g, z)],
        "nlp_hess_l": [ca.triu(second)] if solver == "ipopt" else [first, second],
    }
    for name, function in given.items():
        found = function.call([*point, 2, prices][: function.n_in()])
        exact = ca.Function("exact", [z, start], expected[name]).call(list(point))
        for a, b in zip(found, exact, strict=True):
            assert a.full() == pytest.approx(b.full(), rel=1e-9, abs=1e-9)
    peer = Peer(model, 20, solver)
    peer.call()
    ours = model.problem().solve(method="rk4", intervals=20)
    assert peer.objective() == pytest.approx(ours.objective, rel=1e-6)
