"""Measure the tables of docs/benchmarks.md, and write each into the page as soon as it is done.

    python -m benchmarks [TABLE ...] [--cute FOLDER] [--count 1000] [--jobs 1]

Without names it measures all, the quickest first. Use an idle machine with Linux and a C compiler.
"""

import argparse
import datetime
import os
import re
import subprocess
import sys
import tempfile
import textwrap
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import casadi as ca

from examples.pictures import ROOT, with_palette

PAGE = ROOT / "docs" / "benchmarks.md"


@dataclass(frozen=True)
class Table:
    """A block of the page, which holds what some commands print.

    Attributes
    ----------
    commands
        Each is a module of this package, and its arguments.
    summary
        A pattern for the start of the one paragraph to keep, if not all are wanted. A command
        that prints it has finished, though its exit code may say that an answer was wrong.
    """

    commands: tuple[str, ...]
    summary: str | None = None


def _table(*commands: str, summary: str | None = None) -> Table:
    return Table(commands, summary)


SEEDS, TALLY = "--count {count} --jobs {jobs}", r"\d+ of \d+ succeeded"
CUTE = (
    "cute {cute} --solver ipm sqp ipopt --jobs {jobs} --profile profile.png --csv {build}/cute.csv"
)
TABLES = {
    "fits": _table("fits"),
    "stiff": _table("controller stiff"),
    "warm": _table("controller warm"),
    "simulation": _table("simulation"),
    "feedback": _table("controller feedback"),
    "cold": _table("controller cold"),
    "repeat": _table("speed repeat"),
    "sparsity": _table("large sparsity"),
    "golf": _table("golf", "golf --solver sqp", summary="Solver "),
    "growth": _table("speed growth"),
    "rod": _table("speed rod"),
    "first": _table("speed first"),
    "classics": _table("classics against_ipopt"),
    "warm-starts": _table("classics warm_starts"),
    "large": _table("large peer"),
    "integers": _table("integers"),
    "data": _table("data"),
    "agreement": _table("controller agreement"),
    "collection": _table("collection"),
    "collection-sqp": _table("collection --solver sqp --no-ladder", summary="Solver "),
    "promise": _table(f"manufactured {SEEDS}", summary=TALLY),
    "combinations": _table(f"combinations --first 100000 {SEEDS}", summary=TALLY),
    "cute": _table(CUTE, summary=r"\| Solver "),
}


def measure(table: Table, settings: dict[str, object], folder: str) -> str | None:
    """Run the commands in `folder`, echoing them. Return their Markdown, or None if one broke."""
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"}
    paragraphs = []
    for command in table.commands:
        module, *arguments = (word.format(**settings) for word in command.split())
        words, printed = [sys.executable, "-u", "-m", f"benchmarks.{module}", *arguments], ""
        with subprocess.Popen(
            words, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
        ) as process:
            for line in process.stdout:
                print(line, end="", flush=True)
                printed += line
        kept = [a for a in printed.strip().split("\n\n") if re.match(table.summary or ".", a)]
        if not kept or (process.returncode and not table.summary):
            return None
        paragraphs += [each if each[0] == "|" else textwrap.fill(each, 100) for each in kept]
    return "\n\n".join(paragraphs)


def stamp(name: str, seconds: float) -> str:
    model = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    return (
        f"*Table `{name}`: {datetime.date.today()}, {seconds:.0f} s, "
        f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else os.uname().machine}, "
        f"Python {sys.version_info.major}.{sys.version_info.minor}, CasADi {ca.__version__}.*"
    )


def write(name: str, text: str) -> None:
    """Replace what lies between the table's markers. The page is never left half written."""
    before, start, rest = PAGE.read_text("utf-8").partition(f"<!-- table {name} -->\n")
    _, end, after = rest.partition("<!-- end -->\n")
    if not end:
        raise LookupError(f"{PAGE} has no markers for the table {name}.")
    draft = PAGE.with_suffix(".draft")
    draft.write_text(f"{before}{start}\n{text}\n\n{end}{after}", "utf-8")
    draft.replace(PAGE)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("tables", nargs="*", help=textwrap.fill(", ".join(TABLES)))
    parser.add_argument("--cute", type=Path, help="the folder of .nl files; without it, no CUTE")
    parser.add_argument("--count", type=int, default=1000, help="problems from each generator")
    parser.add_argument("--jobs", type=int, default=1, help="solves at once, for those and CUTE")
    options = parser.parse_args(arguments)
    names = options.tables or [name for name in TABLES if name != "cute" or options.cute]
    if unknown := [name for name in names if name not in TABLES]:
        parser.error(f"no table named {', '.join(unknown)}; choose from {', '.join(TABLES)}")
    settings, failed = vars(options) | {"build": ROOT / "build"}, []
    if "cute" in names:
        if not (options.cute and options.cute.is_dir()):
            parser.error("the table cute needs --cute, with a folder of .nl files")
        settings["cute"] = options.cute.resolve()
        settings["build"].mkdir(exist_ok=True)
    for name in names:
        print(f"\n## {name}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            began = perf_counter()
            if (text := measure(TABLES[name], settings, folder)) is None:
                failed.append(name)
                continue
            write(name, f"{text}\n\n{stamp(name, perf_counter() - began)}")
            for each in Path(folder).glob("*.png"):
                (PAGE.parent / "images" / each.name).write_bytes(with_palette(each.read_bytes()))
    if failed:
        print(f"\nThese failed, and keep their old figures: {' '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
