"""Why a solve ended as it did, in the user's names, and what to try.

Most solves need none of the modules here, so they are imported when one does.
"""

from __future__ import annotations

from discretize import Model, Outcome


def diagnose(outcome: Outcome, accuracy: float | None) -> str:
    """The message of a solution. `accuracy` is None for a fixed mesh."""
    if not outcome.status.success:
        from ocp.diagnosis.messages import explain_failure

        return explain_failure(outcome, accuracy)
    if accuracy is None:
        return f"{outcome.status.advice} The mesh was given, so check the solution's error."
    return f"{outcome.status.advice} The error is within the accuracy of {accuracy:g}."


def cautions(outcome: Outcome) -> list[str]:
    """Warnings that apply whatever the status."""
    model = outcome.answer.attempt.layout.model
    if not model.cached("has calls", lambda: _has_calls(model)):
        return []
    from ocp.diagnosis.outside import overruns

    return overruns(outcome)


def _has_calls(model: Model) -> bool:
    programs = [model.ends, *(each.point for each in model.phases)]
    return any(each.function.find_functions(0) for each in programs)
