"""The KKT factorisation and the inertia correction, against dense linear algebra."""

import numpy as np
import pytest
from scipy.linalg import null_space

from solvers.linalg.inertia import GROWTH, InertiaCorrection
from solvers.linalg.kkt import KKT
from solvers.linalg.structure import Compressed, Structure
from solvers.linalg.system import Inertia
from solvers.problem.arrays import Pattern


def loaded(hessian, jacobian):
    lower, entries = np.tril(hessian).nonzero(), jacobian.nonzero()
    structure = Structure(len(hessian), len(jacobian), Pattern(*entries), Pattern(*lower))
    kkt = KKT(structure)
    kkt.load(
        structure.hessian.collect(hessian[lower]), structure.jacobian.collect(jacobian[entries])
    )
    return kkt


def solved(kkt, primal, rhs):
    kkt.factor(primal, 0.0)
    return kkt.solve(rhs)


def dense(hessian, jacobian, dual=0.0):
    return np.block([[hessian, jacobian.T], [jacobian, -dual * np.eye(len(jacobian))]])


def random_system(seed, n=12, m=5):
    random = np.random.default_rng(seed)
    half = random.normal(size=(n, n)) * (random.random((n, n)) < 0.4)
    jacobian = random.normal(size=(m, n)) * (random.random((m, n)) < 0.5) + np.eye(m, n)
    return half + half.T, jacobian, random.normal(size=n + m)


def least_curvature(hessian, jacobian):
    basis = null_space(jacobian) if len(jacobian) else np.eye(len(hessian))
    return np.linalg.eigvalsh(basis.T @ hessian @ basis)[0]


@pytest.mark.parametrize("m", [0, 5, 11])
@pytest.mark.parametrize("seed", range(5))
def test_inertia_turns_at_the_least_curvature_in_the_null_space(seed, m):
    hessian, jacobian, rhs = random_system(seed, m=m)
    kkt, edge = loaded(hessian, jacobian), -least_curvature(hessian, jacobian)
    assert kkt.factor(edge - 0.01, 0.0) is Inertia.NONCONVEX
    assert kkt.solve(rhs) is None
    inertia, solution = kkt.factor(edge + 0.01, 0.0), kkt.solve(rhs)
    matrix = dense(hessian + (edge + 0.01) * np.eye(12), jacobian)
    assert inertia is Inertia.CORRECT
    assert solution == pytest.approx(np.linalg.solve(matrix, rhs), rel=1e-6, abs=1e-6)
    again = np.linalg.solve(matrix, rhs[::-1])
    assert kkt.estimate(rhs[::-1]) == pytest.approx(again, rel=1e-6, abs=1e-6)


def test_barrier_terms_of_very_different_sizes():
    _, jacobian, rhs = random_system(0)
    sigma = np.logspace(-9, 9, 12)
    solution = solved(loaded(np.zeros((12, 12)), jacobian), sigma, rhs)
    assert solution == pytest.approx(np.linalg.solve(dense(np.diag(sigma), jacobian), rhs), 1e-6)


def test_large_multipliers_do_not_hide_a_missed_constraint():
    n = 600  # second differences: the least eigenvalue of J J' is far below the perturbation
    jacobian = np.diff(np.eye(n), 2, axis=0)
    rhs = np.append(np.linspace(0, 1, n) ** 2, np.zeros(n - 2))
    solution = solved(loaded(np.eye(n), jacobian), 0.0, rhs)
    line = np.polyval(np.polyfit(np.arange(n), rhs[:n], 1), np.arange(n))
    assert solution[:n] == pytest.approx(line, abs=1e-6)


def test_conflicting_copies_of_a_row_are_singular_until_regularised():
    jacobian, rhs = np.array([[1.0, 2.0], [1.0, 2.0]]), np.array([0.0, 0.0, 1.0, 3.0])
    kkt = loaded(np.eye(2), jacobian)
    assert solved(kkt, 0.0, rhs) is None
    assert kkt.inertia is Inertia.SINGULAR
    solution = InertiaCorrection(kkt).solve(np.zeros(2), rhs, 0.1)
    assert solution[:2] == pytest.approx(np.linalg.lstsq(jacobian, rhs[2:])[0], abs=1e-5)


def test_an_overflow_is_singular_and_raises_nothing():
    kkt = loaded(np.array([[1.0, np.inf], [np.inf, 1.0]]), np.ones((1, 2)))
    with np.errstate(all="ignore"):
        assert solved(kkt, 0.0, np.ones(3)) is None


def test_the_shift_settles_just_beyond_the_least_curvature():
    hessian, jacobian, rhs = random_system(2)
    needed = -least_curvature(hessian, jacobian)
    correction = InertiaCorrection(loaded(hessian, jacobian))
    for _ in range(15):
        solution = correction.solve(np.zeros(12), rhs, 0.1)
    assert 0 < needed < correction.shift <= GROWTH * needed
    matrix = dense(hessian + correction.shift * np.eye(12), jacobian)
    assert solution == pytest.approx(np.linalg.solve(matrix, rhs), rel=1e-6)
    for _ in range(2):
        correction.solve(np.full(12, 2 * needed), rhs, 0.1)
    assert correction.shift == 0


@pytest.mark.parametrize("public", [False, True])
def test_repeated_positions_add_up_and_negative_ones_drop_out(public, monkeypatch):
    if public:
        monkeypatch.setattr("solvers.linalg.products.DIRECT", None)
    matrix = Compressed((2, 2), np.array([1, 0, 1, -1]), np.array([0, 1, 0, 1]))
    values = matrix.collect(np.array([1.0, 2.0, 3.0, 4.0]))
    assert matrix.times(values, np.array([1.0, 10.0])).tolist() == [20, 4]
    assert matrix.transposed_times(values, np.array([1.0, 10.0])).tolist() == [40, 2]


def test_heavy_fill_is_foreseen_and_the_first_tier_never_runs(monkeypatch):
    monkeypatch.setattr("solvers.linalg.kkt.FORECAST_SIZE", 1)
    monkeypatch.setattr("solvers.linalg.kkt.SUPERNODAL_WORK", 10.0)
    monkeypatch.delattr("solvers.linalg.factors.FixedPivots.factor")
    hessian, jacobian, rhs = random_system(3)
    solution = solved(loaded(hessian, jacobian), 20.0, rhs)
    matrix = dense(hessian + 20 * np.eye(12), jacobian)
    assert solution == pytest.approx(np.linalg.solve(matrix, rhs))
