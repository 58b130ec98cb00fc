"""Rewrite a problem so that all it involves is y, t, the end values, w and the parameters."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce
from itertools import starmap
from typing import Any

import casadi as ca
import numpy as np

from discretize import Kind, listing, multiplied, plus, stack, substituted
from ocp.modelling.declarations import Declarations, Declared
from ocp.modelling.relations import Requirement
from ocp.modelling.rewriting.limits import at_an_open_start, at_the_ends, finite
from ocp.modelling.samples import OVERHANG, check_times
from ocp.modelling.symbols import Integral, Meaning, Role, Sampling, qualified
from solvers import ModelError


class Lowered:
    """Times become expressions of w, and integrals become running costs or entries of w.

    Attributes
    ----------
    statics
        All of w: what the user declared, then the integrals, then the `copies`.
    copies
        Pairs (entry of w, end value) for the end values that are needed along the path.
    costs, integrals
        By phase: the running cost, and the integrals that are not simply part of it.
    samples
        By phase, each sampling with its weight in the objective; or with None, if its symbols are
        entries of w. Then the last `requirements` are -symbol == 0, to which the samples are added.
    times, spans
        The start and the end of each phase: in turn, and by name.
    """

    def __init__(self, store: Declarations) -> None:
        self._store = store
        self.copies: list[tuple[ca.SX, ca.SX]] = []
        requirements = list(store.requirements) + self._resolve_times()
        for record in store.phases:
            requirements += at_the_ends(store, record, self.spans[record.name])
            requirements += at_an_open_start(store, record)
        self.statics = list(store.statics.values())
        requirements = list(map(finite, requirements))
        self._guess_times()
        self.sign, objective = self._objective()
        along = [rate for each in store.phases for rate in each.rates.values()]
        along += [each.expression for each in requirements if each.phase is not None]
        once = stack(each.expression for each in requirements if each.phase is None)
        self.mayer, integrands = self._split(self.resolved(objective), stack([once, *along]))
        requirements += self._copy_ends(stack([*along, *integrands]))
        requirements += [each for phase in self.samples for each in self._around_samples(phase)]
        kept = [a for each in self.samples.values() for a, weight in each if weight is None]
        self.sampled = stack(each.symbols for each in kept).elements()
        requirements += [
            Requirement(None, f"the value of {each.name()}", -each, 0.0, 0.0, None)
            for each in self.sampled
        ]
        expressions = self.resolved(stack(each.expression for each in requirements)).elements()
        self.requirements = [
            replace(each, expression=expression)
            for each, expression in zip(requirements, expressions, strict=True)
        ]

    def resolved(self, expression: ca.SX, along: bool = False) -> ca.SX:
        """Substitute for the times and, `along` the path, for the end values."""
        if along and self.copies:
            copies, ends = map(stack, zip(*self.copies, strict=True))
            expression = substituted(expression, ends, copies)
        return substituted(expression, self._time_symbols, self._time_values)

    def _resolve_times(self) -> list[Requirement]:
        """Express all the times in free ones, and return what is required of them."""
        root, phases = self._store.records[""], self._store.phases
        times: dict[str, list[Any]] = {
            each.name: list(each.times) for each in self._store.records.values()
        }
        requirements = []
        if root is not phases[0]:
            for end in (0, -1):
                inner, outer = times[phases[end].name], times[""]
                if inner[end] is None:
                    inner[end] = None if outer[end] is None else root.symbols[end]
                elif outer[end] is None or (end == 0 and outer[0].is_zero()):
                    outer[end] = phases[end].symbols[end]
                else:
                    label = f"{root.symbols[end]} == {phases[end].symbols[end]}"
                    gap = root.symbols[end] - phases[end].symbols[end]
                    requirements.append(
                        Requirement(None, f"the condition {label}", gap, 0.0, 0.0, None)
                    )
        for i, phase in enumerate(phases):
            if times[phase.name][0] is None:
                times[phase.name][0] = phases[i - 1].symbols[1] if i else ca.SX(0)
            if times[phase.name][1] is None:
                raise ModelError(
                    f"There is no final time in {phase.title}. Give tf=a number or ocp.free()."
                )
        symbols = stack(s for each in self._store.records.values() for s in each.symbols)
        values = stack(time for each in times.values() for time in each)
        for _ in range(len(times).bit_length() + 1):  # each pass doubles the depth resolved
            values = substituted(values, symbols, values)
        self._time_symbols, self._time_values = symbols, values
        for each in self._store.symbols.meanings(values):
            if each.role in (Role.START, Role.STOP) and each.label not in self._store.statics:
                raise ModelError(f"The time {each.label} is defined in terms of itself.")
        spans = {name: values[2 * i : 2 * i + 2] for i, name in enumerate(times)}
        self.spans = {each.name: spans[each.name] for each in phases}
        self.times = stack(self.spans.values())
        return requirements + [r for each in self.spans.items() for r in self._forward(*each)]

    def _forward(self, phase: str, span: ca.SX) -> list[Requirement]:
        """Keep a phase's duration positive: by a bound if only one of its times is chosen."""
        start, end = span.elements()
        names = qualified(phase, "t0"), qualified(phase, "tf")
        texts = [
            f"{n} = {t}" if t.is_constant() else n for n, t in zip(names, (start, end), strict=True)
        ]
        label = f"the condition that {texts[1]} comes after {texts[0]}"
        known = [self._known(each) for each in (start, end)]
        if start.is_constant() and end.is_constant() and float(start) < float(end):
            return []
        if all(known):
            return [  # the first says by how much it fails; the second catches equal times
                Requirement(None, label, end - start, 0.0, math.inf, None),
                Requirement(None, label, end > start, 1.0, math.inf, None),
            ]
        if known[0]:
            return [Requirement(None, label, end, start, math.inf, None, keeps_duration=True)]
        if known[1]:
            return [Requirement(None, label, start, -math.inf, end, None, keeps_duration=True)]
        return [Requirement(None, label, end - start, 0.0, math.inf, None, keeps_duration=True)]

    def _known(self, expression: ca.SX) -> bool:
        return all(each.role is Role.PARAMETER for each in self._store.symbols.meanings(expression))

    def _objective(self) -> tuple[float, ca.SX]:
        """The user's sign, and the objective to minimise."""
        stated = [each.objective for each in self._store.records.values() if each.objective]
        signs = {sign for sign, _ in stated}
        if len(signs) > 1:
            raise ModelError("One phase minimises and another maximises. Use one sense for all.")
        return next(iter(signs), 1.0), reduce(plus, starmap(multiplied, stated), ca.SX(0))

    def _split(self, objective: ca.SX, others: ca.SX) -> tuple[ca.SX, list[ca.SX]]:
        """Sort the integrals and the samples. Return the Mayer term, and all that they enclose."""
        symbols = self._store.symbols
        in_objective = symbols.within(objective)
        kept = symbols.within(stack([others, *in_objective.values()]))
        self.costs = {each.name: ca.SX(0) for each in self._store.phases}
        self.integrals: dict[str, list[Integral]] = {name: [] for name in self.costs}
        self.samples: dict[str, list[tuple[Sampling, ca.SX | None]]] = {a: [] for a in self.costs}
        for key in in_objective | kept:
            each = symbols.integrals[key] if isinstance(key, Meaning) else symbols.samplings[key]
            symbol, weight = each[1], None
            label = symbols.meaning(symbol[0]).label
            if each.phase not in self.costs:
                raise ModelError(f"{label} was made before the phases. Make it after them.")
            if key not in kept and (isinstance(each, Integral) or each.measured):
                slope = ca.jacobian(objective, symbol)
                if self._known(slope) and not slope.is_zero():
                    weight, objective = slope, ca.substitute(objective, symbol, ca.SX(0))
            if isinstance(each, Sampling):
                self.samples[each.phase].append((each, weight))
                if weight is None:
                    name = f"{label}#{key}"
                    self.statics.append(Declared(name, Kind.VARIABLE, symbol, hidden=True))
            elif weight is None:
                self.integrals[each.phase].append(each)
                self.statics.append(Declared(label, Kind.INTEGRAL, symbol))
            else:
                self.costs[each.phase] = plus(
                    self.costs[each.phase], multiplied(weight, each.integrand)
                )
        return objective, list((in_objective | kept).values())

    def _around_samples(self, phase: str) -> list[Requirement]:
        """Keep a phase's samples and jumps inside it."""
        given = [(a.times, "misfit" if a.measured else "at") for a, _ in self.samples[phase]]
        given += [(a.times, "jump") for a in self._store.records[phase].jumps]
        if not given:
            return []
        (start, stop), requirements = self.spans[phase].elements(), []
        for times, what in given:
            check_times(times, start, stop, what, self._store.symbols.clock)
        times = np.concatenate([times for times, _ in given])
        noun = "sample" if self.samples[phase] else "jump"
        size = max(np.ptp(times), 1e-3 * np.abs(times).max()) or 1.0
        for end, sign, time in ((start, -1, times.min()), (stop, 1, times.max())):
            if not end.is_constant():
                name = qualified(phase, "tf" if sign > 0 else "t0")
                label = (
                    f"the condition that {name} leaves the {noun} at {time:.10g} inside the phase"
                )
                limit = float(time - sign * size * OVERHANG * self._known(end))
                limits = (limit, math.inf) if sign > 0 else (-math.inf, limit)
                requirements.append(Requirement(None, label, end, *limits, None))
        return requirements

    def _guess_times(self) -> None:
        """Work out the guesses that are stated as a duration: NaN if its start has none."""
        if not any(a.kind is Kind.TIME and isinstance(a.guess, ca.SX) for a in self.statics):
            return
        symbols = stack(each.symbol for each in self.statics)
        guesses = self.resolved(
            stack(
                ca.SX.nan(a.symbol.numel(), 1) if a.guess is None else a.guess for a in self.statics
            )
        )
        for _ in range(len(self.statics).bit_length()):
            guesses = ca.substitute(guesses, symbols, guesses)
        stops = np.cumsum([0, *(each.symbol.numel() for each in self.statics)]).tolist()
        parts = zip(self.statics, ca.vertsplit(guesses, stops), strict=True)
        self.statics = [replace(each, guess=guess) for each, guess in parts]

    def _copy_ends(self, along: ca.SX) -> list[Requirement]:
        requirements = []
        for symbol in listing(along).free_sx():
            if self._store.symbols.meaning(symbol).role in (Role.INITIAL, Role.FINAL):
                copy = ca.SX.sym(symbol.name())
                self.copies.append((copy, symbol))
                self.statics.append(Declared(symbol.name(), Kind.END, copy))
                label = f"the use of {symbol.name()} along the path"
                requirements.append(Requirement(None, label, copy - symbol, 0.0, 0.0, None))
        return requirements
