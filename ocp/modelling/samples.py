"""Expressions at given times: their values, and their distance from measurements."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from discretize import gather, stack
from ocp.formulas import formula
from ocp.inputs.dates import Clock
from ocp.inputs.numbers import by_label, read_array, read_vector, require_finite
from ocp.modelling.declarations import Declarations
from ocp.modelling.symbols import Measured, Role, Sampling
from ocp.wording import capital
from solvers import Array, ModelError

OVERHANG = 1e-9  # of a phase: a time this far outside it is at its end


def at(store: Declarations, owner: str, times: Any, value: Any) -> ca.SX:
    """Symbols for an expression at some times: a row for each time."""
    sampling = _sampling(store, owner, times, value, "at")
    texts = [_short(each) for each in sampling.expression.elements()]
    names = [f"{text}({t:.10g})" for t in sampling.times.tolist() for text in texts]
    symbols = store.symbols.sample(sampling, names)
    return ca.reshape(symbols, len(texts), sampling.times.size).T


def misfit(
    store: Declarations, owner: str, value: Any, times: Any, values: Any, sigma: Any
) -> ca.SX:
    """A symbol for the sum of the squares of (expression - values) / sigma."""
    sampling = _sampling(store, owner, times, value, "misfit")
    data = _Data(store, sampling)
    measured = data.read(values, "the values of misfit", spread=False)
    if data.last is not None:
        if np.isnan(data.last).all():
            raise ModelError("The values of misfit are all NaN, so there is nothing to fit.")
        numbers = data.last
    else:
        numbers = None
    deviations = data.read(1.0 if sigma is None else sigma, "the sigma of misfit", spread=True)
    if data.last is not None:
        present = True if numbers is None else ~np.isnan(numbers)
        for each in data.last[present & ~((data.last > 0) & (data.last < np.inf))]:
            raise ModelError(f"The sigma of misfit must be positive and finite, not {each:g}.")
    fit = Measured(
        stack(data.symbols), data.table(), measured, deviations, sigma is not None, numbers
    )
    subject = ", ".join(map(_short, sampling.expression.elements()[:3]))
    more = ", ..." * (sampling.expression.numel() > 3)
    name = f"misfit({subject}{more} at {sampling.times.size} times)"
    return store.symbols.sample(sampling._replace(measured=fit), [name])


def check_times(
    times: Array, start: ca.SX | None, stop: ca.SX | None, what: str, clock: Clock
) -> None:
    """Refuse times outside a phase, as far as its ends are plain numbers."""
    t0, tf = (
        float(a) if a is not None and a.is_constant() else far
        for a, far in ((start, -np.inf), (stop, np.inf))
    )
    slack = OVERHANG * (tf - t0 if tf - t0 < np.inf else 0.0)
    for each in times[(times < t0 - slack) | (times > tf + slack)]:
        end = f"starts at {clock.text(t0)}" if each < t0 else f"ends at {clock.text(tf)}"
        raise ModelError(
            f"The time {clock.text(each)} of {what} is outside its phase, which {end}."
        )


def _sampling(store: Declarations, owner: str, times: Any, value: Any, what: str) -> Sampling:
    if isinstance(times, ca.SX):
        order = "at(times, e)" if what == "at" else "misfit(e, times, values)"
        raise ModelError(f"The times of {what} must be numbers, not symbols. The order is {order}.")
    numbers = read_vector(times, f"the times of {what}", clock=store.symbols.clock)
    if store.discrete and (numbers != numbers.round()).any():
        raise ModelError(f"The times of {what} must be whole numbers, since time counts steps.")
    expression, meanings = store.symbols.checked(value, f"the expression of {what}")
    phase = store.phases_of(owner, meanings, f"the expression of {what}")[0]
    start, stop = store.records[phase].times
    if getattr(times, "dtype", None) == np.float32:  # an end may have been taken from them
        for end in (float(a) for a in (start, stop) if a is not None and a.is_constant()):
            numbers[numbers.astype(np.float32) == np.float32(end)] = end
    if stop is not None:  # otherwise the phase is still being set up
        check_times(numbers, start, stop, what, store.symbols.clock)
    return Sampling(phase, ca.SX(0, 1), numbers, expression)


def _short(expression: ca.SX) -> str:
    text = formula(expression) or "..."
    return text if expression.is_symbolic() else f"({text})"


class _Data:
    """Collects the numbers that differ from one sample to the next, with a symbol for each column.

    Attributes
    ----------
    last
        What was read last, by sample and entry; None if it was symbolic.
    """

    def __init__(self, store: Declarations, sampling: Sampling) -> None:
        self._store, self._shape = store, (sampling.times.size, sampling.expression.numel())
        self._names = store.symbols.labels(sampling.expression)
        self.symbols: list[ca.SX] = []
        self._columns: list[Array] = []
        self.last: Array | None = None

    def table(self) -> Array:
        return np.hstack([np.zeros((self._shape[0], 0)), *self._columns])

    def read(self, value: Any, what: str, spread: bool) -> ca.SX:
        """An expression for one sample's row. With `spread`, one value may serve for many."""
        count, width = self._shape
        if not isinstance(value, ca.SX):
            ordered = by_label(value, self._names, what)
            numbers = read_array(ordered, what, self._names)
            if not spread:
                require_finite(numbers, ordered, what, gaps=True)
            numbers = numbers.T if isinstance(value, Mapping) else numbers  # a dict of columns
            self.last = np.broadcast_to(
                numbers.reshape(self._fitted(numbers.shape, what, spread)), self._shape
            )
            return self._column(self.last)
        self.last, shape = None, self._fitted(value.shape, what, spread)
        value = ca.densify(ca.reshape(value, *shape))
        allowed = (Role.PARAMETER, Role.VARIABLE) if spread and shape[0] == 1 else (Role.PARAMETER,)
        for each in (symbols := self._store.symbols).meanings(value, what):
            if each.role not in allowed:
                raise ModelError(f"{capital(what)} may be numbers or parameters, not {each.label}.")
            (symbols.computed if spread else symbols.measured).add(each.name)
        if shape[0] > 1:
            index = self._column(np.arange(float(count))[:, None])
            value = ca.horzcat(*(gather(index, each) for each in ca.horzsplit(value)))
        return ca.repmat(value.T, width // shape[1], 1)

    def _fitted(self, shape: tuple[int, ...], what: str, spread: bool) -> tuple[int, int]:
        """The shape as (samples, entries), where 1 stands for all."""
        count, width = self._shape
        size, flat = int(np.prod(shape)), sum(each > 1 for each in shape) < 2
        if shape == self._shape or (flat and size == count * width and 1 in self._shape):
            return self._shape
        if spread and flat and size in (1, count, width):
            return (count, 1) if shape == (count, 1) or size not in (1, width) else (1, size)
        cure = " Transpose them." * (shape == (width, count))
        needs = f"{count} times" + f" and an expression of {width} entries" * (width > 1)
        raise ModelError(
            f"{capital(what)} and its times differ in length: the shape is {shape}, "
            f"but there are {needs}.{cure}"
        )

    def _column(self, numbers: Array) -> ca.SX:
        self.symbols.append(ca.SX.sym("datum", numbers.shape[1]))
        self._columns.append(numbers)
        return self.symbols[-1]
