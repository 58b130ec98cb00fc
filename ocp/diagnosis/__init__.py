"""Why a solve ended as it did, in the user's names, and what to try."""

from __future__ import annotations

from discretize import Outcome
from ocp.diagnosis.messages import doubts, explain_failure
from ocp.diagnosis.operations import switch_name
from ocp.diagnosis.outside import overruns
from ocp.diagnosis.sites import callbacks

__all__ = ["callbacks", "diagnose", "overruns", "switch_name"]


def diagnose(outcome: Outcome, accuracy: float | None) -> str:
    """The message of a solution. `accuracy` is None for a fixed mesh."""
    return " ".join([_verdict(outcome, accuracy), *doubts(outcome)])


def _verdict(outcome: Outcome, accuracy: float | None) -> str:
    if not outcome.status.success:
        return explain_failure(outcome, accuracy)
    if outcome.answer.attempt.layout.model.discrete:
        return outcome.status.advice
    if accuracy is None:
        return f"{outcome.status.advice} The mesh was given, so check the solution's error."
    return f"{outcome.status.advice} The error is within the accuracy of {accuracy:g}."
