"""The KKT system, factored in two tiers and solved with iterative refinement.

The first tier perturbs the diagonal so that any pivot order will do, and refinement against the
true matrix removes the perturbation. Where that stalls, the second tier pivots for stability.
The first tier is sparse in `KKT`, and works on dense blocks in `BlockKKT`.
"""

from __future__ import annotations

import math
from time import perf_counter

import numpy as np

from solvers.interrupt import INTERRUPT
from solvers.linalg.blocks import DenseBlocks
from solvers.linalg.factors import BunchKaufman, FixedPivots, Upper
from solvers.linalg.products import add_product
from solvers.linalg.structure import Structure
from solvers.linalg.system import Inertia, KKTSystem
from solvers.memory import require_memory
from solvers.problem.arrays import Array, Indices, norm

PERTURBATION = 1e-8  # relative; 1e-10 meets zero pivots often
# Too small a perturbation spoils the factors, and one too large stalls the refinement. On a large
# mesh, where the second tier can take seconds, it may move by this factor between these limits.
ADJUSTMENT, PERTURBATIONS = 30.0, (1e-11, 1e-6)
SPOILT_RESIDUAL = 1e-3
TARGET_RESIDUAL = 1e-10
USABLE_RESIDUAL = 1e-9  # of the first tier; well below what the perturbation alone would leave
SINGULAR_RESIDUAL = 1e-5  # of the second tier
MAX_REFINEMENTS = 12
PATIENCE = 5  # refinements, after which each must have halved the residual on average
DRIFTING = 1e-6  # a first residual beyond which the running one is checked at the end
LARGEST_EXCUSE = 1e6  # times the right-hand side: how far a large solution excuses a residual
MULTIPLIER_SHARE = 1e-3  # how far a large dy excuses a residual in the constraints
SUPERNODAL_WORK = 2e4  # multiplications per row beyond which the second tier is the quicker
FORECAST_SIZE = 10_000  # unknowns, from which the fill is worked out before the first factorisation
LARGE_TERM = 100  # unknowns to a node of a mesh, below which there is little fill
FACTOR_BYTES = 30  # for each entry of the factors, with the copies that are made
# The choice of a first tier, fitted to models of 12 to 120 states. Times are in units of `work`.
DENSE_OVERHEAD = 900.0  # for each row, of working in Python
DENSE_SPEED, SUPERNODAL_SPEED = 18.0, 3.0  # multiplications in a unit, on dense blocks and in FERAL
FEWEST_ROWS = 40  # of J to a stage; with fewer, even dense stages have too little fill
SAMPLED_STAGES, LONGER = 8, 2.5  # the `work` of a whole mesh is about so many times that of a few


