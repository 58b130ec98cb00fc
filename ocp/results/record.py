"""What a solution is read from: the outcome of a solve, or the contents of a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from discretize import Attempt, Misfit, Multipliers, Outcome, Round, Seed, Trajectory
from ocp.diagnosis.errors import worst_place
from ocp.modelling.symbols import Independent
from ocp.results import fit
from ocp.results.switches import Switch, switches_of
from solvers import Array, ModelError, Status


@dataclass(frozen=True)
class MeshRecord:
    """One mesh of a solve.

    Attributes
    ----------
    size, nodes
        Its intervals and its nodes, over all the phases.
    edges, errors
        For each phase, the times at which its intervals end, and their relative errors.
    """

    size: int
    nodes: int
    iterations: int
    objective: float
    error: float
    seconds: float
    status: Status
    edges: tuple[Array, ...] = field(repr=False, compare=False)
    errors: tuple[Array, ...] = field(repr=False, compare=False)


class Record(Protocol):
    """`objective` has the user's sign, which is `sign`; the multipliers are the minimisation's."""

    @property
    def name(self) -> str | None: ...
    @property
    def independent(self) -> Independent: ...
    @property
    def status(self) -> Status: ...
    @property
    def message(self) -> str: ...
    @property
    def cautions(self) -> Sequence[str]: ...
    @property
    def sign(self) -> float: ...
    @property
    def objective(self) -> float: ...
    @property
    def bound(self) -> float | None: ...
    @property
    def iterations(self) -> int: ...
    @property
    def seconds(self) -> dict[str, float]: ...
    @property
    def error(self) -> float: ...
    @property
    def errors(self) -> dict[str, float]: ...
    @property
    def worst(self) -> str:
        """Where the largest error of a state or a constraint is, if that is known."""

    @property
    def history(self) -> tuple[MeshRecord, ...]: ...
    @property
    def trajectory(self) -> Trajectory: ...
    @property
    def multipliers(self) -> Multipliers: ...
    @property
    def seed(self) -> Seed: ...
    @property
    def switches(self) -> tuple[Switch, ...]: ...
    @property
    def discrete(self) -> bool: ...
    @property
    def measurements(self) -> tuple[fit.Series, ...]: ...
    @property
    def covariance(self) -> Array | None:
        """That of the variables, if this is a fit and it has succeeded."""

    @property
    def attempt(self) -> Attempt | None:
        """The solve itself, with its model; None for a loaded solution."""


class Solved:
    """The `Record` of a solve. What costs time is worked out when it is first asked for."""

    def __init__(
        self,
        outcome: Outcome,
        message: str,
        cautions: list[str],
        modelling: float,
        independent: Independent,
    ) -> None:
        self.cautions, self.independent = list(map(independent.explained, cautions)), independent
        self.bound: float | None = None
        self._outcome, self.attempt = outcome, outcome.answer.attempt
        model = self.attempt.layout.model
        self.name, self.sign, self.discrete = model.name, model.sign, model.discrete
        self.status, self.message = outcome.status, independent.explained(message)
        self.objective = model.sign * self.attempt.objective + 0.0
        self.iterations = sum(each.iterations for each in outcome.stages)
        self.seconds = {"model": modelling, **outcome.seconds}
        self.seconds[next(reversed(self.seconds))] -= modelling

    @property
    def error(self) -> float:
        return self._outcome.answer.error

    @property
    def errors(self) -> dict[str, float]:
        return self._outcome.answer.parts

    @property
    def worst(self) -> str:
        return self.independent.explained(worst_place(self._outcome.answer))

    @cached_property
    def history(self) -> tuple[MeshRecord, ...]:
        return tuple(mesh_record(each, self.sign) for each in self._outcome.stages)

    @property
    def trajectory(self) -> Trajectory:
        return self.attempt.trajectory

    @property
    def multipliers(self) -> Multipliers:
        return self.attempt.multipliers

    @property
    def seed(self) -> Seed:
        return self.attempt.seed

    @cached_property
    def switches(self) -> tuple[Switch, ...]:
        with np.errstate(all="ignore"):
            return tuple(switches_of(self.attempt)) if self.attempt.result.success else ()

    @cached_property
    def measurements(self) -> tuple[fit.Series, ...]:
        return fit.measurements(self.attempt, self._misfits)

    @cached_property
    def covariance(self) -> Array | None:
        if not (self._misfits and self.status.success):
            return None
        with np.errstate(all="ignore"):
            return fit.covariance(self.attempt, self._misfits)

    @cached_property
    def _misfits(self) -> list[Misfit]:
        return fit.misfits_of(self.attempt)


def attempt_of(record: Record, caller: str) -> Attempt:
    """The solve behind a record, for a `caller` that cannot do without the model."""
    if record.attempt is None:
        raise ModelError(
            f"{caller} needs the model, which a saved solution does not hold. Solve the "
            "problem again with this solution as the guess."
        )
    return record.attempt


def continuous_attempt(record: Record, caller: str) -> Attempt:
    """The same, for a `caller` that has no meaning in discrete time."""
    if record.discrete:
        raise ModelError(f"{caller} is for continuous time, but this problem counts steps.")
    return attempt_of(record, caller)


def mesh_record(stage: Round, sign: float) -> MeshRecord:
    tracks = stage.attempt.trajectory.tracks
    return MeshRecord(
        sum(each.grid.intervals for each in tracks),
        sum(each.grid.size for each in tracks),
        stage.iterations,
        sign * stage.attempt.objective + 0.0,
        stage.error,
        stage.seconds,
        stage.attempt.result.status,
        tuple(each.time(each.grid.edges) for each in tracks),
        tuple(each.by_interval for each in stage.errors),
    )
