"""Steady states: the points at which the rates vanish."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from discretize import (
    Equilibrium,
    Kind,
    Model,
    Program,
    Quantity,
    Stated,
    linearize,
    shown,
    stack,
)
from ocp.inputs.numbers import read_column, read_vector
from ocp.modelling.arguments import by_name
from ocp.wording import aligned, amount, listing
from solvers import Array, Mask, ModelError, unknown

MOST_NAMED = 6


class SteadyState(Mapping[str, Any]):
    """Returned by `Problem.steady`. ``rest["x"]`` reads a name, and ``rest(e)`` an expression.

    It maps the names of states, controls, algebraic variables and variables to their values. It
    serves as the `initial` and the `values` of `Problem.simulate`, and as a `guess`.

    Attributes
    ----------
    objective
        The running cost, in the user's sign.
    """

    def __init__(self, model: Model, point: Array, p: Array) -> None:
        phase, ny = model.phases[0], model.phases[0].ny
        self._model, self._at = model, (point[:ny], point[ny], point[ny + 1 :], p)
        self._places = {a.name: (a, start) for a, start in _named(model)}
        self._point = point
        self.objective = float(model.sign * phase.point.at(*self._at)[1][0] + 0.0)

    def __getitem__(self, name: Any) -> Any:
        if not isinstance(name, str):
            return self(name)
        if name not in self._places:
            raise _Missing(*unknown("name", name, self._places).args)
        each, start = self._places[name]
        return (
            self._point[start : start + each.size].copy()
            if each.size > 1
            else float(self._point[start])
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __call__(self, expression: Any) -> Any:
        """The value of a name or an expression."""
        if isinstance(expression, str):
            return self[expression]
        inputs = stack(self._model.phases[0].point.function.sx_in()).elements()
        known = dict(zip((a.name() for a in inputs), np.hstack(self._at), strict=True))
        symbols = ca.symvar(column := read_column(expression, "the expression"))
        for each in (a.name() for a in symbols if a.name() not in known):
            raise ModelError(f"{each} has no value in a steady state.")
        (values,) = Program.of([stack(symbols)], [column]).at(
            np.array([known[a.name()] for a in symbols])
        )
        return values if values.size > 1 else values.item()

    def linearize(self) -> tuple[Array, Array]:
        """The matrices A and B here, as `Solution.linearize` gives them."""
        return linearize(self._model, 0, *self._at)

    def __repr__(self) -> str:
        rows = [
            (
                name,
                str(a.kind),
                " ".join(amount(v, digits=7) for v in np.ravel(self[name])),
                a.unit or "",
            )
            for name, (a, _) in self._places.items()
        ]
        title = "Steady state" + f", running cost {self.objective:.7g}" * bool(self.objective)
        return "\n".join([title, *aligned(rows)])


def part_of(rest: SteadyState, *kinds: Kind) -> dict[str, Any]:
    """The values of the quantities of some kinds."""
    return {name: rest[name] for name, (each, _) in rest._places.items() if each.kind in kinds}


class _Missing(ModelError, KeyError):
    """A name that a mapping lacks."""

    __str__ = ModelError.__str__


def _named(model: Model) -> list[tuple[Quantity, int]]:
    """The user's quantities, and where each starts in (y, t, w)."""
    variables = [a for a in model.decisions if a.kind is Kind.VARIABLE]
    phase = model.phases[0]
    return [(a, a.start) for a in shown(phase.quantities)] + [
        (a, phase.ny + 1 + a.start) for a in variables
    ]


def steady(model: Model, p: Array, values: Any, guess: Any, clock: Any) -> SteadyState:
    """Minimise the running cost over the steady states that have these `values`."""
    if len(model.phases) > 1:
        raise ModelError(f"steady is for a problem of one phase, but this has {len(model.phases)}.")
    phase, search = model.phases[0], Equilibrium(Stated(model, p))
    start, lower, upper = search.guess, search.lower, search.upper
    _assign(model, start, guess, "guess", clock)
    given = _assign(model, start, values, "values", clock)
    labels = [a for each in (*phase.quantities, _time(model), *model.statics) for a in each.labels]
    if search.is_timed and not given[phase.ny]:
        raise ModelError(
            f"The dynamics depend on {phase.t_name}, so they have no steady state. To freeze them "
            f"at one instant, give {phase.t_name!r} among the values."
        )
    for i in np.flatnonzero(given & ((start < lower) | (start > upper))):
        raise ModelError(
            f"The value {start[i]:g} of {labels[i]!r} is outside its bounds, "
            f"{lower[i]:g} and {upper[i]:g}."
        )
    visible = np.r_[tuple(slice(first, first + a.size) for a, first in _named(model))]

    def names(chosen: Mask) -> str:
        return listing([repr(labels[i]) for i in visible[chosen[visible]][:MOST_NAMED]])

    with np.errstate(all="ignore"):
        found = search.solve(start, given)
    if found.misses.any():
        rows = [f"the rate of {a!r}" for a in labels[: phase.nx]]
        rows += map(
            {a.slot: a.label for a in model.conditions}.__getitem__, np.r_[phase.slots.path]
        )
        worst, held = int(found.misses[: len(rows)].argmax()), names(found.resting)
        raise ModelError(
            f"No steady state was found with these values. At the nearest point, {rows[worst]} is "
            f"{amount(found.rows[worst])}{f', and the bounds hold {held}' * bool(held)}. Fix "
            "fewer names, widen the limits, or give another guess."
        )
    count, loose = search.freedom(found)
    if names(loose):
        raise ModelError(
            f"The steady state is not determined: {names(loose)} can still move. "
            f"Fix {count} more among the values, or give a running cost that chooses."
        )
    return SteadyState(model, found.z, p)


def _time(model: Model) -> Quantity:
    return Quantity(model.phases[0].t_name, Kind.TIME, 0, 1)


def _assign(model: Model, point: Array, values: Any, what: str, clock: Any) -> Mask:
    """Put values by name into (y, t, w), and return which entries they are."""
    phase, given = model.phases[0], np.zeros(point.size, dtype=bool)
    places = {a.name: (a, start) for a, start in _named(model)}
    places.setdefault(phase.t_name, (_time(model), phase.ny))
    for name, value in ({} if values is None else by_name(values, what)).items():
        if name not in places:
            raise unknown(f"name in the {what}", name, places)
        each, start = places[name]
        own = clock if each.kind is Kind.TIME else None
        numbers = read_vector(
            value, f"{name!r} in the {what}", each.size, each.labels, own, gaps=each.size > 1
        )
        entries = start + np.flatnonzero(~np.isnan(numbers))
        point[entries], given[entries] = numbers[~np.isnan(numbers)], True
    return given