class KKT:
    """A `KKTSystem` whose first tier is sparse.

    `work` is that of `FixedPivots`, if it is known from a similar system.
    """

    def __init__(self, structure: Structure, work: float = 0.0) -> None:
        self.structure, self._expected_work = structure, work
        n, m = structure.n, structure.m
        hessian, jacobian = structure.hessian, structure.jacobian
        # By columns, the upper triangle is the Hessian's lower triangle by rows, and then each
        # row of the Jacobian followed by a diagonal entry.
        ends = hessian.size + jacobian.pointers[1:] + np.arange(1, m + 1)
        pointers = np.concatenate([hessian.pointers, ends]).astype(np.int32)
        self._diagonal = pointers[1:].astype(np.intp) - 1
        self._jacobian_slots = hessian.size + np.arange(jacobian.size) + jacobian.rows
        indices = np.empty(pointers[-1], dtype=np.int32)
        indices[: hessian.size] = hessian.cols
        indices[self._jacobian_slots] = jacobian.cols
        indices[self._diagonal] = np.arange(n + m)
        self._data = np.zeros(indices.size)
        self._upper = Upper(self._data, indices, pointers)
        self._quick = FixedPivots(self._upper)
        self._companions: list[KKT] = []
        self.reset()

    def reset(
        self, terms: float = 1.0, on_mesh: bool = False, weights: Array | float = 1.0
    ) -> None:
        self._terms, self._on_mesh, self._shares = terms, on_mesh, weights
        self.expect(terms)
        self._weights = np.ones(self._diagonal.size)
        self._failures = self._skips = 0
        self._perturbation = PERTURBATION
        self._durations: dict[FixedPivots | BunchKaufman, float] = {}
        self._careful: BunchKaufman | None = None
        self._factors: FixedPivots | DenseBlocks | BunchKaufman = self._quick
        self._work = self._expected_work  # of the first tier, once that is known
        self.inertia, self.residual_factor, self._seconds = Inertia.SINGULAR, 1.0, 0.0
        while self._companions:
            self._companions.pop().reset()

    def expect(self, balance: float) -> None:
        self._balance, self._floor = balance, balance * self._shares

    @property
    def seconds(self) -> float:
        return self._seconds + sum(each.seconds for each in self._companions)

    def companion(self, structure: Structure) -> KKTSystem:
        self._companions.append(self._widened(structure))
        return self._companions[-1]

    def _widened(self, structure: Structure) -> KKT:
        return KKT(structure, self._work)

    def forecast(self) -> float:
        """The `work` of `FixedPivots`, from the pattern alone."""
        return BunchKaufman(self._upper).forecast()

    def load(self, hessian: Array, jacobian: Array) -> None:
        self._data[: hessian.size] = hessian
        self._data[self._jacobian_slots] = jacobian
        self._curvature = hessian[self.structure.diagonal]
        self._squares = jacobian * jacobian

    def factor(self, primal: Array | float, dual: Array | float) -> Inertia:
        start = perf_counter()
        n = self.structure.n
        self._true_diagonal = diagonal = np.empty(self._diagonal.size)
        np.add(self._curvature, primal, out=diagonal[:n])
        diagonal[n:] = -dual
        self._weights[:n] = 1 / np.maximum(np.abs(diagonal[:n]), self._floor)
        # Learning of heavy fill from the first tier can take seconds.
        large = max(FORECAST_SIZE, LARGE_TERM * self._terms * self._on_mesh)
        if not self._work and diagonal.size >= large:
            self._work = self.forecast()
        if self._skips or self._work >= SUPERNODAL_WORK:
            self._skips = max(self._skips - 1, 0)
            self._second_tier()
        else:
            self._first_tier()
            if self.inertia is Inertia.SINGULAR and not self._adjusted(ADJUSTMENT):
                self._escalate()
            elif self.inertia is Inertia.NONCONVEX:
                self._failures = 0
        self._seconds += perf_counter() - start
        return self.inertia

    def solve(self, rhs: Array) -> Array | None:
        start = perf_counter()
        solution = self._checked(rhs)
        self._seconds += perf_counter() - start
        return solution

    def estimate(self, rhs: Array, refined: bool = True) -> Array:
        start = perf_counter()
        solution = self._refine(rhs)[0] if refined else self._factors.solve(rhs)
        self._seconds += perf_counter() - start
        return solution

    def _checked(self, rhs: Array) -> Array | None:
        """Only a solve shows whether the first tier can be trusted."""
        if self.inertia is Inertia.CORRECT and self._factors is not self._careful:
            solution, residual = self._refine(rhs)
            if not residual <= (usable := USABLE_RESIDUAL * self.residual_factor):
                factor = 1 / ADJUSTMENT if residual < SPOILT_RESIDUAL else ADJUSTMENT
                if self._adjusted(factor) and self.inertia is Inertia.CORRECT:
                    solution, residual = self._refine(rhs)
            if residual <= usable:
                self._failures = 0
                return solution
            self._escalate()
        if self.inertia is Inertia.CORRECT:
            solution, residual = self._refine(rhs)
            if residual <= SINGULAR_RESIDUAL:
                return solution
            self.inertia = Inertia.SINGULAR
        return None

    def _first_tier(self) -> None:
        n, m = self.structure.n, self.structure.m
        perturbed = self._true_diagonal.copy()
        # Scaling changes nothing in a factorisation without pivoting, so instead of equilibrating
        # the matrix, size each dual perturbation by its row of the Schur complement.
        if m:  # without constraints this is Cholesky's method, which is stable as it stands
            schur = self.structure.jacobian.times(self._squares, self._weights[:n])
            np.minimum(perturbed[n:], -self._perturbation * schur, out=perturbed[n:])
            perturbed[:n] += self._perturbation * self._floor
        self._decompose_perturbed(perturbed)

    def _decompose_perturbed(self, diagonal: Array) -> None:
        self._decompose(self._quick, diagonal)
        self._work = self._quick.work

    def _adjusted(self, factor: float) -> bool:
        """Factor again with a perturbation so many times as large, and say whether that worked."""
        least, most = PERTURBATIONS
        large = self._on_mesh and self._diagonal.size >= FORECAST_SIZE
        if not (large and least <= factor * self._perturbation <= most):
            return False
        self._perturbation *= factor
        self._first_tier()
        return self.inertia is not Inertia.SINGULAR

    def _escalate(self) -> None:
        """Use the second tier, and after repeated failures of the first, for longer and longer."""
        self._failures, self._perturbation = self._failures + 1, PERTURBATION
        self._skips = 2 ** min(self._failures, 6) // 4
        self._second_tier()

    def _second_tier(self) -> None:
        if self._careful is None:
            dissect = self._work >= SUPERNODAL_WORK and not self._on_mesh
            self._careful = BunchKaufman(self._upper, dissect, self._on_mesh)
        self._decompose(self._careful, self._true_diagonal)

    def _decompose(self, factors: FixedPivots | BunchKaufman, diagonal: Array) -> None:
        # It cannot be stopped once begun, so do not begin what would end after the time limit.
        INTERRUPT.check(ahead=self._durations.get(factors, 0.0))
        if factors not in self._durations:
            size = FACTOR_BYTES * diagonal.size * math.sqrt(self._work)
            require_memory(size, f"factoring a matrix of {diagonal.size:,} rows")
        self._data[self._diagonal], start = diagonal, perf_counter()
        self._adopt(factors, factors.factor())
        self._durations[factors] = perf_counter() - start

    def _adopt(
        self, factors: FixedPivots | DenseBlocks | BunchKaufman, negative: int | None
    ) -> None:
        self._factors = factors
        self._data[self._diagonal] = 0.0  # products add the true diagonal to the two triangles
        if negative is None or negative < self.structure.m:
            self.inertia = Inertia.SINGULAR
        else:
            self.inertia = Inertia.NONCONVEX if negative > self.structure.m else Inertia.CORRECT

    def _refine(self, rhs: Array) -> tuple[Array, float]:
        """Return the best solution that refinement reaches, and its relative residual.

        Each block of rows is held to its own size. One norm for both would let large multipliers
        hide a step that misses the constraints.
        """
        n = self.structure.n
        x = self._factors.solve(rhs)
        given = norm(rhs * self._weights)
        if given == 0:
            return x, 0.0
        dv, dy = norm(x[:n]), norm(x[n:]) / self._balance
        most = LARGEST_EXCUSE / self.residual_factor * given
        weights = self._weights / (given + min(dv + dy, most))
        weights[n:] = 1 / (norm(rhs[n:]) + min(dv + MULTIPLIER_SHARE * (dy + given), most))
        residual = (rhs - self._times(x)) * weights
        first = error = norm(residual)
        # Generalised conjugate residuals: plain refinement, at the same cost, would creep along the
        # few directions in which the perturbation matters.
        start, earlier = x, list[tuple[Array, Array]]()
        while error > TARGET_RESIDUAL * self.residual_factor and len(earlier) < MAX_REFINEMENTS:
            INTERRUPT.check()
            move = self._factors.solve(residual / weights)
            image = self._times(move) * weights
            for old_move, old_image in earlier:
                overlap = old_image @ image
                move -= overlap * old_move
                image -= overlap * old_image
            size = math.sqrt(image @ image)
            if not 0 < size < math.inf:
                break
            move /= size
            image /= size
            earlier.append((move, image))
            share = image @ residual
            x = x + share * move
            residual -= share * image
            error = norm(residual)
            if len(earlier) >= PATIENCE and error > first / 2 ** len(earlier):
                break
        # If the matrix is nearly singular, the running residual drifts from the true one.
        if len(earlier) > 1 or (earlier and first > DRIFTING * self.residual_factor):
            error = norm((rhs - self._times(x)) * weights)
        return (x, error) if error <= first else (start, first)

    def _times(self, x: Array) -> Array:
        arrays = self._upper.pointers, self._upper.rows, self._data
        product = add_product(self._true_diagonal * x, *arrays, x)
        return add_product(product, *arrays, x, transposed=True)


