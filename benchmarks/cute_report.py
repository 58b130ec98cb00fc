"""Summarise a run, and compare it with a reference run."""

from __future__ import annotations

import csv
from collections import Counter, defaultdict
from dataclasses import fields
from itertools import cycle
from math import inf, nan
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.cute_solve import IPOPT_STATUSES, NOT_LOADED, Record
from benchmarks.timing import heading, row

SMALL = 100  # variables and constraints, at most
SAME_OBJECTIVE = 1e-5  # relative to max(1, |the reference's objective|)
# Costs are raised to these floors, so that a solve that is over at once gives a finite ratio.
COST_FLOORS = {"iterations": 1, "seconds": 1e-3}


def read_records(path: Path) -> dict[str, Record]:
    """Read a CSV of our own, or one with ipopt_status, _objective, _iterations and _seconds.

    Of several solvers in one file, the last by the order of `by_solver` is read.
    """
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    runs = by_solver(
        [(_ipopt_row if "ipopt_status" in cells else _own_row)(cells) for cells in rows]
    )
    return {record.name: record for run in runs.values() for record in run}


def by_solver(records: list[Record]) -> dict[str, list[Record]]:
    """The records of each solver, with IPOPT last."""
    solvers = sorted({record.solver for record in records}, key=lambda a: (a == "ipopt", a))
    return {solver: [each for each in records if each.solver == solver] for solver in solvers}


def _own_row(cells: dict[str, str]) -> Record:
    types: dict[str, Any] = {"str": str, "int": int, "float": float, "bool": "True".__eq__}
    given = [field for field in fields(Record) if field.name in cells]
    return Record(**{field.name: types[str(field.type)](cells[field.name]) for field in given})


def _ipopt_row(cells: dict[str, str]) -> Record:
    status = IPOPT_STATUSES.get(cells["ipopt_status"])
    return Record(
        cells["name"],
        int(cells["n"] or 0),
        int(cells["m"] or 0),
        str(status) if status and status.success else "failed",
        cells["ipopt_status"],
        float(cells["ipopt_objective"] or nan),
        int(cells["ipopt_iterations"] or 0),
        float(cells["ipopt_seconds"] or nan),
        solver="ipopt",
    )


def _cost(record: Record, measure: str) -> float:
    return max(getattr(record, measure), COST_FLOORS[measure]) if record.solved else inf


def summary(records: list[Record], reference: dict[str, Record]) -> list[str]:
    """The counts for all problems and for the small ones, then the names behind them."""
    small = list(filter(_is_small, records))
    lines = [_counts("all", records, reference)]
    if 0 < len(small) < len(records):
        lines.append(_counts("small", small, reference))
    unloaded = {each.name for each in (*records, *reference.values()) if each.status == NOT_LOADED}
    loaded = [record for record in records if record.name not in unloaded]
    if reference and len(loaded) < len(records):
        lines.append(_counts("loaded by both", loaded, reference))
    names = defaultdict(list)
    for record in sorted(records, key=lambda record: record.name):
        other = reference.get(record.name)
        if record.outcome == "unconfirmed":
            measures = f"violation {record.violation:.0e}, descent {record.descent:.0e}"
            names["UNCONFIRMED"].append(f"{record.name} ({measures})")
        elif record.outcome != "optimal":
            names[record.status].append(record.name + ("*" if other and not other.solved else ""))
        if other and (verdict := _objective_verdict(record, other)):
            names[f"objective {verdict} than the reference's"].append(record.name)
    lines += [f"{kind} ({len(found)}): {', '.join(found)}" for kind, found in sorted(names.items())]
    if any(name.endswith("*") for found in names.values() for name in found):
        lines.append("* The reference does not solve it.")
    return lines


