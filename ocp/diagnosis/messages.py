"""The message of each kind of failure."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from discretize import TIGHTEST_TOLERANCE, Outcome
from ocp.diagnosis.conflict import conflict, largest_miss
from ocp.diagnosis.operations import kink, switch_name, undefined
from ocp.diagnosis.places import runaways, scalars, size_of, t_name, unguessed
from ocp.wording import amount, counted, listing
from solvers import Status

SUSPICIOUS_GROWTH = 1e6  # times the size expected
# A control is said to chatter if distant values would gain so many times the objective's error,
# or if pulses of them have already gained so often.
CHATTER, PULSES = 10.0, 3
PARTS = "the objective", "the dynamics", "the constraints", "the states"  # as in `Errors`


def explain_failure(outcome: Outcome, accuracy: float | None) -> str:
    """The message of a solve that failed. `accuracy` is None for a fixed mesh."""
    status, attempt = outcome.status, outcome.answer.attempt
    if status is Status.INFEASIBLE:
        return conflict(attempt, fixed_mesh=accuracy is None)
    if status is Status.EVALUATION_ERROR:
        return undefined(attempt) or _unfinished(outcome)
    if status is Status.UNBOUNDED:
        how = "keeps improving" if attempt.result.success else "improves without limit"
        return (
            f"The objective {how}: {runaways(attempt, 0.0)}. Give what runs away "
            "bounds or a cost, and check that minimize or maximize is the one you meant."
        )
    if status is Status.INACCURATE and outcome.jump:
        return _unfollowed(outcome, *outcome.jump)
    if status is Status.INACCURATE and outcome.report and (move := outcome.report.move):
        return _joined(
            f"This is not an optimum: a small change of {move.label} improves the objective by "
            f"{amount(move.descent.gain, digits=2)}, but the solver cannot follow it.",
            kink(attempt) or "Try another guess.",
        )
    if status is Status.INACCURATE:
        return _inaccurate(outcome, accuracy or 0.0)
    return _unfinished(outcome)


def briefly(outcome: Outcome) -> str:
    """The message of a solve that has no time or no memory left in which to look closer."""
    attempt, work = outcome.answer.attempt, sum(each.iterations for each in outcome.stages)
    why, advice = (
        "it reached time_limit",
        "Raise that, or go on by passing this solution as guess=.",
    )
    if outcome.status is Status.INTERRUPTED:
        why, advice = "it was interrupted", "To go on, pass this solution as guess=."
    elif outcome.is_out_of_memory:
        why, advice = outcome.reason, "Ask for less accuracy, or give a mesh with fewer intervals."
    what = "the last iterate" if attempt.result.iterations else "the guess"
    what = "the best solution so far" if attempt.result.success else what
    known = (
        f", with error {outcome.answer.error:.1e}" if outcome.answer.assessed else ", unverified"
    )
    return (
        f"The solve stopped after {counted(work, 'iteration')}, as {why}. "
        f"This is {what}, on {size_of(attempt)}{known}. {advice}"
    )


def doubts(outcome: Outcome) -> Iterator[str]:
    """What shows that a guess is missing, or that there may be no best solution."""
    report, solved = outcome.report, outcome.answer.attempt
    failed = not (outcome.status.success or outcome.status is Status.INTERRUPTED)
    if failed and report and not report.goal.guess and (text := unguessed(solved)):
        yield text
    if not (report and (outcome.status.success or outcome.status is Status.INACCURATE)):
        return
    if grown := [f"{name} = {amount(value, digits=2)}" for name, value in report.runaways]:
        yield (
            f"The optimum seems to lie at infinity: with {listing(grown)}, running away still "
            "further hardly changes the objective. Give a bound, or write the model for that limit."
        )
    if not (report.goal.accuracy and solved.result.success and report.needles[1]):
        return
    if report.needles[0] > CHATTER * report.doubt or outcome.pulses >= PULSES:
        gain, (needle, *_) = report.needles
        track, model = solved.trajectory.tracks[needle.phase], solved.layout.model
        names = [scalars(track.quantities, track.name)[j] for j in needle.controls]
        pairs = zip(names, needle.values, strict=True)
        values = [f"{a} = {amount(value, b.unit)}" for (a, b), value in pairs if not b.hidden]
        yield (
            f"But a distant control has a lower Hamiltonian, such as {listing(values)} near "
            f"{t_name(model)} = {amount(track.t0 + needle.start * track.duration)}, and may gain "
            f"{amount(gain, digits=2)}. The best control probably chatters, and no plan attains "
            "it: put a cost on the control's rate, hold it, or optimise the shares of its values."
        )


def _unfollowed(outcome: Outcome, phase: int, function: int, time: float) -> str:
    model = outcome.answer.attempt.layout.model
    return (
        f"The model jumps near {t_name(model)} = {amount(time)}, because of "
        f"{switch_name(model.phases[phase].branches, function)}, and the mesh cannot follow that "
        "jump, so this may not be the optimum. Perhaps the state slides along the jump, or only "
        "touches it. Blend the two sides with tanh, or give each side a phase of its own."
    )


def _inaccurate(outcome: Outcome, accuracy: float) -> str:
    stage = outcome.answer
    attempt = stage.attempt
    if stage.error <= accuracy:
        doubt = f"The errors are small, but the answer could not be verified: {outcome.reason}."
        return _joined(doubt, kink(attempt) or "Try another guess, or ask for less accuracy.")
    text = (
        f"The error is {stage.error:.1e}, but the accuracy asked for is {accuracy:g}: "
        f"{outcome.reason}. This is the best solution found, on {size_of(attempt)}."
    )
    if stage.error <= TIGHTEST_TOLERANCE or accuracy < TIGHTEST_TOLERANCE:
        return (
            f"{text} Ask for an accuracy of {max(TIGHTEST_TOLERANCE, 2 * stage.error):.0e} or more."
        )
    errors = [each.by_interval for each in stage.errors]
    index = max(range(len(errors)), key=lambda i: errors[i].max())
    track, k = attempt.trajectory.tracks[index], int(errors[index].argmax())
    when = amount(track.time(track.grid.edges[k : k + 2]).mean())
    cures = [f"raise {name}" for name in ("max_meshes", "max_nodes") if name in outcome.reason]
    if track.grid.scheme.name != "radau":
        cures.append("use method='radau'")
    cures = cures or ["start a new phase there if something jumps"]
    advice = f"Ask for less accuracy, or {', or '.join(cures)}."
    part = int(np.maximum(stage.errors[index].within, stage.errors[index].passed)[:, k].argmax())
    named = [each for each in stage.errors[index].culprits if each.part == part]
    what = PARTS[part] + (f" ({max(named, key=lambda each: each.error).name})" if named else "")
    worst = f"The error is largest near {t_name(attempt.layout.model)} = {when}, in {what}."
    beside = track.time(track.grid.edges[np.clip([k - 1, k + 2], 0, track.grid.intervals)])
    return _joined(text, worst, kink(attempt, *beside), advice)


def _unfinished(outcome: Outcome) -> str:
    """A solve that was stopped, or stuck, with no verdict on the problem."""
    status, attempt = outcome.status, outcome.answer.attempt
    work = counted(sum(each.iterations for each in outcome.stages), "iteration")
    miss = largest_miss(attempt)
    last = f"The last iterate, on {size_of(attempt)}, {miss or 'meets the constraints'}."
    if attempt.result.success:
        error = outcome.answer.error
        last = f"This is the best solution so far, on {size_of(attempt)}, with error {error:.1e}."
    if status is Status.INTERRUPTED:
        return f"The solve was interrupted after {work}. {last} To go on, pass it as guess=."
    growth = runaways(attempt, SUSPICIOUS_GROWTH)
    hints = _joined(growth and f"The problem may be unbounded: {growth}.", kink(attempt))
    if status in (Status.STALLED, Status.EVALUATION_ERROR):
        stuck = "No step makes progress" if status is Status.STALLED else "No step can be evaluated"
        for stage in outcome.stages:
            if stage.attempt.result.status is Status.INFEASIBLE:
                return (
                    f"{stuck} after {work}, but the problem seems infeasible, as "
                    f"it was on {size_of(stage.attempt)}.\n{conflict(stage.attempt, False)}"
                )
        advice = "Try a better guess, bounds or a scale= on large quantities, or another solver=."
        advice = "The conditions may be in conflict. " * bool(miss) + advice
        return _joined(f"{stuck} after {work}.", last, hints or advice)
    option = "max_iterations" if status is Status.ITERATION_LIMIT else "time_limit"
    advice = f"Raise {option}, go on by passing this solution as guess=, or give a better guess."
    if attempt.result.success:
        advice = (
            f"Raise {option}, go on by passing this solution as guess=, or ask for less accuracy."
        )
    return _joined(f"The solve reached {option} after {work}.", last, hints, advice)


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
