"""Why a solve ended as it did, in the user's names, and what to try."""

from __future__ import annotations

from discretize import Outcome
from ocp.diagnosis.errors import unsettled
from ocp.diagnosis.messages import briefly, doubts, explain_failure
from ocp.diagnosis.operations import switch_name
from ocp.diagnosis.outside import table_overruns
from ocp.diagnosis.sites import callbacks
from ocp.diagnosis.stability import unstable
from solvers import INTERRUPT, Halt, Status

__all__ = ["callbacks", "diagnose", "overruns", "remarks", "switch_name", "unstable"]

LARGEST_WHEN_LATE = 5000  # variables; with more, one step of a diagnosis may take too long


def remarks(outcome: Outcome, accuracy: float | None) -> tuple[str, list[str]]:
    """The message and the warnings. A solve that was cut short has only a moment to find them."""
    late = outcome.status in (Status.TIME_LIMIT, Status.INTERRUPTED)
    cramped = outcome.is_out_of_memory and not outcome.status.success
    attempt = outcome.answer.attempt  # one that took no time is a guess, which never had an NLP
    if cramped or (late and (attempt.layout.n > LARGEST_WHEN_LATE or not attempt.seconds)):
        return briefly(outcome), []
    try:
        with INTERRUPT.until(0.0 if late else None):
            return diagnose(outcome, accuracy), overruns(outcome)
    except Halt:
        return briefly(outcome), []


def diagnose(outcome: Outcome, accuracy: float | None) -> str:
    """The message of a solution. `accuracy` is None for a fixed mesh."""
    return " ".join([_verdict(outcome, accuracy), *doubts(outcome)])


def _verdict(outcome: Outcome, accuracy: float | None) -> str:
    if not outcome.status.success:
        return f"{_unstable(outcome)} {explain_failure(outcome, accuracy)}".lstrip()
    if outcome.answer.attempt.layout.model.discrete:
        return outcome.status.advice
    if accuracy is None:
        return f"{outcome.status.advice} The mesh was given, so check the solution's error."
    if outcome.answer.error > accuracy or (outcome.report and outcome.report.is_uneven):
        return unsettled(outcome, accuracy)
    return f"{outcome.status.advice} The error is within the accuracy of {accuracy:g}."


def overruns(outcome: Outcome) -> list[str]:
    """Warnings of where a solution goes beyond what its tables or its method can cover."""
    warning = outcome.status.success and _unstable(outcome)
    return table_overruns(outcome) + ([warning] if warning else [])


def _unstable(outcome: Outcome) -> str:
    attempt = outcome.answer.attempt
    explicit = attempt.layout.grids[0].scheme.holds_control
    # Refinement shortens the steps by itself.
    checked = explicit and not attempt.smoothed
    return unstable(attempt.layout.model, attempt.trajectory) if checked else ""
