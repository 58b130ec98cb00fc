"""Solve one problem for many values of its parameters."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ocp.modelling.arguments import by_name, read_parameters
from ocp.modelling.phase import store_of
from ocp.problem import Problem
from ocp.solution import Solution
from ocp.studies.batches import Job, Unsolved
from ocp.studies.dispatch import solve_all
from solvers import ModelError, SolveWarning, Status, unknown


def sweep(
    p: Problem,
    cases: Iterable[Mapping[str, Any]] | Mapping[str, Any],
    *,
    executor: Any = None,
    **solve_options: Any,
) -> list[Solution | Unsolved]:
    """Solve a problem for each case of its parameters, each starting from the last success.

    Parameters
    ----------
    cases
        Dicts of parameter values, or one dict of sequences of equal length. Also a pandas
        `DataFrame` or any of its `to_dict` forms, or a `Series` named after a parameter.
    executor
        Any `concurrent.futures` executor, or a Dask client. It gets batches of neighbouring
        cases, and the first case of each batch starts from the guess.
    **solve_options
        Keywords of `Problem.solve`. `parameters` holds for the names that a case leaves out, and
        ``verbose=False`` hides the progress bar.

    Returns
    -------
    list
        An entry for each case, in order, with `success`, `status`, `message` and `objective`.
        It is a `Solution` unless the case raised an error or lost its worker (the status is
        "evaluation_error"), or Ctrl-C came first ("interrupted"). One warning covers all failures.
    """
    shared = solve_options.pop("parameters", None)
    job = Job(p, solve_options, warm=True)
    values = read_parameters(store_of(p), {} if shared is None else shared)
    changes = []
    for index, case in enumerate(_rows(cases, values)):
        try:
            read = read_parameters(store_of(p), case)
        except ModelError as error:
            raise ModelError(f"In cases[{index}]: {error}") from None
        changes.append(
            {"parameters": values | {name: read[name] for name in by_name(case, "cases")}}
        )
    answers = solve_all(job, changes, executor, "sweep")
    solutions = [each.solution for each in answers]
    notes: dict[str, int] = {}
    for index, answer in enumerate(answers):
        for note in answer.cautions:
            notes.setdefault(note, index)
    for note in [*_failures(solutions), *(f"In cases[{i}]: {note}" for note, i in notes.items())]:
        warnings.warn(note, SolveWarning, stacklevel=2)
    return solutions


def _rows(cases: Any, names: Collection[str]) -> list[Any]:
    """A dict for each case, from rows or columns. `names` are those of the parameters."""
    if hasattr(cases, "to_dict"):  # from pandas
        if getattr(cases, "ndim", 2) == 2:
            cases = {name: cases[name].tolist() for name in cases.columns}
        elif cases.name in names or not any(label in names for label in cases.index):
            if cases.name is None:
                raise ModelError("A Series of cases needs its parameter's name: use rename(...).")
            cases = {cases.name: cases.tolist()}
        else:  # one row of a frame
            return [cases.to_dict()]
    if isinstance(cases, str) or not isinstance(cases, Iterable):
        raise ModelError(f"cases must be a list of dicts or a dict of lists, not {cases!r}.")
    if not isinstance(cases, Mapping):
        return list(cases)
    if not any(key in names for key in cases):
        if {"columns", "data"} <= cases.keys():  # to_dict("split") or to_dict("tight")
            return [dict(zip(cases["columns"], row, strict=True)) for row in cases["data"]]
        rows = list(cases.values())
        if rows and all(isinstance(a, Mapping) and any(key in names for key in a) for a in rows):
            return rows  # by label, as from to_dict("index")
    return _transposed(cases, names)


def _transposed(cases: Mapping[Any, Any], names: Collection[str]) -> list[dict[str, Any]]:
    """Rows from columns. Those that are dicts, as from to_dict(), are matched by their labels."""
    columns, labels = {}, next((a for a in cases.values() if isinstance(a, Mapping)), {})
    for name, values in cases.items():
        if name not in names:
            raise unknown("parameter", name, names)
        if isinstance(values, Mapping):
            if values.keys() != labels.keys():
                raise ModelError(f"The labels in cases[{name!r}] differ from those of the others.")
            values = [values[label] for label in labels]
        try:
            columns[name] = list(values)
        except TypeError:
            raise ModelError(
                f"cases[{name!r}] must be a sequence with a value for each case, not {values!r}. "
                "Give a value that all the cases share in parameters={...}."
            ) from None
    if len({len(each) for each in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(each)}" for name, each in columns.items())
        raise ModelError(f"The sequences in cases must be of equal length, but {lengths}.")
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _failures(solutions: list[Solution | Unsolved]) -> list[str]:
    """One sentence on an interruption and one on the failures, if there were any."""
    total, notes = len(solutions), []
    stopped = sum(each.status is Status.INTERRUPTED for each in solutions)
    if stopped:
        notes.append(
            f"interrupted: The sweep stopped with {total - stopped} of {total} cases done."
        )
    bad = [i for i, a in enumerate(solutions) if not a.success and a.status != Status.INTERRUPTED]
    if bad:
        first = solutions[bad[0]]
        notes.append(
            f"{len(bad)} of {total} cases failed. The first is cases[{bad[0]}], "
            f"{first.status}: {first.message}"
        )
    return notes
