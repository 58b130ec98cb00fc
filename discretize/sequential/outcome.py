"""How a whole solve ended."""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter

from discretize.sequential.arcs import Jump
from discretize.sequential.restarts import Restarts, Round
from solvers import Status


@dataclass(frozen=True)
class Outcome:
    """The verdict, with the mesh that is its answer and all those that were solved.

    Attributes
    ----------
    reason
        Why refinement stopped short, if it did.
    jump
        The jump of the model that the knots could not follow, if that is why.
    """

    status: Status
    answer: Round
    stages: list[Round]
    seconds: dict[str, float]
    reason: str = ""
    jump: Jump | None = None


def concluded(
    restarts: Restarts, status: Status, answer: Round, reason: str = "", jump: Jump | None = None
) -> Outcome:
    if status is Status.ITERATION_LIMIT and restarts.iterations_left() > 0:
        status = Status.STALLED  # that limit was one attempt's, and the user cannot raise it
    rest = perf_counter() - restarts.started - sum(restarts.seconds.values())
    seconds = {**restarts.seconds, "refinement" if restarts.smoothed else "other": rest}
    return Outcome(status, answer, restarts.stages, seconds, reason, jump)
