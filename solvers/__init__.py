"""Optimisers for sparse nonlinear programs. The layers above use only the names listed here."""

from solvers.correction import Correction, Descent, Pair
from solvers.interrupt import INTERRUPT, Halt
from solvers.linalg.products import product_calls
from solvers.memory import require_memory
from solvers.nl import read_nl
from solvers.nl.model import AmplNLP
from solvers.nl.solution import write_sol
from solvers.problem.arrays import Array, Derivatives, Indices, Mask, ModelError, Pattern, norm
from solvers.problem.buffered import Buffered, Workspace, guarded
from solvers.problem.nlp import NLP, Scaling
from solvers.problem.options import ON_MESH, Options
from solvers.problem.symbolic import pattern_of
from solvers.quadratic import solve_qp
from solvers.result import Result, SolveWarning, Status, WarmStart
from solvers.routing import find_route
from solvers.sensitivity import Change, objective_rate, product, sharpened, solution_rates
from solvers.settings import Settings, require_positive, unknown
from solvers.solve import run, solve_nlp
from solvers.stagewise.compiler import BuildError
from solvers.stagewise.library import load_library
from solvers.stagewise.native import Dimensions, NativeSolver, Setup, StagePlan, Verdict
from solvers.stagewise.sources import export_sources

__all__ = [
    "INTERRUPT",
    "NLP",
    "ON_MESH",
    "AmplNLP",
    "Array",
    "Buffered",
    "BuildError",
    "Change",
    "Correction",
    "Derivatives",
    "Descent",
    "Dimensions",
    "Halt",
    "Indices",
    "Mask",
    "ModelError",
    "NativeSolver",
    "Options",
    "Pair",
    "Pattern",
    "Result",
    "Scaling",
    "Settings",
    "Setup",
    "SolveWarning",
    "StagePlan",
    "Status",
    "Verdict",
    "WarmStart",
    "Workspace",
    "export_sources",
    "find_route",
    "guarded",
    "load_library",
    "norm",
    "objective_rate",
    "pattern_of",
    "product",
    "product_calls",
    "read_nl",
    "require_memory",
    "require_positive",
    "run",
    "sharpened",
    "solution_rates",
    "solve_nlp",
    "solve_qp",
    "unknown",
    "write_sol",
]  # fmt: skip
