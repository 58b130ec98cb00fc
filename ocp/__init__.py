"""Optimal control from a symbolic model to a verified answer.

Declare a `Problem`, call its `solve`, and read or plot the `Solution`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ocp.modelling.functions import (
    abs, acos, asin, atan, atan2, cos, cosh, cross, dot, exp, hypot, inf, log, log10, maximum,
    minimum, norm, pi, sign, sin, sinh, sqrt, sumsqr, tan, tanh, vertcat, where,
)  # fmt: skip
from ocp.modelling.phase import Phase
from ocp.problem import Problem
from ocp.solution import Solution
from ocp.modelling.values import between, free, line
from solvers import ModelError
from solvers import NLP
from solvers import Result, SolveWarning, Status
from solvers import solve_nlp

if TYPE_CHECKING:
    from ocp.files import load
    from ocp.studies.multistarts import multistart
    from ocp.studies.sweeps import sweep
    from ocp.modelling.tables import table
    from solvers import read_nl
    from solvers import solve_qp
    from solvers import find_route

__version__ = "0.1.0"

__all__ = [
    "NLP", "ModelError", "Phase", "Problem", "Result", "Solution", "SolveWarning", "Status",
    "abs", "acos", "asin", "atan", "atan2", "between", "cos", "cosh", "cross", "dot", "exp",
    "find_route", "free", "hypot", "inf", "line", "load", "log", "log10", "maximum", "minimum",
    "multistart", "norm", "pi", "read_nl", "sign", "sin", "sinh", "solve_nlp", "solve_qp", "sqrt",
    "sumsqr", "sweep", "table", "tan", "tanh", "vertcat", "where",
]  # fmt: skip

# Most programs need none of these, so they are imported when first used.
_LAZY = {
    "find_route": "solvers",
    "load": "ocp.files",
    "multistart": "ocp.studies.multistarts",
    "read_nl": "solvers",
    "solve_qp": "solvers",
    "sweep": "ocp.studies.sweeps",
    "table": "ocp.modelling.tables",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'ocp' has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return __all__
