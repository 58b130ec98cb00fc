"""The nonlinear program: the seam between a model and the solvers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers.problem.arrays import Array, Derivatives, Indices, Mask, ModelError, Pattern
from solvers.problem.checks import vector
from solvers.problem.options import Options
from solvers.problem.symbolic import Expressions


@dataclass(frozen=True)
class Scaling:
    """Typical sizes of the variables, the constraints and the objective.

    `terms` is the number of like terms that the objective adds up. The solvers weigh it so that
    each term is of order one, and then a tolerance means the same however many there are.

    `weights`, for x and for g, mark the parts that count for little in the objective. There the
    barrier and the tolerance on stationarity are smaller by that factor.
    """

    x: Array
    g: Array
    f: float
    terms: float = 1.0
    weights: tuple[Array, Array] | None = None


class NLP(ABC):
    """Minimise f(x) subject to lbg <= g(x) <= ubg and lbx <= x <= ubx.

    Build one with `NLP.from_casadi` or `read_nl`, and solve it with `solve_nlp`.

    Attributes
    ----------
    x0, lbx, ubx, lbg, ubg
        The starting point and the bounds, infinite where there is none.
    strict
        The variables whose bounds must not be widened at all, if there are any.
    stages
        On a mesh, the number of each variable's interval, or -1 if it has no single one.
    y0
        Starting multipliers of the constraints, if the model has any.
    jacobian_pattern, hessian_pattern
        Fixed sparsity. The Hessian lists each off-diagonal entry in one triangle only, either.
    maximize
        The user's objective is -f. This changes the sign of the reported objective alone.
    scaling
        Typical sizes, if known. Otherwise the solvers scale by the gradients at the start.
    options
        The variants of the algorithms that suit this kind of problem.
    """

    x0: Array
    lbx: Array
    ubx: Array
    lbg: Array
    ubg: Array
    jacobian_pattern: Pattern
    hessian_pattern: Pattern
    y0: Array | None = None
    strict: Mask | None = None
    stages: Indices | None = None
    maximize: bool = False
    scaling: Scaling | None = None
    options: Options = Options()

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

    def check_numbers(self) -> None:
        """Raise `ModelError` unless the start is finite and every pair of bounds admits a value."""
        for i in np.flatnonzero(~np.isfinite(self.x0))[:1]:
            raise ModelError(f"The starting value of {self.variable_name(int(i))} is {self.x0[i]}.")
        for lower, upper, name in (
            (self.lbx, self.ubx, self.variable_name),
            (self.lbg, self.ubg, self.constraint_name),
        ):
            admissible = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
            for i in np.flatnonzero(~admissible)[:1]:
                raise ModelError(
                    f"No value of {name(int(i))} lies between its lower bound {lower[i]} "
                    f"and its upper bound {upper[i]}."
                )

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
        nlp = SymbolicNLP(expressions := Expressions(x, f, g))
        n, m = expressions.shape
        nlp.x0, nlp.lbx, nlp.ubx = vector(x0, n, "x0"), vector(lbx, n, "lbx"), vector(ubx, n, "ubx")
        nlp.lbg, nlp.ubg = vector(lbg, m, "lbg"), vector(ubg, m, "ubg")
        nlp.check_numbers()
        return nlp


class SymbolicNLP(NLP):
    """The NLP that `NLP.from_casadi` returns."""

    def __init__(self, expressions: Expressions) -> None:
        self._expressions = expressions
        self.jacobian_pattern, self.hessian_pattern = expressions.patterns

    def values(self, x: Array) -> tuple[float, Array]:
        f, g = self._expressions.values(x)
        return float(f[0]), g

    def derivatives(self, x: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        if y is None:
            gradient, jacobian = self._expressions.first(x)
            return Derivatives(gradient, jacobian, None)
        return Derivatives(*self._expressions.second(x, weight, y))
