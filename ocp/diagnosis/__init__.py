"""Why a solve ended as it did, in the user's names, and what to try."""

from __future__ import annotations

from discretize import Outcome
from ocp.diagnosis.messages import doubts, explain_failure
from ocp.diagnosis.operations import switch_name
from ocp.diagnosis.outside import table_overruns
from ocp.diagnosis.sites import callbacks
from ocp.diagnosis.stability import unstable

__all__ = ["callbacks", "diagnose", "overruns", "switch_name", "unstable"]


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
