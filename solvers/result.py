"""What a solve returns, and what it can start from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import StrEnum

from solvers.problem.arrays import Array


class SolveWarning(UserWarning):
    """A solve failed, or its answer needs a second look."""


class Status(StrEnum):
    """How a solve ended. Members compare equal to their strings."""

    OPTIMAL = "optimal"
    ACCEPTABLE = "acceptable"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    INACCURATE = "inaccurate"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    EVALUATION_ERROR = "evaluation_error"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def success(self) -> bool:
        return self in (Status.OPTIMAL, Status.ACCEPTABLE)

    @property
    def advice(self) -> str:
        """What the status means, and what to try."""
        return _ADVICE[self]


_ADVICE = {
    Status.OPTIMAL: "The optimality conditions hold to the tolerance.",
    Status.ACCEPTABLE: "The optimality conditions hold to a looser tolerance than was asked.",
    Status.INFEASIBLE: (
        "No point near this one meets all the constraints. Relax those in conflict, "
        "or try another guess."
    ),
    Status.UNBOUNDED: "The objective improves without limit. Bound what runs away.",
    Status.INACCURATE: "Mesh refinement ran out of budget. Ask for less accuracy.",
    Status.ITERATION_LIMIT: (
        "The iteration limit was reached. Raise max_iterations, or try a better guess."
    ),
    Status.TIME_LIMIT: "The time limit was reached. Raise time_limit, or try a better guess.",
    Status.EVALUATION_ERROR: (
        "A function or a derivative is NaN or infinite. Keep the guess and the bounds inside "
        "its domain."
    ),
    Status.STALLED: (
        "No step makes progress. Check that the model is smooth here, or try another guess "
        "or solver."
    ),
    Status.INTERRUPTED: "The solve was interrupted; this is its last iterate.",
}


@dataclass(frozen=True)
class WarmStart:
    """Multipliers to go with the starting point, in the units and signs of `Result`.

    `barrier` is the complementarity to resume from, in the units of the objective.
    """

    multipliers: Array
    bound_multipliers: Array
    barrier: float = 0.0


@dataclass(frozen=True)
class Result:
    """The outcome of solving an NLP, unscaled and in the model's order.

    At a minimum, grad f + J' multipliers + bound_multipliers = 0, so a multiplier is positive
    at an upper bound and negative at a lower one. For a maximisation they are those of
    minimising -f, while `objective` keeps the user's sign.

    Attributes
    ----------
    barrier
        The last barrier parameter, in the units of the objective.
    seconds
        Time spent, by activity.
    undefined_at
        After an evaluation error, the point at which it happened.
    violation, error
        The largest residual of the constraints, and of all the optimality conditions, as scaled.
    """

    status: Status
    message: str
    objective: float
    iterations: int
    x: Array = field(repr=False)
    multipliers: Array = field(repr=False)
    bound_multipliers: Array = field(repr=False)
    barrier: float = field(default=0.0, repr=False)
    seconds: dict[str, float] = field(default_factory=dict, repr=False)
    undefined_at: Array | None = field(default=None, repr=False)
    violation: float = field(default=math.inf, repr=False)
    error: float = field(default=math.inf, repr=False)

    @property
    def success(self) -> bool:
        return self.status.success
