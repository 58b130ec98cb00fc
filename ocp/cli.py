"""The `ocp` command: solve an .nl file for a person, or for AMPL, Pyomo or JuMP."""

from __future__ import annotations

import argparse
import difflib
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ocp.version import __version__
from ocp.wording import aligned, plain
from solvers import (
    AmplNLP,
    ModelError,
    Result,
    SolveWarning,
    Status,
    read_nl,
    solve_nlp,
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
ocp -= lists the keys. Pyomo keeps 'solver' for itself, so 'algorithm' means the same.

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


def _level(word: str, most: int) -> int:
    if not 0 <= (level := _whole_number(word)) <= most:
        raise ValueError(word)
    return level


class _Option(NamedTuple):
    """A key: how its value is read, what that must be, and what it does."""

    read: Callable[[str], Any]
    expected: str
    purpose: str


# The options of solve_nlp, which are flags as well as keys.
_OPTIONS = {
    "solver": _Option(str, "a name", "ipm (the default), sqp or penalty"),
    "tol": _Option(float, "a number", "tolerance on the optimality conditions (default 1e-8)"),
    "max_iterations": _Option(_whole_number, "a whole number", "iteration limit (default 3000)"),
    "time_limit": _Option(float, "a number", "time limit in seconds (default none)"),
    "hessian": _Option(str, "a name", "exact (the default), or bfgs with the sqp solver"),
    "line_search": _Option(str, "a name", "filter (the default) or merit"),
    "verbose": _Option(_switch, "0 or 1", "print a line for each iteration"),
}
# The keys that scripts written for other AMPL solvers, and for IPOPT, are used to passing.
_KEYS = _OPTIONS | {
    "algorithm": _Option(str, "a name", "the same as solver"),
    "max_iter": _Option(_whole_number, "a whole number", "the same as max_iterations"),
    "max_cpu_time": _Option(float, "a number", "a further time_limit"),
    "max_wall_time": _Option(float, "a number", "a further time_limit"),
    "outlev": _Option(lambda a: _level(a, 12) >= 1, "from 0 to 12", "verbose, from 1"),
    "print_level": _Option(lambda a: _level(a, 12) >= 5, "from 0 to 12", "verbose, from 5"),
    "wantsol": _Option(
        lambda a: _level(a, 15),
        "from 0 to 15",
        "without -AMPL, a sum: 1 write MODEL.sol, 2 all variables, 4 duals, 8 no summary",
    ),
}
_ALIASES = {
    "algorithm": "solver", "max_iter": "max_iterations", "outlev": "verbose",
    "print_level": "verbose",
}  # fmt: skip
_WRITE_SOL, _PRIMALS, _DUALS, _NO_SUMMARY = 1, 2, 4, 8  # the parts of wantsol


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not exist in the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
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
        add_help=False,
    )
    add = parser.add_argument
    add("model", metavar="MODEL.nl", help="a text or binary .nl file; the extension is optional")
    add("words", metavar="key=value", nargs="*", default=[], help="options in AMPL's style")
    add("-h", "-?", "--help", action="help", help="show this help and exit")
    keys = "\n".join(aligned([(key, _KEYS[key].purpose) for key in sorted(_KEYS)]))
    add("-=", action="version", version=keys, help="list the keys and exit")
    add("-v", "--version", action="version", version=_BANNER)
    add("-AMPL", dest="ampl", action="store_true", help="act as an AMPL solver: write MODEL.sol")
    add("-s", dest="stub", action="store_true", help="write MODEL.sol, without -AMPL")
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
        if key not in _KEYS:
            # Only a near miss earns a hint: another solver's key is not a misspelling of ours.
            close = difflib.get_close_matches(key.lower(), _KEYS, n=1, cutoff=0.8)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ModelError(f"Unknown option {key!r}.{hint} Run 'ocp -=' for the list.")
        try:
            options[_ALIASES.get(key, key)] = _KEYS[key].read(word)
        except ValueError:
            raise ModelError(f"Option {key} must be {_KEYS[key].expected}, not {word!r}.") from None
    clocks = [key for key in ("time_limit", "max_cpu_time", "max_wall_time") if key in options]
    options["time_limit"] = min(map(options.pop, clocks), default=None)
    return options


def _pairs(text: str) -> list[tuple[str, str]]:
    """AMPL lets an equals sign, spaces or both stand between a key and its value."""
    found = re.findall(r"([^\s=]+)\s*=?\s*(\S*)", text)
    return [(key, word.strip("'\"")) for key, word in found]


def _solve(arguments: argparse.Namespace) -> int:
    options = _options(arguments)
    wanted = options.pop("wantsol", 0) | _WRITE_SOL * arguments.stub | _PRIMALS * arguments.all
    path = Path(arguments.model)
    # AMPL passes a stub, which may itself contain dots, or name the model's source file.
    if path.suffix != ".nl" and (os.path.isfile(f"{path}.nl") or not os.path.exists(path)):
        path = Path(f"{path}.nl")
    nlp = read_nl(path)
    sol = arguments.sol or (
        path.with_suffix(".sol") if arguments.ampl or wanted & _WRITE_SOL else None
    )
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
        lines = [message] if arguments.ampl else _report(path, nlp, result, wanted)
        print("".join(f"{plain(line)}\n" for line in lines), end="", flush=True)
    return 0 if arguments.ampl else _EXIT_CODES.get(result.status, _FAILED)


def _report(path: Path, nlp: AmplNLP, result: Result, wanted: int) -> list[str]:
    """The summary, the variables and the duals, as far as `wanted` has them."""
    n, m, lines = result.x.size, nlp.lbg.size, []
    if not wanted & _NO_SUMMARY:
        sense = "maximised" if nlp.maximize else "minimised"
        lines += [
            f"model       {path}: {n} variables, {m} constraints",
            f"status      {result.status}. {result.message}",
            f"objective   {result.objective:.12g} ({sense})",
            f"iterations  {result.iterations}, in {sum(result.seconds.values()):.3g} s",
            "",
        ]
    if shown := n if wanted & _PRIMALS else 0 if wanted & _NO_SUMMARY else min(n, _SHOWN):
        lines.append("solution" if result.success else "last iterate, which is not a solution")
        lines += aligned([(nlp.variable_name(i), f"{result.x[i]: .10g}") for i in range(shown)])
        lines += [f"  and {n - shown} more, which --all prints"] * (shown < n)
    if wanted & _DUALS:
        duals = enumerate(nlp.convert_duals(result.multipliers))
        lines += ["duals", *aligned([(nlp.constraint_name(i), f"{y: .10g}") for i, y in duals])]
    return lines
