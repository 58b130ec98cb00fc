"""Where a solution's errors are, in the user's names."""

from __future__ import annotations

from discretize import Outcome, Round
from ocp.diagnosis.places import t_name
from ocp.wording import amount, listing

MOST_NAMED = 5


def worst_place(stage: Round) -> str:
    """The state or the constraint with the largest error, and its time."""
    if not (culprits := stage.culprits):
        return ""
    kind = "the dynamics of " * (culprits[0].part.name == "DYNAMICS")
    return f"in {kind}{culprits[0].name}{_near(stage, culprits[0].time)}"


def unsettled(outcome: Outcome, accuracy: float) -> str:
    """The message of a solution whose states, alone, are not verified."""
    stage, worst = outcome.answer, dict[str, str]()
    for each in stage.culprits:
        if each.part.name == "STATES" and each.error > accuracy:
            off = f"{each.name} by {each.share:.0e}{_near(stage, each.time)}"
            worst.setdefault(each.name, off)
    named = [*worst.values()][:MOST_NAMED]
    named += [f"{len(worst) - MOST_NAMED} more"] * (len(worst) > MOST_NAMED)
    shares = f" As a share of its range, each may be off: {listing(named)}." * bool(named)
    return (
        f"The objective, the dynamics and the constraints are within the accuracy of {accuracy:g}, "
        f"but some states did not settle, as the objective hardly depends on them.{shares} "
        "If they matter, give them or the controls a small cost."
    )


def _near(stage: Round, time: float | None) -> str:
    name = t_name(stage.attempt.layout.model)
    return "" if time is None else f" near {name} = {amount(time)}"
