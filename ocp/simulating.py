"""From the arguments of `Problem.simulate` to a simulation."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from discretize import (
    Drive,
    Kind,
    Model,
    Quantity,
    Run,
    Signal,
    Stated,
    called,
    dependence,
    inside,
    stack,
)
from ocp.inputs.numbers import read_vector
from ocp.modelling.arguments import by_name, clock_for, read_guess
from ocp.modelling.declarations import Declarations, Portable
from ocp.modelling.symbols import Role, qualified, sized
from ocp.modelling.tables import table
from ocp.results.simulation import initial_states, read_effort
from ocp.simulation import Simulation, simulation_of
from ocp.steady import SteadyState, part_of
from solvers import Array, ModelError, unknown

TABULATED = 2000  # points of a Python function whose derivative is needed


def simulate(
    model: Model, store: Declarations, p: Array, values: Any, initial: Any, tf: Any, rtol: float
) -> Simulation:
    """Integrate the model under these `values`, or else the guesses."""
    effort, stated = read_effort(rtol), Stated.last(model, p)
    if isinstance(values, SteadyState):
        values = part_of(values, Kind.CONTROL, Kind.VARIABLE)
    if isinstance(initial, SteadyState):
        initial = part_of(initial, Kind.STATE)
    values = {} if values is None else by_name(values, "values")
    _check_names(model, values)
    if tf is not None:
        tf = read_vector(tf, "tf", 1, clock=store.symbols.clock).item()
    w = _statics(stated, store, values, tf)
    spans = stated.spans(w)
    if tf is not None:
        t0, last = min(spans)[0], max(end for _, end in spans)
        if not tf > t0 or (model.discrete and tf % 1):
            whole, text = "a whole number " * model.discrete, store.symbols.clock.text
            raise ModelError(f"tf must be {whole}after the start, {text(t0)}, not {text(tf)}.")
        spans = [[start, tf if end == last else end] for start, end in spans]
    drives = {
        index: _Inputs(store, stated, index, spans[index], first).drive(values)
        for index, first in enumerate(initial_states(stated, initial))
    }
    run = Run(stated, w, drives, effort, tf)
    return simulation_of(run, store.symbols.independent, store.symbols)


def _check_names(model: Model, values: Mapping[str, Any]) -> None:
    def kinds() -> dict[str, Kind]:
        along = [(a.name, q) for a in model.phases for q in a.quantities if not q.hidden]
        found = {n: q.alias or q.kind for a, q in along for n in (q.name, qualified(a, q.name))}
        return found | {q.name: q.kind for q in (*model.decisions, *model.parameters)}

    known = model.cached("kinds by name", kinds)
    others = {Kind.STATE: "initial", Kind.PARAMETER: "parameters"}
    for name in values:
        if name not in known:
            raise unknown("control or variable", name, (a for a in known if known[a] not in others))
        if known[name] in others:
            raise ModelError(f"{name!r} is a {known[name]}. Give it in {others[known[name]]}=.")


def _statics(
    stated: Stated, store: Declarations, values: Mapping[str, Any], tf: float | None
) -> Array:
    """w, with NaN for what only the run can tell."""
    model, w = stated.model, np.array([np.nan] * stated.model.nw)
    for each in model.decisions:
        fixed = stated.fixed[model.static_slots][each.span]
        w[each.span] = np.where(np.isnan(fixed), stated.static_guess[each.span], fixed)
        if values.get(each.name) is not None:
            what, clock = f"the value of {each.name!r}", clock_for(store, each.unit)
            w[each.span] = read_vector(values[each.name], what, each.size, each.labels, clock)
        if tf is not None and each.name in ("tf", qualified(model.phases[-1].name, "tf")):
            w[each.span] = tf
        if np.isnan(w[each.span]).any():
            raise _no_value(each.kind, each.name)
    for each in model.cached("read ahead", lambda: _read_ahead(model)):
        raise ModelError(
            f"The dynamics use {each.name}, which is known only after the run, so they cannot be "
            "integrated forward. Solve the problem instead."
        )
    return w


def _read_ahead(model: Model) -> list[Quantity]:
    """The integrals, samples and final values on which the dynamics depend."""
    used = np.zeros(model.nw, dtype=bool)
    for phase, ends in zip(model.phases, model.end_spans, strict=True):
        equations = phase.path_inputs[phase.equations(phase.kinds == Kind.ALGEBRAIC)]
        own = np.vstack([dependence(phase.point.function, 0, 3), equations])[:, phase.ny + 1 :]
        own[:, [static for static, end in model.copies if end < ends.start + phase.ny]] = False
        used |= own.any(axis=0)
    return [a for a in model.statics if a not in model.decisions and used[a.span].any()]


def _no_value(kind: str, name: str) -> ModelError:
    return ModelError(
        f"The {kind} {name!r} has no value and no guess. "
        f"Give it one, as in simulate({{{name!r}: 1}})."
    )


@dataclass(frozen=True)
class _Called:
    """A `Signal` from a Python function of time."""

    span: slice
    function: Callable[[float], Array]
    times = np.zeros(0)

    def after(self, t: float) -> Callable[[float, Array], None]:
        return lambda t, y: y.__setitem__(self.span, self.function(t))


class _Inputs:
    """Collects the `Drive` of one phase."""

    def __init__(
        self, store: Declarations, stated: Stated, index: int, span: list[float], first: Array
    ):
        self._store, self._stated, self._span = store, stated, span
        self._phase, self._index, self._y = stated.model.phases[index], index, first
        self._laws: dict[int, ca.SX] = {}
        self._signals: list[Signal] = []

    def drive(self, values: Mapping[str, Any]) -> Drive:
        phase, y, given = self._phase, self._y, ~np.isnan(self._y)
        solved, fixed = np.zeros(phase.ny, dtype=bool), self._stated.fixed[phase.slots.along]
        for each in phase.quantities:
            name, kind, at = qualified(phase.name, each.name), each.alias or each.kind, each.span
            if kind is Kind.STATE and not each.hidden:
                if not all(given[at].tolist()):
                    y[at] = np.where(given[at], y[at], self._start(each))
                continue
            if not (each.hidden and each.kind is Kind.HELD):  # what came before is as a state
                given[at] = True
            if each.hidden:
                y[at] = np.nan_to_num(y[at])
            elif (value := values.get(name, values.get(each.name))) is not None:
                self._set(each, self._read(each, name, value))
            elif kind is Kind.ALGEBRAIC and phase.equations(np.r_[at]).any():
                default, start = inside(*self._stated.of(phase.slots.along)), self._start(each)
                solved[at], y[at] = True, np.where(np.isnan(start), default[at], start)
            elif not np.isnan(fixed[at]).any():
                y[at] = fixed[at]
            elif (guess := self._guess(each)) is not None:
                self._set(each, guess)
            else:
                raise _no_value(kind, name)
        if any(solved.tolist()) and (count := phase.equations(solved).sum()) < solved.sum():
            names = ", ".join(repr(a.name) for a in phase.quantities if solved[a.start])
            raise ModelError(
                f"The equations do not determine the algebraic variables {names}: there are "
                f"{count} for {solved.sum()} unknowns. Give values to some of them."
            )
        return Drive(y, given, solved, self._laws, tuple(self._signals))

    def _start(self, each: Quantity) -> Array:
        """The guess at the start, or NaN."""
        phase, stated, t0 = self._phase, self._stated, self._span[0]
        ends = stated.end_guess[stated.model.end_spans[self._index]][each.span]
        if function := dict(phase.guess_functions).get(each):
            along = called(function, t0, each, phase)
        else:
            along = phase.guess.at(t0, 0.0, stated.p)[0][each.span]
        return np.where(np.isnan(ends), along, ends)

    def _guess(self, each: Quantity) -> Any:
        if function := dict(self._phase.guess_functions).get(each):
            return function
        if np.isnan(start := self._start(each)).any():
            return None
        guess = self._store.records[self._phase.name].declared[each.name].guess
        return guess if isinstance(guess, ca.SX) and not guess.is_constant() else start

    def _read(self, each: Quantity, name: str, value: Any) -> Any:
        """Numbers, an expression, or a Python function."""
        store, what = self._store, f"the value of {name!r}"
        numeric = type(value) is np.ndarray and value.dtype != object
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, float | int) or (numeric and value.size == each.size):
            return read_vector(value, what, each.size)
        if numeric or not isinstance(value, ca.SX | list | tuple | np.ndarray):
            return read_guess(store, value, each.labels, name, varying=True)
        expression, meanings = store.symbols.checked(value, what)
        store.phases_of(self._phase.name, meanings, what, strict=True)
        declared = store.records[self._phase.name].declared
        for a in meanings:
            kind = declared[a.name].kind if a.role is Role.ALONG and a.name in declared else None
            constant = a.role in (Role.VARIABLE, Role.PARAMETER, Role.NOW)
            own_time = a.role in (Role.START, Role.STOP) and a.phase == self._phase.name
            if not (constant or own_time or kind in (Kind.STATE, Kind.ALGEBRAIC)):
                raise ModelError(
                    f"The value of {name!r} may use states, algebraic variables, constants and "
                    f"time, but not {a.label}."
                )
        return sized(expression, each.size, what)

    def _set(self, each: Quantity, value: Any) -> None:
        store, phase, (t0, tf) = self._store, self._phase, self._span
        if isinstance(value, Portable):
            function = partial(called, value, of=each, phase=phase, noun="value")
            if not any(a.name.startswith(f"rate({each.name}") for a in phase.quantities):
                self._y[each.span] = function(t0)
                self._signals.append(_Called(each.span, function))
                return
            times = np.linspace(t0, tf, round(tf - t0) + 1 if phase.discrete else TABULATED)
            value = table(times, np.array([function(a) for a in times.tolist()]))(store.t)
        if isinstance(value, ca.SX) and not value.is_constant():
            symbols = stack([store.share, *store.records[phase.name].symbols])
            value = ca.substitute(value, symbols, stack([(store.t - t0) / (tf - t0), t0, tf]))
            self._laws.update(enumerate(value.elements(), each.start))
            self._y[each.span] = 0.0
        else:
            self._y[each.span] = ca.evalf(value).nonzeros() if isinstance(value, ca.SX) else value
