"""Optimal control from a symbolic model to a verified answer.

Declare a `Problem`, call its `solve`, and read or plot the `Solution`.
"""

from ocp.modelling.functions import (
    abs, acos, asin, atan, atan2, cos, cosh, cross, dot, exp, hypot, inf, jacobian, linsolve, log,
    log10, maximum, minimum, norm, pi, sign, sin, sinh, split, sqrt, sumsqr, tan, tanh, vertcat,
    where,
)  # fmt: skip
from ocp.modelling.phase import Phase
from ocp.modelling.tables import table
from ocp.modelling.values import between, free, line
from ocp.compiled.controller import Controller
from ocp.problem import Problem
from ocp.simulation import Simulation
from ocp.solution import Solution, load
from ocp.steady import SteadyState
from ocp.studies.multistarts import multistart
from ocp.studies.overlays import plot
from ocp.studies.sweeps import sweep
from ocp.version import __version__ as __version__
from solvers import (
    NLP, ModelError, Result, SolveWarning, Status, find_route, read_nl, solve_nlp, solve_qp,
)  # fmt: skip

__all__ = [
    "NLP", "Controller", "ModelError", "Phase", "Problem", "Result", "Simulation", "Solution",
    "SolveWarning", "Status", "SteadyState", "abs", "acos", "asin", "atan", "atan2", "between",
    "cos", "cosh", "cross", "dot", "exp", "find_route", "free", "hypot", "inf", "jacobian", "line",
    "linsolve", "load", "log", "log10", "maximum", "minimum", "multistart", "norm", "pi", "plot",
    "read_nl", "sign", "sin", "sinh", "solve_nlp", "solve_qp", "split", "sqrt", "sumsqr", "sweep",
    "table", "tan", "tanh", "vertcat", "where",
]  # fmt: skip
