"""Search for the best of several local optima."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from discretize import Limits
from ocp.modelling.arguments import read_parameters
from ocp.modelling.guesses import with_guesses
from ocp.modelling.phase import store_of
from ocp.problem import Problem, model_of
from ocp.results.record import attempt_of
from ocp.solution import Solution, record_of
from ocp.studies.batches import Answer, Job
from ocp.studies.dispatch import solve_all
from ocp.studies.random_guesses import RandomGuesses
from solvers import Array, ModelError, SolveWarning, Status

MOST_STARTS = 100_000
SAME_OBJECTIVE = 1e-5  # relative, unless the solves were asked for less than this
SAME_PATH = 1e-2  # of each state's range
SMALLEST_SHARE = 1e-2  # of the typical size: what is nearer zero than this counts as this big
SAMPLES = np.linspace(0, 1, 61)


def multistart(
    p: Problem, starts: int, *, seed: int = 0, executor: Any = None, **solve_options: Any
) -> list[Solution]:
    """Solve from many guesses, and return the distinct local optima, the best first.

    Parameters
    ----------
    starts
        How many solves. The first is from the problem's own guess. The others vary its controls,
        states, variables and free times at random, within their bounds.
    seed
        The same seed gives the same guesses, and more starts only add to them.
    executor
        Any `concurrent.futures` executor, or a Dask client. It does not change the results.
    **solve_options
        Keywords of `Problem.solve`. ``verbose=False`` hides the progress bar.

    Returns
    -------
    list of Solution
        Successes only. If every start fails it is empty, and a `SolveWarning` says why.
        Ctrl-C returns what has been found so far.
    """
    for name, value, least, most in (("starts", starts, 1, MOST_STARTS), ("seed", seed, 0, np.inf)):
        if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
            span = f"from {least} to {most:,}" if most < np.inf else f"of {least} or more"
            raise ModelError(f"{name} must be a whole number {span}, not {value!r}.")
    job = Job(p, solve_options, warm=False)
    model, guess = model_of(p), solve_options.get("guess")
    if isinstance(guess, Mapping):
        model = with_guesses(model, store_of(p), guess)
    shared = solve_options.get("parameters")
    values = read_parameters(store_of(p), {} if shared is None else shared)
    with np.errstate(all="ignore"):
        random = RandomGuesses(Limits(model, np.concatenate([[], *values.values()])))
        cases = [{}, *({"guess": random.guess(seed, i)} for i in range(starts - 1))]
    answers = solve_all(job, cases, executor, "multistart")
    asked = max(solve_options.get(name) or 0.0 for name in ("accuracy", "tol"))
    optima = _distinct(answers, max(SAME_OBJECTIVE, 10 * asked))
    notes = dict.fromkeys(note for _, cautions in optima for note in cautions)
    for note in [*_failure(answers), *notes]:
        warnings.warn(note, SolveWarning, stacklevel=2)
    return [solution for solution, _ in optima]


def _distinct(answers: list[Answer], tolerance: float) -> list[tuple[Solution, Any]]:
    """Two solutions are one optimum if they agree in the objective and in the path."""
    found = [(a, notes) for a, notes in answers if isinstance(a, Solution) and a.success]
    if not found:
        return []
    typical = attempt_of(record_of(found[0][0]), "multistart").sizes
    found.sort(key=lambda each: record_of(each[0]).sign * each[0].objective)
    optima: list[tuple[Solution, Any]] = []
    paths: list[Array] = []
    for solution, notes in found:
        path, sizes = _path(solution)
        near = tolerance * max(abs(solution.objective), SMALLEST_SHARE * typical.scaling.f)
        if not any(
            abs(solution.objective - other.objective) <= near
            and (np.abs(path - known) <= SAME_PATH * sizes).all()
            for (other, _), known in zip(optima, paths, strict=True)
        ):
            optima.append((solution, notes))
            paths.append(path)
    return optima


def _path(solution: Solution) -> tuple[Array, Array]:
    """A column for each state and each static decision, and the sizes to judge them by.

    Controls are left out where there are states: angles that differ by a turn steer the same path.
    """
    attempt = attempt_of(record_of(solution), "multistart")
    trajectory, expected = attempt.trajectory, attempt.sizes.expected
    chosen = [q.span for q in attempt.layout.model.decisions]
    columns = [np.tile(trajectory.w[span], (SAMPLES.size, 1)) for span in chosen]
    sizes = [expected.w[span] for span in chosen]
    for track, typical in zip(trajectory.tracks, expected.y, strict=True):
        columns.append(track.at(SAMPLES)[:, : track.nx or None])
        sizes.append(typical[: track.nx or None])
    path = np.hstack(columns)
    return path, np.maximum(np.ptp(path, axis=0), SMALLEST_SHARE * np.concatenate(sizes))


def _failure(answers: list[Answer]) -> list[str]:
    counts = Counter(each.solution.status for each in answers)
    if stopped := counts[Status.INTERRUPTED]:
        done = len(answers) - stopped
        return [f"interrupted: The search stopped with {done} of {len(answers)} starts done."]
    if any(status.success for status in counts):
        return []
    tally = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    return [f"No start succeeded ({tally}). From the first: {answers[0].solution.message}"]
