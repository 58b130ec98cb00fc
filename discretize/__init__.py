"""From a frozen model to an accurate solution. The layer above uses only the names listed here."""

from discretize.bounds import SLACK, Limits
from discretize.branches import Branches
from discretize.codegen.bridge import Bridge
from discretize.codegen.source import Generated, setup_source
from discretize.delays import Delays
from discretize.guesses.cold import called, inside
from discretize.guesses.warm import Seed
from discretize.mesh.grid import MOST_INTERVALS, SLIVER, Grid, mesh_edges
from discretize.mesh.knots import Knots
from discretize.mesh.piecewise import SNAP, Piecewise
from discretize.mesh.schemes import SCHEMES, Scheme, scheme_named
from discretize.model import Condition, Kind, Model, PhaseModel, Quantity, Slots, shown
from discretize.node import Node, margin
from discretize.refinement.errors import PANELS
from discretize.sampled import Jumps, Sampled, Schedule, Switching
from discretize.scaling.a_priori import cold_point, infer_sizes
from discretize.scaling.stability import instability
from discretize.sensitivity import Tangent, Variation
from discretize.sequential.arcs import jump_places
from discretize.sequential.assessment import Goal
from discretize.sequential.first_mesh import first_mesh, given_mesh, to_accuracy
from discretize.sequential.ledger import Ledger
from discretize.sequential.loop import refine
from discretize.sequential.mesh_solve import Attempt, guess_on
from discretize.sequential.receding import Shift
from discretize.sequential.verdict import Outcome, Round
from discretize.sequential.verification import TIGHTEST_TOLERANCE
from discretize.simulation.equilibrium import Equilibrium
from discretize.simulation.gains import Gains
from discretize.simulation.integrator import Cause, Effort
from discretize.simulation.linear import declared, linearize
from discretize.simulation.replay import replayed
from discretize.simulation.runs import Run, Stated, Violation
from discretize.simulation.system import Drive, Signal
from discretize.symbolic import (
    copied,
    following,
    listing,
    multiplied,
    occurring,
    plus,
    stack,
    substituted,
)
from discretize.trajectories.hamiltonian import hamiltonian, integral_weights
from discretize.trajectories.quadrature import Samples, adaptive_quadrature, quadrature
from discretize.trajectories.trajectory import (
    Expected,
    Forces,
    Multipliers,
    Track,
    Trajectory,
    densities,
)
from discretize.transcription.delays.overlaps import delay_forces
from discretize.transcription.helpers import excesses, looseness, pin
from discretize.transcription.layout import Layout
from discretize.transcription.nlp import Transcription
from discretize.transcription.phase_layout import PhaseLayout
from discretize.transcription.recovery import recover_trajectory
from discretize.transcription.samples import Misfit, misfits, other_curvature, sample_forces
from discretize.vectorize.batch import Program, dependence
from discretize.vectorize.lookups import CELL, GATHER, WHOLE, cell_function, gather, gathered

__all__ = [
    "CELL",
    "GATHER",
    "MOST_INTERVALS",
    "PANELS",
    "SCHEMES",
    "SLACK",
    "SLIVER",
    "SNAP",
    "TIGHTEST_TOLERANCE",
    "WHOLE",
    "Attempt",
    "Branches",
    "Bridge",
    "Cause",
    "Condition",
    "Delays",
    "Drive",
    "Effort",
    "Equilibrium",
    "Expected",
    "Forces",
    "Gains",
    "Generated",
    "Goal",
    "Grid",
    "Jumps",
    "Kind",
    "Knots",
    "Layout",
    "Ledger",
    "Limits",
    "Misfit",
    "Model",
    "Multipliers",
    "Node",
    "Outcome",
    "PhaseLayout",
    "PhaseModel",
    "Piecewise",
    "Program",
    "Quantity",
    "Round",
    "Run",
    "Sampled",
    "Samples",
    "Schedule",
    "Scheme",
    "Seed",
    "Shift",
    "Signal",
    "Slots",
    "Stated",
    "Switching",
    "Tangent",
    "Track",
    "Trajectory",
    "Transcription",
    "Variation",
    "Violation",
    "adaptive_quadrature",
    "called",
    "cell_function",
    "cold_point",
    "copied",
    "declared",
    "delay_forces",
    "densities",
    "dependence",
    "excesses",
    "first_mesh",
    "following",
    "gather",
    "gathered",
    "given_mesh",
    "guess_on",
    "hamiltonian",
    "infer_sizes",
    "inside",
    "instability",
    "integral_weights",
    "jump_places",
    "linearize",
    "listing",
    "looseness",
    "margin",
    "mesh_edges",
    "misfits",
    "multiplied",
    "occurring",
    "other_curvature",
    "pin",
    "plus",
    "quadrature",
    "recover_trajectory",
    "refine",
    "replayed",
    "sample_forces",
    "scheme_named",
    "setup_source",
    "shown",
    "stack",
    "substituted",
    "to_accuracy",
]  # fmt: skip
