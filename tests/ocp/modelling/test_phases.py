"""Several phases, their links and their solutions."""

import numpy as np
import pytest

import ocp
from tests.models import METHODS


def stop_and_go(jump=0.0):
    """Full thrust, then full braking, to rest at x = 1."""
    p = ocp.Problem()
    go, stop = p.phase("go", tf=ocp.free()), p.phase("stop", tf=ocp.free())
    go.state("x", initial=0)
    go.dynamics(x=go.state("v", initial=0), v=go.control("u", bounds=(0, 2)))
    stop.state("x", final=1)
    stop.dynamics(x=stop.state("v", final=0), v=-1)
    p.link(go, stop, jumps={"x": jump})
    p.minimize(p.tf)
    return p, go, stop


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_link_joins_the_times_and_the_states(method):
    p, go, stop = stop_and_go()
    solution = p.solve(method=method)
    assert solution.tf == pytest.approx(np.sqrt(3), rel=1e-5)
    assert solution.phase(go).tf == solution.phase("stop").t0 == pytest.approx(3**-0.5, rel=1e-2)
    assert solution(go.final(go["v"]) - stop.initial(stop["v"])) == pytest.approx(0, abs=1e-8)


def test_a_jump():
    assert stop_and_go(0.75)[0].solve().tf == pytest.approx(np.sqrt(3) / 2)


def test_names_cover_all_phases_or_one():
    p, go, _ = stop_and_go()
    solution = p.solve(intervals={"go": 2, "stop": 3})
    assert solution["x"].size == solution.t.size == 7 + 10
    assert solution["go.x"].size == solution[go["x"]].size == solution["u"].size == 7
    solution = p.solve()
    assert solution("v", [1.5, 0.25]) == pytest.approx([np.sqrt(3) - 1.5, 0.5], abs=1e-6)
    assert solution.hamiltonian([0.2, 1.2]) == pytest.approx(-1, abs=1e-3)
    with pytest.raises(ocp.ModelError, match="outside"):
        solution("u", 1.5)


def test_ordinary_constraints_link_phases_and_their_objectives_add():
    p = ocp.Problem()
    first, second = p.phase("first", t0=0, tf=1), p.phase("second", t0=1, tf=3)
    a, b = first.state("a", initial=0), second.state("b", final=7)
    first.dynamics(a=first.control("u"))
    second.dynamics(b=second.control("u"))
    p.subject_to(second.initial(b) == first.final(a) + 1)
    first.minimize(first.integral(first["u"] ** 2))
    second.minimize(p.integral(second["u"] ** 2))
    solution = p.solve()
    assert solution.objective == pytest.approx(12)
    assert solution["u"] == pytest.approx(2)


def test_mistakes_with_phases_are_named():
    p, go, stop = stop_and_go()
    for words, mistake in (
        ("belongs to phase 'stop' but uses go.u", lambda: stop.subject_to(go["u"] <= 1)),
        ("mixes", lambda: p.subject_to(go["x"] <= stop["x"])),
        ("already is a phase", lambda: p.phase("go")),
        ("Did you mean 'v'", lambda: p.link(go, stop, jumps={"V": 1})),
        ("two phases of this problem", lambda: p.link(go, stop_and_go()[2])),
        ("no mesh for phase 'stop'", lambda: p.solve(intervals={"go": 3})),
    ):
        with pytest.raises(ocp.ModelError, match=words):
            mistake()
    assert p.solve().tf == pytest.approx(np.sqrt(3))
