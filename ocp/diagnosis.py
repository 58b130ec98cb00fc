"""Why a solve ended as it did, in the user's names."""

from __future__ import annotations

from discretize.sequence import Outcome


def diagnose(outcome: Outcome, accuracy: float | None) -> str:
    """The message of a solution. `accuracy` is None for a fixed mesh."""
    return f"{outcome.status.advice} {outcome.reason}".rstrip()


def cautions(outcome: Outcome) -> list[str]:
    """Warnings that apply whatever the status."""
    return []
