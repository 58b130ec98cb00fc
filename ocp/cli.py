"""The `ocp` command: solve an .nl file for a person, or for AMPL, Pyomo or JuMP."""

from __future__ import annotations

import argparse
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ocp.version import __version__
from solvers import (
    NLP,
    ModelError,
    Result,
    SolveWarning,
    Status,
    read_nl,
    solve_nlp,
    unknown,
    write_sol,
)

_BANNER = f"ocp {__version__}"
_FAILED, _BAD_INPUT = 1, 2
_EXIT_CODES = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 0,
    Status.INFEASIBLE: 3,
    Status.UNBOUNDED: 4,
    Status.ITERATION_LIMIT: 5,
    Status.TIME_LIMIT: 5,
    Status.INTERRUPTED: 130,  # As shells report SIGINT.
}
_SHOWN = 20  # variables in the summary
_EPILOG = """\
Options can also be given as key=value words, here or in the environment variable ocp_options:
  ocp model.nl solver=sqp max_iterations=200
Pyomo keeps the key 'solver' for itself, so 'algorithm' means the same.

exit codes:
  0  optimal or acceptable         3  infeasible                 130  interrupted
  1  stalled, or undefined values  4  unbounded
  2  bad file or option            5  iteration or time limit
With -AMPL the code is 0 whenever the .sol file was written, and the status is in that file."""


def _whole_number(word: str) -> int:
    """Accept 1e3 and 100.0 too, which is how modelling languages may print a count."""
    if not float(word).is_integer():
        raise ValueError(word)
    return int(float(word))


def _switch(word: str) -> bool:
    return ["0", "1", "false", "true", "no", "yes"].index(word.lower()) % 2 == 1


# Each of solve_nlp's options: how to read it, what it must be, and what it does.
_OPTIONS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "solver": (str, "a name", "ipm (the default), sqp or penalty"),
    "tol": (float, "a number", "tolerance on the optimality conditions (default 1e-8)"),
    "max_iterations": (_whole_number, "a whole number", "iteration limit (default 3000)"),
    "time_limit": (float, "a number", "time limit in seconds (default none)"),
    "hessian": (str, "a name", "exact (the default), or bfgs with the sqp solver"),
    "line_search": (str, "a name", "filter (the default) or merit"),
    "verbose": (_switch, "0 or 1", "print a line for each iteration"),
}
_ALIASES = {"algorithm": "solver", "max_iter": "max_iterations"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    arguments = _parser().parse_intermixed_args(argv)
    try:
        return _solve(arguments)
    except ModelError as error:
        print(f"ocp: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("ocp: interrupted.", file=sys.stderr)
        return _EXIT_CODES[Status.INTERRUPTED]
    except BrokenPipeError:  # As with `ocp ... | head`. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ocp",
        usage="%(prog)s MODEL.nl [options] [key=value ...]",
        description="Find a local optimum of the nonlinear program in an AMPL .nl file.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("model", metavar="MODEL.nl", help="a text or binary .nl file; the extension is optional")
    add("words", metavar="key=value", nargs="*", default=[], help="options in AMPL's style")
    add("-v", "--version", action="version", version=_BANNER)
    add("-AMPL", dest="ampl", action="store_true", help="act as an AMPL solver: write MODEL.sol")
    add("--sol", type=Path, metavar="FILE", help="write the solution and duals to a .sol file")
    add("--all", action="store_true", help=f"print every variable, not just the first {_SHOWN}")
    for name, (read, _, purpose) in _OPTIONS.items():
        form: Any = {"action": "store_const", "const": "1"} if read is _switch else {"metavar": "X"}
        add(f"--{name.replace('_', '-')}", help=purpose, **form)
    return parser


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Flags override key=value words, which override the environment."""
    pairs = _pairs(os.environ.get("ocp_options", ""))  # noqa: SIM112 (AMPL sets this name)
    pairs += _pairs(" ".join(arguments.words))
    pairs += [(name, word) for name in _OPTIONS if (word := getattr(arguments, name)) is not None]
    options = {}
    for key, word in pairs:
        name = _ALIASES.get(key, key)
        if name not in _OPTIONS:
            raise unknown("option", key, _OPTIONS)
        read, expected, _ = _OPTIONS[name]
        try:
            options[name] = read(word)
        except ValueError:
            raise ModelError(f"Option {key} must be {expected}, not {word!r}.") from None
    return options


def _pairs(text: str) -> list[tuple[str, str]]:
    """AMPL lets an equals sign, spaces or both stand between a key and its value."""
    found = re.findall(r"([^\s=]+)\s*=?\s*(\S*)", text)
    return [(key, word.strip("'\"")) for key, word in found]


def _solve(arguments: argparse.Namespace) -> int:
    options = _options(arguments)
    path = Path(arguments.model)
    # AMPL passes a stub, which may itself contain dots, or name the model's source file.
    if path.suffix != ".nl" and (os.path.isfile(f"{path}.nl") or not os.path.exists(path)):
        path = Path(f"{path}.nl")
    nlp = read_nl(path)
    sol = arguments.sol or (path.with_suffix(".sol") if arguments.ampl else None)
    if sol and os.path.exists(sol) and sol.samefile(path):
        raise ModelError(f"The solution would overwrite the model, {path}.")
    with warnings.catch_warnings(action="ignore", category=SolveWarning):
        result = solve_nlp(nlp, **options)
    message = (
        f"{_BANNER}: {result.status}, objective {result.objective:.12g} "
        f"after {result.iterations} iterations. {result.message}"
    )
    try:
        if sol:
            write_sol(sol, nlp, result, message)
    except OSError as error:
        raise ModelError(f"Cannot write {sol}: {error.strerror}.") from None
    finally:  # The answer is shown even if it could not be saved.
        print(message if arguments.ampl else _summary(path, nlp, result, arguments.all), flush=True)
    return 0 if arguments.ampl else _EXIT_CODES.get(result.status, _FAILED)


def _summary(path: Path, nlp: NLP, result: Result, everything: bool) -> str:
    n = result.x.size
    lines = [
        f"model       {path}: {n} variables, {nlp.lbg.size} constraints",
        f"status      {result.status}. {result.message}",
        f"objective   {result.objective:.12g} ({'maximised' if nlp.maximize else 'minimised'})",
        f"iterations  {result.iterations}, in {sum(result.seconds.values()):.3g} s",
        "",
        "solution" if result.success else "last iterate, which is not a solution",
    ]
    names = [nlp.variable_name(i) for i in range(n if everything else min(n, _SHOWN))]
    width = max(map(len, names))
    lines += [f"  {name:{width}}  {result.x[i]: .10g}" for i, name in enumerate(names)]
    if len(names) < n:
        lines.append(f"  and {n - len(names)} more, which --all prints")
    return "\n".join(lines)
