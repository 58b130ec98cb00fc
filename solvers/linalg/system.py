"""What the solvers need of their linear algebra.

[ H + diag(primal)   J'          ] [ dv ]
[ J                  -diag(dual) ] [ dy ]  =  rhs
"""

from __future__ import annotations

from enum import Enum, auto
from typing import Protocol

from solvers.linalg.structure import Structure
from solvers.problem.arrays import Array


class Inertia(Enum):
    """What the signs of the eigenvalues say of a step."""

    CORRECT = auto()  # n positive and m negative: H is positive definite on the null space of J
    NONCONVEX = auto()
    SINGULAR = auto()


class KKTSystem(Protocol):
    """The system of one pattern, for one solve at a time. `kkt_system` chooses an implementation.

    Attributes
    ----------
    inertia
        That of the last factors.
    residual_factor
        Multiplies the residuals that a solution may leave.
    """

    structure: Structure
    inertia: Inertia
    residual_factor: float

    @property
    def seconds(self) -> float:
        """Time spent factoring and solving since `reset`, with that of any companions."""

    def reset(
        self, terms: float = 1.0, on_mesh: bool = False, weights: Array | float = 1.0
    ) -> None:
        """Forget earlier solves, and free what belongs to this thread.

        `terms` and `weights` are those of `Scaling`, and `on_mesh` is that of `Options`.
        """

    def expect(self, balance: float) -> None:
        """Set the size of the multipliers, by which the two blocks are perturbed and weighed."""

    def companion(self, structure: Structure) -> KKTSystem:
        """The system of an auxiliary problem with more variables. It is reset when this one is."""

    def load(self, hessian: Array, jacobian: Array) -> None:
        """Set H and J, in the order of the structure."""

    def factor(self, primal: Array | float, dual: Array | float) -> Inertia:
        """Factor with these diagonals."""

    def solve(self, rhs: Array) -> Array | None:
        """Solve accurately. None means that the inertia has turned out not to be correct."""

    def estimate(self, rhs: Array, refined: bool = True) -> Array:
        """Solve as well as the factors allow, with no check."""
