"""Run solvers over a folder of .nl files, such as the CUTE set, on Linux.

    python -m benchmarks.cute FOLDER --solver ipm sqp ipopt --csv cute.csv --profile profile.png

The solvers take turns on each problem, under the same limits, and each may restart once after a
dead end. A problem counts as solved only if cute_recheck.py confirms the solver's claim. The exit
code is 1 if a claim by one of our solvers is unconfirmed.
"""

from __future__ import annotations

import argparse
import csv
import os
import sys
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import casadi as ca
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from benchmarks.cute_processes import Caps, Task, solve_all
from benchmarks.cute_report import SMALL, by_solver, draw_profile, read_records, summary, table
from benchmarks.cute_solve import Record
from solvers.nl.header import read_header
from solvers.problem.arrays import ModelError
from solvers.problem.nlp import NLP
from solvers.settings import SOLVERS, Settings
from solvers.solve import solve_nlp

OPTIONS = ("tol", "max_iterations", "time_limit", "verbose", "hessian", "line_search")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("folder", type=Path, help="where the .nl files are")
    add("--solver", nargs="+", choices=[*SOLVERS, "ipopt"], default=["ipm"])
    add("--hessian", default=Settings.hessian, help="exact or bfgs")
    add("--line-search", default=Settings.line_search, help="filter or merit")
    add("--tol", type=float, default=Settings.tol)
    add("--max-iterations", type=int, default=Settings.max_iterations)
    add("--verbose", action="store_true", help="print the solver's iterations")
    add("--small", action="store_true", help=f"only problems with n and m at most {SMALL}")
    add("--large", action="store_true", help="only the others")
    add("--names", nargs="+", help="only these problems; commas also separate them")
    add("--jobs", type=int, default=1, help="problems to solve at once (default 1)")
    add("--time-limit", type=float, default=20.0, help="seconds for a solve (default 20)")
    add("--setup-limit", type=float, default=60.0, help="seconds to read a file (default 60)")
    add("--memory", type=float, default=8.0, help="gigabytes for a process (default 8)")
    add("--csv", type=Path, help="write a row for each problem as it finishes")
    add("--reference", type=Path, help="an earlier run's CSV, to compare with")
    add("--profile", type=Path, help="draw a performance profile of the solvers")
    return parser


def _tasks(arguments: argparse.Namespace) -> list[Task]:
    paths = sorted(arguments.folder.glob("*.nl"))
    if arguments.names:
        names = set(",".join(arguments.names).replace(",", " ").split())
        if missing := names - {path.stem for path in paths}:
            raise ModelError(f"{arguments.folder} has no {', '.join(sorted(missing))}.")
        paths = [path for path in paths if path.stem in names]
    tasks = []
    for path in paths:
        try:
            header, _ = read_header(str(path), path.read_bytes())
            n, m = header.variables, header.constraints
        except ModelError:  # Its own process will meet the same error, and record it.
            n = m = 0
        if not (arguments.large if max(n, m) <= SMALL else arguments.small):
            tasks += [Task(path, n, m, solver) for solver in dict.fromkeys(arguments.solver)]
    if not tasks:
        raise ModelError(f"{arguments.folder} has no .nl files to solve.")
    return tasks


def _warm_up(solver: str, options: dict[str, Any]) -> None:
    """Check the options, and load in the parent what the solver loads at first use."""
    if solver == "ipopt":
        ca.load_nlpsol("ipopt")
        return
    x = ca.SX.sym("x", 2)
    nlp = NLP.from_casadi(x, ca.sumsqr(x), x[0] + x[1], lbg=1.0, lbx=0.0)
    quiet: dict[str, Any] = options | {"solver": solver, "verbose": False}
    solve_nlp(nlp, **quiet)


def _run(tasks: list[Task], options: dict[str, Any], arguments: argparse.Namespace) -> list[Record]:
    caps = Caps(arguments.setup_limit, arguments.time_limit, arguments.memory)
    console = Console(stderr=True)
    progress = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        auto_refresh=False,  # A refresh thread would make forking unsafe.
        disable=arguments.verbose or not console.is_terminal,
    )
    records = []
    with open(arguments.csv or os.devnull, "w", newline="", encoding="utf-8") as file, progress:
        writer = csv.writer(file)
        writer.writerow(field.name for field in fields(Record))
        file.flush()
        bar = progress.add_task("", total=len(tasks))
        try:
            for record in solve_all(tasks, options, caps, arguments.jobs):
                records.append(record)
                writer.writerow(astuple(record))
                file.flush()
                progress.update(bar, advance=1, description=f"{record.name:10}", refresh=True)
        except KeyboardInterrupt:
            print(f"Interrupted after {len(records)} of {len(tasks)} solves.")
    return records


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    for name in ("jobs", "time_limit", "setup_limit", "memory"):
        if not getattr(arguments, name) > 0:
            parser.error(f"--{name.replace('_', '-')} must be positive")
    options = {name: getattr(arguments, name) for name in OPTIONS}
    try:
        reference = read_records(arguments.reference) if arguments.reference else {}
    except (OSError, KeyError, TypeError, ValueError) as error:
        parser.error(f"cannot use {arguments.reference} as a reference: {error!r}")
    try:
        tasks = _tasks(arguments)
        for solver in arguments.solver:
            _warm_up(solver, options)
        records = _run(tasks, options, arguments)
    except (ModelError, OSError) as error:
        parser.error(str(error))
    for record in records:
        if arguments.names or record.status == "crashed":
            print(
                f"{record.name}, {record.solver}: {record.status}, "
                f"objective {record.objective:.9g}, "
                f"{record.iterations} iterations, {record.seconds:.2f} s. {record.message}"
            )
    runs = by_solver(records)
    rival = {record.name: record for record in runs.get("ipopt", [])}
    for solver, run in runs.items():
        others = reference or ({} if solver == "ipopt" else rival)
        print(f"\n{solver}", *summary(run, others), sep="\n")
    if rival:
        table(runs, rival)
    if arguments.profile:
        curves = {"IPOPT" if name == "ipopt" else f"ocp ({name})": a for name, a in runs.items()}
        if reference:
            curves[arguments.reference.name] = list(reference.values())
        try:
            draw_profile(arguments.profile, curves)
        except ValueError as error:
            parser.error(str(error))
    return int(any(each.outcome == "unconfirmed" and each.solver != "ipopt" for each in records))


if __name__ == "__main__":
    sys.exit(main())
