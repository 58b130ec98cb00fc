"""The nonlinear program: the seam between a model and the solvers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class ModelError(ValueError):
    """The model, or an argument that goes with it, is wrong. The message names the culprit."""


class Pattern(NamedTuple):
    """Where a sparse matrix has entries, in any order. Repeated positions add up."""

    rows: Indices
    cols: Indices


class Derivatives(NamedTuple):
    """The dense gradient, and the entries of the two matrices in the order of their patterns."""

    gradient: Array
    jacobian: Array
    hessian: Array | None


@dataclass(frozen=True)
class Scaling:
    """Typical sizes of the variables, the constraints and the objective.

    `terms` is the number of like terms that the objective adds up. The solvers weigh it so that
    each term is of order one, and then a tolerance means the same however many there are.
    """

    x: Array
    g: Array
    f: float
    terms: float = 1.0


class NLP(ABC):
    """Minimise f(x) subject to lbg <= g(x) <= ubg and lbx <= x <= ubx.

    Build one with `NLP.from_casadi` or `read_nl`, and solve it with `solve_nlp`.

    Attributes
    ----------
    x0, lbx, ubx, lbg, ubg
        The starting point and the bounds, infinite where there is none.
    y0
        Starting multipliers of the constraints, if the model has any.
    jacobian_pattern, hessian_pattern
        Fixed sparsity. The Hessian lists each off-diagonal entry in one triangle only, either.
    maximize
        The user's objective is -f. This changes the sign of the reported objective alone.
    scaling
        Typical sizes, if known. Otherwise the solvers scale by the gradients at the start.
    """

    x0: Array
    lbx: Array
    ubx: Array
    lbg: Array
    ubg: Array
    jacobian_pattern: Pattern
    hessian_pattern: Pattern
    y0: Array | None = None
    maximize: bool = False
    scaling: Scaling | None = None

    @abstractmethod
    def values(self, x: Array) -> tuple[float, Array]:
        """Return f(x) and g(x), with NaN or infinity where they are undefined."""

    @abstractmethod
    def derivatives(self, x: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        """Return the first derivatives and, if `y` is given, the Hessian of weight f + y.g.

        The next call may overwrite the arrays.
        """

    def variable_name(self, index: int) -> str:
        """Name a variable for a message."""
        return f"x[{index}]"

    def constraint_name(self, index: int) -> str:
        """Name a constraint for a message."""
        return f"g[{index}]"

    @staticmethod
    def from_casadi(
        x: Any,
        f: Any,
        g: Any = None,
        *,
        x0: ArrayLike = 0.0,
        lbx: ArrayLike = -np.inf,
        ubx: ArrayLike = np.inf,
        lbg: ArrayLike = -np.inf,
        ubg: ArrayLike = np.inf,
    ) -> NLP:
        """Make an NLP from CasADi expressions.

        Parameters
        ----------
        x
            A column of `SX` or `MX` symbols.
        f, g
            The scalar objective and the constraints, a column or a list.
        x0, lbx, ubx, lbg, ubg
            The starting point and the bounds. A single number serves for every entry.
        """
        from solvers.problem.symbolic import SymbolicNLP

        return SymbolicNLP(x, f, g, x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