class BlockKKT(KKT):
    """A `KKTSystem` whose first tier works on dense blocks, stage by stage."""

    def __init__(self, structure: Structure, blocks: DenseBlocks) -> None:
        self._blocks = blocks
        super().__init__(structure, DENSE_OVERHEAD)

    def _widened(self, structure: Structure) -> KKT:
        return BlockKKT(structure, DenseBlocks(structure, self._blocks.stages))

    def _decompose_perturbed(self, diagonal: Array) -> None:
        hessian = self._data[: self.structure.hessian.size]
        negative = self._blocks.factor(hessian, self._data[self._jacobian_slots], diagonal)
        self._adopt(self._blocks, negative)


def kkt_system(structure: Structure, stages: Indices | None = None) -> KKTSystem:
    """The quicker system for this structure, whose first variables have the `stages` of `NLP`."""
    count = 0 if stages is None else stages.max(initial=-1) + 1
    if stages is None or not 0 < count * FEWEST_ROWS <= structure.m:
        return KKT(structure)
    first = (count - SAMPLED_STAGES) // 2
    sampled = np.flatnonzero((stages >= max(first, 0)) & (stages < first + SAMPLED_STAGES))
    work = LONGER * KKT(structure.part(sampled)).forecast() if sampled.size else 0.0
    if work > DENSE_OVERHEAD:
        blocks = DenseBlocks(structure, stages)
        sparse = min(work, max(SUPERNODAL_WORK, work / SUPERNODAL_SPEED))
        if sparse > DENSE_OVERHEAD + blocks.work / DENSE_SPEED:
            return BlockKKT(structure, blocks)
    return KKT(structure, work)
