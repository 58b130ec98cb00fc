"""The factorisation on dense blocks, against dense linear algebra and the sparse system."""

import casadi as ca
import numpy as np
import pytest

import ocp
from solvers.forms import standard
from solvers.linalg.blocks import DenseBlocks
from solvers.linalg.kkt import KKT, BlockKKT, kkt_system
from solvers.linalg.structure import Structure
from solvers.linalg.system import Inertia
from solvers.problem.arrays import Pattern

STAGES, WIDTH, STATES = 7, 20, 12


def staged(seed, integrals):
    """A recurrence with two static variables, a periodic link, slacks and some dense rows."""
    random, size = np.random.default_rng(seed), STAGES * WIDTH
    stages = np.r_[np.arange(size) // WIDTH, np.full(6, -1)]
    rows = np.r_[np.arange(STAGES * STATES) // STATES, np.full(integrals, -1)][:, None]
    coupled = (stages == rows) | (
        (stages == (rows + 1) % STAGES) & (np.arange(size + 6) % WIDTH < 12)
    )
    coupled[rows[:, 0] < 0, :size], coupled[:, size], coupled[:30, size + 1] = True, True, True
    coupled[[3, 3, 40, -1], size + 2 + np.arange(4)] = True
    half = random.normal(size=(size + 6, size + 6)) * ((stages == stages[:, None]) & (stages >= 0))
    half[size, :size] = random.normal(size=size)
    return (
        stages,
        half + half.T + 50 * np.diag(stages < 0),
        coupled * random.normal(size=coupled.shape),
    )


@pytest.mark.parametrize("integrals", [0, 3])
@pytest.mark.parametrize(("seed", "cost"), [(0, 0), (1, 0), (2, np.inf), (3, np.inf)])
def test_the_inertia_and_the_solution_are_those_of_the_matrix(seed, cost, integrals, monkeypatch):
    monkeypatch.setattr("solvers.linalg.blocks.PAIR_COST", cost)
    monkeypatch.delattr(KKT, "_second_tier")
    stages, hessian, jacobian = staged(seed, integrals)
    (m, n), lower, entries = jacobian.shape, np.tril(hessian).nonzero(), jacobian.nonzero()
    structure = Structure(n, m, Pattern(*entries), Pattern(*lower))
    kkt = BlockKKT(structure, DenseBlocks(structure, stages))
    kkt.load(structure.hessian.collect(hessian[lower]), jacobian[entries])
    basis = np.linalg.svd(jacobian)[2][m:]
    edge = -np.linalg.eigvalsh(basis @ hessian @ basis.T)[0]
    assert kkt.factor(edge - 0.01, 0.0) is Inertia.NONCONVEX
    rhs = np.random.default_rng(seed).normal(size=n + m)
    for dual in (0.0, 1e-5):
        assert kkt.factor(edge + 0.01, dual) is Inertia.CORRECT
        rows = [[hessian + (edge + 0.01) * np.eye(n), jacobian.T], [jacobian, -dual * np.eye(m)]]
        expected = np.linalg.solve(np.block(rows), rhs)
        assert kkt.solve(rhs) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert kkt.estimate(rhs, refined=False) == pytest.approx(expected, rel=1e-2, abs=1e-2)


def bordered():
    """Two linked phases with a free time, a variable, a held control and an integral constraint."""
    p, before = ocp.Problem(), None
    gain = p.variable("gain", bounds=(0.5, 2))
    for name in ("first", "second"):
        phase = p.phase(name, duration=ocp.free(0.5, 2) if before else 1)
        x = phase.state("x", 2, initial=None if before else [1, 0], final=0 if before else None)
        u = phase.control("u", bounds=(-2, 2), hold=None if before else 0.25)
        phase.dynamics(x=[x[1], gain * u - ocp.sin(x[0])])
        phase.subject_to(x[1] + 0.1 * u >= -0.6)
        phase.minimize(phase.integral(u**2 + 1))
        if before:
            p.link(before, phase)
        before = phase
    p.subject_to(phase.integral(x[0] ** 2) <= 0.08)
    p.minimize(gain**2)
    return p


def impossible():
    p = bordered()
    p.subject_to(p["gain"] ** 2 <= -1)
    return p


@pytest.mark.parametrize(
    ("build", "method", "solver"),
    [
        (bordered, "radau", "ipm"),
        (bordered, "rk4", "sqp"),
        (bordered, "hermite-simpson", "penalty"),
        (impossible, "radau", "ipm"),
    ],
)
@pytest.mark.filterwarnings("ignore::ocp.SolveWarning")
def test_a_solve_ends_as_with_the_sparse_system(build, method, solver, monkeypatch):
    options = {"method": method, "solver": solver, "intervals": 8}
    expected = build().solve(**options)
    monkeypatch.setattr(standard, "kkt_system", lambda a, b: BlockKKT(a, DenseBlocks(a, b)))
    found = build().solve(**options)
    assert found.status == expected.status == ("optimal" if build is bordered else "infeasible")
    assert build is impossible or found.objective == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.parametrize(
    ("states", "coupling", "kind"), [(4, 1, KKT), (24, 1, BlockKKT), (24, 0, KKT)]
)
def test_dense_blocks_are_chosen_for_many_coupled_states(states, coupling, kind, monkeypatch):
    def spy(*arguments):
        chosen.append(kkt_system(*arguments))
        return chosen[-1]

    chosen, p = [], ocp.Problem(tf=1)
    monkeypatch.setattr(standard, "kkt_system", spy)
    x, u = p.state("x", states, initial=1), p.control("u", states)
    p.dynamics(x=u - coupling * ca.sum1(x) / states)
    p.minimize(p.integral(ocp.sumsqr(x) + ocp.sumsqr(u)))
    rate = np.hypot(coupling, 1)  # the mean is a scalar regulator
    expected = states / (coupling + rate / np.tanh(rate))
    assert p.solve(intervals=8).objective == pytest.approx(expected)
    assert type(chosen[0]) is kind
