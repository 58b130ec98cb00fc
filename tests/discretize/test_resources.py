"""A solve that runs out of time or memory, wherever it then is."""

import itertools

import numpy as np
import pytest

import ocp
from solvers import INTERRUPT, interrupt, memory

pytestmark = pytest.mark.filterwarnings("ignore::ocp.SolveWarning")
OPTIMUM = np.tanh(4)


def regulator():
    p, before = ocp.Problem(), None
    for name in ("first", "second"):
        phase = p.phase(name, duration=2)
        x, u = phase.state("x", initial=None if before else 1), phase.control("u", guess=-0.25)
        phase.dynamics(x=u)
        phase.minimize(phase.integral(x**2 + u**2))
        if before:
            p.link(before, phase)
        before = phase
    return p


def pressing(monkeypatch, turn):
    """Press Ctrl-C at that checkpoint. Returns a counter of them all."""
    count, checkpoint = itertools.count(), interrupt.Interrupt.checkpoint

    def pressed(self):
        self.pending |= next(count) == turn
        checkpoint(self)

    monkeypatch.setattr(interrupt, "GRACE", 0.0)
    monkeypatch.setattr(interrupt.Interrupt, "checkpoint", pressed)
    return count


@pytest.mark.parametrize("options", [{}, {"intervals": 10, "method": "rk4"}])
def test_ctrl_c_at_any_checkpoint_gives_a_solution_to_go_on_from(options, monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        count = pressing(patch, -1)
        whole = regulator().solve(**options)
    for turn in np.linspace(0, 0.9 * next(count), 6).astype(int):
        p = regulator()
        with monkeypatch.context() as patch:
            pressing(patch, turn)
            found = p.solve(**options)
        assert found.status == "interrupted" and not INTERRUPT.pending
        assert "interrupted" in str(found)
        found.save(tmp_path / "halted.ocp")
        assert p.solve(guess=found, **options).objective == pytest.approx(whole.objective)


def test_with_no_time_for_an_nlp_the_answer_is_the_guess(monkeypatch):
    p = regulator()
    earlier = p.solve()
    monkeypatch.setattr(interrupt, "GRACE", 0.0)
    cold, warm = (p.solve(time_limit=1e-9, intervals=40, guess=each) for each in (None, earlier))
    assert cold.status == warm.status == "time_limit" and np.isnan(cold.objective)
    assert "This is the guess, on 80 intervals" in cold.message
    assert cold("u", 1.0) == pytest.approx(-0.25)
    assert warm("x", 1.0) == pytest.approx(np.cosh(3) / np.cosh(4), rel=1e-4)


def leave(monkeypatch, size):
    monkeypatch.setattr(memory, "TRIVIAL", 0)
    monkeypatch.setattr(memory, "available", lambda: size)


@pytest.mark.parametrize("size", [2e5, 4e5])
def test_a_solve_that_would_exceed_the_memory_keeps_its_best_answer(size, monkeypatch):
    leave(monkeypatch, size)
    found = regulator().solve(accuracy=1e-10)
    assert found.status == "inaccurate" and "not enough memory" in found.message
    assert "needs about" in str(found)
    assert found.objective == pytest.approx(OPTIMUM, rel=1e-5)


def test_a_first_mesh_that_is_too_large_is_refused_by_its_size(monkeypatch):
    leave(monkeypatch, 1e6)
    with pytest.raises(MemoryError, match=r"a mesh with 2,404 variables needs about .* fewer"):
        regulator().solve(intervals=200)


def test_the_memory_that_is_left_is_the_least_of_the_limits(monkeypatch, tmp_path):
    (state := tmp_path / "state").write_text("limit 900\nused 300\nother max\nfree 700")
    limited = [(state, r"limit (\d+)", 1), (state, r"used (\d+)", -1)]
    others = [
        [(state, r"other (\d+)", 1)],
        [(tmp_path / "none", "", 1)],
        [(state, r"free (\d+)", 1)],
    ]
    monkeypatch.setattr(memory, "_LIMITS", [limited, *others])
    assert memory.available() == 600
