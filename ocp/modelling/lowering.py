"""Rewrite a problem so that all it involves is y, t, the end values, w and the parameters."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import casadi as ca

from discretize import Kind
from ocp.modelling.declarations import Declarations, Declared
from ocp.modelling.relations import Requirement
from ocp.modelling.symbols import Integral, Meaning, Role, qualified, stack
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
    times
        The start and the end of each phase in turn.
    """

    def __init__(self, store: Declarations) -> None:
        self._store = store
        self.statics = list(store.statics.values())
        self.copies: list[tuple[ca.SX, ca.SX]] = []
        requirements = list(store.requirements) + self._resolve_times()
        self.sign, objective = self._objective()
        along = [rate for each in store.phases for rate in each.rates.values()]
        along += [each.expression for each in requirements if each.phase is not None]
        once = stack(each.expression for each in requirements if each.phase is None)
        self.mayer, integrands = self._split(self.resolved(objective), stack([once, *along]))
        requirements += self._copy_ends(stack([*along, *integrands]))
        expressions = self.resolved(stack(each.expression for each in requirements)).elements()
        self.requirements = [
            replace(each, expression=expression)
            for each, expression in zip(requirements, expressions, strict=True)
        ]

    def resolved(self, expression: ca.SX, along: bool = False) -> ca.SX:
        """Substitute for the times and, `along` the path, for the end values."""
        if along and self.copies:
            copies, ends = map(stack, zip(*self.copies, strict=True))
            expression = ca.substitute(expression, ends, copies)
        return ca.substitute(expression, self._time_symbols, self._time_values)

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
            values = ca.substitute(values, symbols, values)
        self._time_symbols, self._time_values = symbols, values
        for each in self._store.symbols.meanings(values):
            if each.role in (Role.START, Role.STOP) and each.label not in self._store.statics:
                raise ModelError(f"The time {each.label} is defined in terms of itself.")
        self.times = self.resolved(stack(s for each in phases for s in each.symbols))
        spans = zip(phases, ca.vertsplit(self.times, 2), strict=True)
        return requirements + [r for phase, span in spans for r in self._forward(phase.name, span)]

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
        return next(iter(signs), 1.0), sum((sign * each for sign, each in stated), ca.SX(0))

    def _integrals_in(self, expression: ca.SX) -> dict[Meaning, Integral]:
        symbols = self._store.symbols
        return {
            m: symbols.integrals[m] for m in symbols.meanings(expression) if m.role is Role.INTEGRAL
        }

    def _split(self, objective: ca.SX, others: ca.SX) -> tuple[ca.SX, list[ca.SX]]:
        """Sort the integrals, and return the Mayer term and all the integrands."""
        in_objective, kept = self._integrals_in(objective), self._integrals_in(others)
        pending = [*in_objective.values(), *kept.values()]
        while pending:  # an integrand may itself involve integrals
            inner = self._integrals_in(pending.pop().integrand)
            pending += [each for meaning, each in inner.items() if meaning not in kept]
            kept |= inner
        self.costs = {each.name: ca.SX(0) for each in self._store.phases}
        self.integrals: dict[str, list[Integral]] = {name: [] for name in self.costs}
        for meaning, each in (in_objective | kept).items():
            if each.phase not in self.costs:
                raise ModelError(f"{meaning.label} was made before the phases. Make it after them.")
            weight = ca.jacobian(objective, each.symbol)
            if meaning not in kept and self._known(weight) and not weight.is_zero():
                self.costs[each.phase] += weight * each.integrand
                objective = ca.substitute(objective, each.symbol, ca.SX(0))
            else:
                self.integrals[each.phase].append(each)
                self.statics.append(Declared(meaning.label, Kind.INTEGRAL, each.symbol))
        return objective, [each.integrand for each in (in_objective | kept).values()]

    def _copy_ends(self, along: ca.SX) -> list[Requirement]:
        requirements = []
        for symbol in ca.symvar(along):
            if self._store.symbols.meaning(symbol).role in (Role.INITIAL, Role.FINAL):
                copy = ca.SX.sym(symbol.name())
                self.copies.append((copy, symbol))
                self.statics.append(Declared(symbol.name(), Kind.END, copy))
                label = f"the use of {symbol.name()} along the path"
                requirements.append(Requirement(None, label, copy - symbol, 0.0, 0.0, None))
        return requirements
