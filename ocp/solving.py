"""From the arguments of `Problem.solve` to a solution."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Integral
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from discretize import (
    Goal,
    Grid,
    Ledger,
    Limits,
    Model,
    Outcome,
    Scheme,
    Seed,
    Shift,
    Switching,
    first_mesh,
    given_mesh,
    looseness,
    mesh_edges,
    refine,
    scheme_named,
    to_accuracy,
)
from ocp.diagnosis import remarks
from ocp.display.progress import Progress
from ocp.modelling.declarations import Declarations
from ocp.modelling.guesses import with_guesses
from ocp.modelling.phase import key_of
from ocp.results.record import Solved
from ocp.simulation import Simulation, seed_from
from ocp.solution import Solution, record_of
from solvers import (
    INTERRUPT,
    Array,
    ModelError,
    Settings,
    SolveWarning,
    Status,
    require_positive,
    unknown,
)

DEFAULT_ACCURACY, DEFAULT_NODES = 1e-6, 50_000
EULER_ACCURACY = 1e-2  # a first-order scheme needs ten times the nodes for each digit
TIGHT = 100.0  # times the solver's tolerance: a relaxed helper's excess that is only the solver's


@dataclass(frozen=True)
class Request:
    """The arguments of `Problem.solve` that the NLP solvers do not see."""

    method: str
    intervals: Any
    accuracy: float | None
    guess: Any
    max_meshes: int
    max_nodes: int | None
    verbose: bool | None
    switchings: Sequence[Switching | None] = ()

    @property
    def default_accuracy(self) -> float:
        return EULER_ACCURACY if scheme_named(self.method).name == "euler" else DEFAULT_ACCURACY

    def __post_init__(self) -> None:
        if self.accuracy is not None:
            require_positive("accuracy", self.accuracy)
        for name in ("max_meshes", "max_nodes"):
            if (value := getattr(self, name)) is None and name == "max_nodes":
                continue
            if not isinstance(value, Integral) or int(value) < 1:
                raise ModelError(f"{name} must be a whole number, 1 or more, not {value!r}.")


class Task(NamedTuple):
    """One call of `Problem.solve`. `models` gives the frozen model, `watched` or not."""

    models: Callable[[bool], Model]
    store: Declarations
    values: dict[str, Array]
    request: Request
    settings: Settings
    started: float


class Found(NamedTuple):
    """How a solve ended, the accuracy that it refined to, and the seconds before it began."""

    outcome: Outcome
    accuracy: float | None
    modelling: float


def find(task: Task) -> Found:
    """Solve with `models(True)`. If that is a relaxation and ends slack, use `models(False)`."""
    models, store, values, request, settings, started = task
    outcome, accuracy, modelling = _outcome(models(True), store, values, request, settings, started)
    if _is_slack(outcome, settings.tol):
        spent = sum(each.iterations for each in outcome.stages)
        settings = replace(settings, max_iterations=max(0, settings.max_iterations - spent))
        outcome, accuracy, _ = _outcome(models(False), store, values, request, settings, started)
    return Found(outcome, accuracy, modelling)


def recorded(found: Found, store: Declarations) -> Solved:
    with np.errstate(all="ignore"):
        message, cautions = remarks(found.outcome, found.accuracy)
        return Solved(found.outcome, message, cautions, found.modelling, store.symbols.independent)


def announced(record: Solved, store: Declarations) -> Solution:
    """The solution, after any warnings to the caller of `Problem.solve`."""
    failure = [] if record.status.success else [f"{record.status}: {record.message}"]
    for note in failure + record.cautions:
        warnings.warn(note, SolveWarning, stacklevel=3)
    return Solution(record, store.symbols)


def _is_slack(outcome: Outcome, tol: float) -> bool:
    attempt, model = outcome.answer.attempt, outcome.answer.attempt.layout.model
    verdict = outcome.status.success or outcome.status in (Status.UNBOUNDED, Status.INACCURATE)
    if not (verdict and any(each.relaxed for each in model.phases)):
        return False
    gap = looseness(model, attempt.trajectory, attempt.sizes.expected.y)
    return gap > TIGHT * max(tol, attempt.tol)


def _outcome(
    model: Model,
    store: Declarations,
    values: dict[str, Array],
    request: Request,
    settings: Settings,
    started: float,
) -> Found:
    scheme, nodes = scheme_named(request.method), request.max_nodes or DEFAULT_NODES
    if model.discrete:
        scheme = scheme_named("euler")
        request = replace(request, intervals=steps_of(model, request.intervals), accuracy=None)
    fixed = request.intervals is not None and request.accuracy is None
    # On a given mesh a shifted solution may never have to be interpolated.
    shift = request.guess if fixed and isinstance(request.guess, Shift) else None
    seed = None if shift else seed_of(request.guess)
    if isinstance(request.guess, Mapping):
        model = with_guesses(model, store, request.guess)
    grids = None if request.intervals is None else _grids(model, scheme, request.intervals)
    limits = Limits(model, np.concatenate([[], *values.values()]), request.switchings)
    modelling = perf_counter() - started
    with Progress(request.verbose, model.sign) as progress, np.errstate(all="ignore"):
        grids = grids or first_mesh(limits, scheme, seed, nodes)
        if fixed:
            goal = given_mesh(limits, grids, shift or seed, settings.tol)
        else:
            accuracy = request.accuracy or request.default_accuracy
            goal = Goal(grids, seed, settings.tol, accuracy, request.max_meshes, nodes)
            goal = to_accuracy(limits, goal, elastic=request.max_nodes is None)
        outcome = refine(Ledger(limits, goal, settings, started), progress.observe)
        if INTERRUPT.pending:  # Ctrl-C after the last iteration must still stop a sweep
            outcome = replace(outcome, status=Status.INTERRUPTED)
    return Found(outcome, goal.accuracy, modelling)


def seed_of(guess: Any) -> Seed | None:
    if isinstance(guess, Solution):
        return record_of(guess).seed
    if isinstance(guess, Simulation):
        return seed_from(guess)
    if isinstance(guess, Shift):
        return guess.seed
    if isinstance(guess, Seed):
        return guess
    if guess is not None and not isinstance(guess, Mapping):
        raise ModelError(
            "guess must be an earlier solution, a simulation or a dict of guesses by name, "
            f"not {guess!r}."
        )
    return None


def steps_of(model: Model, intervals: Any) -> dict[str, int]:
    """The number of steps in each phase of a model in discrete time."""
    times = model.times.expressions[0].elements()
    steps = np.diff([float(each) for each in times])[::2].astype(int).tolist()
    if intervals is not None and not (
        isinstance(intervals, Integral) and {intervals} == set(steps)
    ):
        raise ModelError("In discrete time the steps are the mesh, so leave out intervals.")
    return {phase.name: count for phase, count in zip(model.phases, steps, strict=True)}


def _grids(model: Model, scheme: Scheme, intervals: Any) -> tuple[Grid, ...]:
    """The mesh that was asked for."""
    names = [phase.name for phase in model.phases]
    if isinstance(intervals, Mapping):
        given = {key_of(key): value for key, value in intervals.items()}
        for name in given:
            if name not in names:
                raise unknown("phase", name, names)
        for name in names:
            if name not in given:
                raise ModelError(f"intervals has no mesh for phase {name!r}.")
        return tuple(Grid(scheme, mesh_edges(given[name])) for name in names)
    if type(intervals) is int:
        return (_even(scheme, intervals),) * len(names)
    return (Grid(scheme, mesh_edges(intervals)),) * len(names)


@lru_cache(maxsize=1)  # a control loop asks for the same one again and again
def _even(scheme: Scheme, count: int) -> Grid:
    return Grid(scheme, mesh_edges(count))
