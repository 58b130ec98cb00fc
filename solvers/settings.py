"""The options of a solve, validated once."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Integral, Real
from time import perf_counter

from solvers.problem.arrays import ModelError

SOLVERS = ("ipm", "sqp", "penalty")


def unknown(kind: str, name: object, valid: Iterable[str]) -> ModelError:
    """Make the error for a name that is not among `valid`, suggesting the nearest."""
    names = list(valid)
    folded = {each.lower(): each for each in names}
    close = difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    listing = ", ".join(map(repr, names[:12])) + (", ..." if len(names) > 12 else "")
    choices = f" Choose from {listing}." if names else " There are none."
    return ModelError(f"Unknown {kind} {name!r}.{hint}{choices}")


def require_positive(name: str, value: object) -> None:
    """Refuse anything but a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ModelError(f"{name} must be a positive number, not {value!r}.")


@dataclass(frozen=True)
class Devices:
    """The internal switches, so that what each device is worth can be measured.

    Attributes
    ----------
    probing, trust_radius, damping, short_steps
        Of the interior-point iteration.
    restart, flat_start, saddle_escape
        The further runs of any NLP solver; see `solvers.restarts`.
    second_starts, found_knots, needles
        Of the refinement loop.
    """

    probing: bool = True
    trust_radius: bool = True
    damping: bool = True
    short_steps: bool = True
    restart: bool = True
    flat_start: bool = True
    saddle_escape: bool = True
    second_starts: bool = True
    found_knots: bool = True
    needles: bool = True


@dataclass(frozen=True)
class Settings:
    """See `solve_nlp` for the meaning of each option."""

    solver: str = "ipm"
    tol: float = 1e-8
    max_iterations: int = 3000
    time_limit: float | None = None
    verbose: bool = False
    hessian: str = "exact"
    line_search: str = "filter"
    devices: Devices = field(default_factory=Devices)

    def __post_init__(self) -> None:
        for name, valid in (
            ("solver", SOLVERS),
            ("hessian", ("exact", "bfgs")),
            ("line_search", ("filter", "merit")),
        ):
            if getattr(self, name) not in valid:
                raise unknown(name, getattr(self, name), valid)
        if self.hessian == "bfgs" and self.solver != "sqp":
            raise ModelError("hessian='bfgs' needs solver='sqp'.")
        require_positive("tol", self.tol)
        if self.time_limit not in (None, 0, math.inf):
            require_positive("time_limit", self.time_limit)
        if not isinstance(self.max_iterations, Integral) or self.max_iterations < 0:
            raise ModelError(
                f"max_iterations must be a whole number, 0 or more, not {self.max_iterations!r}."
            )

    def time_left(self, started: float) -> float | None:
        """What remains of the time limit, for work that began at this `perf_counter`."""
        return self.time_limit and max(0.0, self.time_limit - (perf_counter() - started))