def _counts(label: str, records: list[Record], reference: dict[str, Record]) -> str:
    count = Counter(record.outcome for record in records)
    line = (
        f"{label}: solved {sum(record.solved for record in records)} of {len(records)} "
        f"({count['optimal']} optimal, {count['acceptable']} acceptable), "
        f"{count['unconfirmed']} more claimed but unconfirmed"
    )
    pairs = [(record, reference[record.name]) for record in records if record.name in reference]
    if pairs:
        line += f"; the reference solves {sum(other.solved for _, other in pairs)} of {len(pairs)}"
    if ratios := _ratios(pairs, "iterations"):
        line += f"; median iteration ratio {median(ratios):.2f}"
        line += f" over the {len(ratios)} that both solve"
    return line


def _is_small(record: Record) -> bool:
    return max(record.n, record.m) <= SMALL


def _objective_verdict(record: Record, other: Record) -> str | None:
    excess = (record.objective - other.objective) * (-1 if record.maximize else 1)
    differs = abs(excess) > SAME_OBJECTIVE * max(1.0, abs(other.objective))
    if record.solved and other.solved and differs:
        return "worse" if excess > 0 else "better"
    return None


def _ratios(pairs: list[tuple[Record, Record]], measure: str) -> list[float]:
    return [_cost(a, measure) / _cost(b, measure) for a, b in pairs if a.solved and b.solved]


def table(runs: dict[str, list[Record]], ipopt: dict[str, Record]) -> None:
    """Print a row of counts for each solver, with its median costs over IPOPT's."""
    heading(
        "Beside IPOPT:",
        *("Solver", "Solved", "Of the small", "Acceptable", "Claimed but unconfirmed"),
        *("Not loaded", "Objective better / worse", "Iterations", "Time, small", "Time, others"),
    )
    for solver, run in runs.items():
        pairs = [(each, ipopt[each.name]) for each in run if each.name in ipopt]
        verdicts = Counter(_objective_verdict(*each) for each in pairs)
        count = Counter(each.outcome for each in run)
        costs = [_ratios(pairs, "iterations")] + [
            _ratios([each for each in pairs if _is_small(each[0]) == small], "seconds")
            for small in (True, False)
        ]
        row(
            solver,
            *(
                f"{sum(each.solved for each in some)} of {len(some)}"
                for some in (run, list(filter(_is_small, run)))
            ),
            count["acceptable"],
            count["unconfirmed"],
            sum(each.status == NOT_LOADED for each in run),
            f"{verdicts['better']} / {verdicts['worse']}",
            *(f"{median(each):.2f}" if each else "-" for each in costs),
        )


def performance_ratios(runs: list[list[Record]], measure: str) -> np.ndarray:
    """Each run's cost on each problem over the best run's, or infinity for a failure."""
    costs = np.array([[_cost(record, measure) for record in run] for run in runs])
    best = costs.min(axis=0)
    return costs / np.where(np.isfinite(best), best, 1.0)


def draw_profile(path: Path, runs: dict[str, list[Record]]) -> None:
    """Draw the performance profiles of Dolan and More (2002), on the problems in every run."""
    from matplotlib.figure import Figure

    names = [{record.name: record for record in run} for run in runs.values()]
    shared = sorted(set.intersection(*map(set, names))) if names else []
    if len(runs) < 2 or not shared:
        raise ValueError("a profile needs two solvers, or a reference, with problems in common")
    aligned = [[run[name] for name in shared] for run in names]
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    panels = figure.subplots(1, len(COST_FLOORS), sharey=True)
    for axes, measure in zip(panels, COST_FLOORS, strict=True):
        ratios = performance_ratios(aligned, measure)
        steps = np.unique([1.0, *ratios[np.isfinite(ratios)]])
        steps = np.append(steps, 2 * steps[-1])
        for label, own, style in zip(runs, ratios, cycle(("-", "--", ":", "-."))):
            shares = (own <= steps[:, None]).mean(axis=1)
            axes.step(steps, shares, style, where="post", label=label)
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set(
            xlim=(1, steps[-1]), ylim=(0, 1.02), xlabel=f"{measure}, as a multiple of the best"
        )
        axes.grid(alpha=0.3)
    panels[0].set_ylabel(f"share of {ratios.shape[1]} problems solved")
    panels[0].legend(loc="lower right")
    figure.savefig(path, dpi=150)
