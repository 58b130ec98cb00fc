"""A copy of a problem stands alone, and takes the original's symbols."""

import pytest

import ocp


def test_nothing_done_to_either_reaches_the_other():
    p = ocp.Problem(tf=1)
    x, u = p.state("x", initial=0, final=1), p.control("u")
    p.dynamics(x=p.parameter("k", 1) * u)
    p.minimize(p.integral(u**2))
    before, q = str(p), p.copy()
    q.set_parameters(k=2)
    q.tf = 2
    q.dynamics(x=q["k"] * u + q.parameter("drift", 0.25))
    q.subject_to(q.at([1], x) == 0.25)
    q.minimize(q.integral(3 * u**2))
    assert str(p) == before and p.solve().objective == pytest.approx(1)
    p.subject_to(u <= 0)
    assert q.solve()(u, [0.5, 1.5]) == pytest.approx([0, 0.25], abs=1e-6)
    with pytest.raises(ocp.ModelError, match="not of this problem"):
        p.minimize(q["drift"])


def test_a_copy_has_phases_of_its_own():
    p = ocp.Problem()
    a, b = p.phase("a", tf=1), p.phase("b", tf=2)
    for each, start in ((a, 0), (b, None)):
        x, u = each.state("x", initial=start), each.control("u")
        each.dynamics(x=u)
        each.minimize(each.integral(u**2))
    b.subject_to(b.final(x) == 2)
    q = p.copy()
    with pytest.raises(ocp.ModelError, match="`phases`"):
        q.link(a, b)
    q.link(*q.phases.values())
    assert [p.solve().objective, q.solve().objective] == pytest.approx([0, 2], abs=1e-6)
