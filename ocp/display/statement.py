"""A problem as mathematics, for a terminal and for a notebook. It need not be complete."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from textwrap import fill
from typing import Any

import casadi as ca

from discretize import Kind
from ocp.display.equations import Latex, Text
from ocp.modelling.declarations import Declarations, Declared, Jump, PhaseRecord
from ocp.modelling.relations import Requirement
from ocp.modelling.symbols import Role
from ocp.wording import counted, plain

MOST_LINES = 16  # under one heading
MOST_VALUES = 4  # of a parameter
WIDTH = 100
HEADINGS = {Role.ALONG: "bounds", Role.VARIABLE: "bounds", Role.INITIAL: "initially",
            Role.FINAL: "finally", Role.START: "bounds", Role.STOP: "bounds"}  # fmt: skip

Block = tuple[str, list[tuple[str, list[str]]]]  # a title, and lines under headings


def as_text(store: Declarations, name: str | None) -> str:
    lines = []
    for title, sections in _Statement(store, Text).blocks(name):
        lines += ["", plain(title)]
        for heading, texts in sections:
            for i, text in enumerate(texts):
                lead = f"  {'' if i else heading:<12}"
                lines.append(
                    fill(text, WIDTH, initial_indent=lead, subsequent_indent=" " * 18,
                         break_long_words=False, break_on_hyphens=False)
                )  # fmt: skip
    return "\n".join(lines[1:])


def as_latex(store: Declarations, name: str | None) -> str:
    statement, rows = _Statement(store, Latex), []
    for title, sections in statement.blocks(name):
        bold = statement.writer.words(title).replace("mathrm", "mathbf", 1)
        rows.append(rf"& \rule{{0em}}{{1.6em}} {bold} &&")
        for heading, texts in sections:
            rows += [
                rf"& \text{{{'' if i else heading}}} && {{{text}}}" for i, text in enumerate(texts)
            ]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}$$"


class _Statement:
    def __init__(self, store: Declarations, notation: type[Text]) -> None:
        self._store = store
        self._conditions: dict[tuple[str, str], list[Requirement]] = {}
        for each in store.requirements:
            self._conditions.setdefault(self._place(each), []).append(each)
        shown = [a for each in self._conditions.values() for a in each[:MOST_LINES]]
        expressions = [a for each in shown for a in (each.expression, each.lower, each.upper)]
        for record in store.records.values():
            expressions += [rate for _, rate in _rates(record)[:MOST_LINES]]
            expressions += [a for each in record.jumps for a in each.increases.elements()[:3]]
            expressions += [each.hold for each in record.declared.values()]
            expressions += [*record.times, record.objective and record.objective[1]]
        written = [a for a in expressions if isinstance(a, ca.SX)]
        self.writer = notation(store.symbols, written, store.discrete)

    def _place(self, condition: Requirement) -> tuple[str, str]:
        """The phase and the heading under which a condition stands."""
        meanings = self._store.symbols.meanings(condition.expression)
        bare = condition.expression.is_symbolic() and condition.name is None
        bare = bare and condition.penalty is None
        heading = HEADINGS.get(meanings[0].role) if bare else None
        phases = {each.phase for each in meanings if each.phase}
        phase = condition.phase or (phases.pop() if len(phases) == 1 else "")
        return phase, heading or "subject to"

    def blocks(self, name: str | None) -> Iterator[Block]:
        for record in self._store.records.values():
            self.writer.phase, defined = record.name, len(self.writer.parts)
            sections = [*self._sections(record)]
            sections.append(("where", self._definitions(defined)))
            title = f"Phase {record.name}" if record.name else name or "Problem"
            yield title, [each for each in sections if each[1]]

    def _sections(self, record: PhaseRecord) -> Iterator[tuple[str, list[str]]]:
        store, write = self._store, self.writer.write
        if record.objective:
            sign, objective = record.objective
            yield "minimize" if sign > 0 else "maximize", [write(objective)]
        yield "over", self._span(record)
        shared = [] if record.name else [*store.statics.values(), *store.parameters.values()]
        for kind in (Kind.STATE, Kind.CONTROL, Kind.ALGEBRAIC, Kind.VARIABLE, Kind.PARAMETER):
            declared = [a for a in (*record.declared.values(), *shared) if a.kind is kind]
            names = self._some(declared, self._declaration)
            yield "algebraic" if kind is Kind.ALGEBRAIC else f"{kind}s", self._rows(names, 6)
        yield "dynamics", self._some(_rates(record), self._equation)
        yield "jumps", self._some(record.jumps, self._jump)
        for heading in ("initially", "finally", "bounds", "subject to"):
            lines = self._some(self._conditions.get((record.name, heading), []), self._condition)
            yield heading, self._rows(lines, 3 if heading in ("initially", "finally") else 1)

    def _some(self, items: Sequence[Any], write: Callable[[Any], str]) -> list[str]:
        lines, more = [write(each) for each in items[:MOST_LINES]], len(items) - MOST_LINES
        return lines + [self.writer.words(f"and {more:,} more")] * (more > 0)

    def _rows(self, texts: list[str], count: int) -> list[str]:
        comma = self.writer.words(", ")
        return [comma.join(texts[i : i + count]) for i in range(0, len(texts), count)]

    def _span(self, record: PhaseRecord) -> list[str]:
        """The independent variable, and its two ends as far as they have been given."""
        writer, independent = self.writer, self._store.symbols.independent
        if all(record is not a for a in self._store.phases) and record.times[1] is None:
            return []
        unit = independent.clock.legend if independent.origin else independent.unit
        parts = [writer.symbol(independent.meaning) + self._unit(unit)]
        for word, symbol, time in zip(
            (" from ", " to "), record.symbols, record.times, strict=True
        ):
            parts += [writer.words(word), writer.write(symbol)]
            if time is not None:
                free = ca.is_equal(time, symbol)
                parts.append(writer.words(" (free)") if free else f" = {writer.write(time)}")
        return ["".join(parts) + writer.words(", in steps") * self._store.discrete]

    def _unit(self, unit: str | None) -> str:
        return self.writer.words(f" ({unit})") if unit else ""

    def _declaration(self, declared: Declared) -> str:
        writer, size = self.writer, declared.symbol.numel()
        text = writer.symbol(self._store.symbols.meaning(declared.symbol[0])._replace(entry=None))
        if declared.kind is Kind.PARAMETER:
            values = [writer.number(a)[0] for a in self._store.values[declared.name][:MOST_VALUES]]
            listed = ", ".join(values + ["..."] * (size > MOST_VALUES))
            text += f" = {listed}" if size == 1 else f" = [{listed}]"
        elif size > 1:
            text += f"[0:{size}]"
        text += self._unit(declared.unit) + (
            writer.words(f" ({declared.choice})") if declared.choice else ""
        )
        if isinstance(hold := declared.hold, ca.SX):
            return text + writer.words(" held for ") + writer.write(hold)
        held = "" if hold is None else writer.words(f" held between {counted(hold.size, 'time')}")
        return text + held

    def _equation(self, pair: tuple[ca.SX, ca.SX | None]) -> str:
        (state, rate), writer = pair, self.writer
        left = writer.next if self._store.discrete else writer.rate
        given = writer.words("(not given)") if rate is None else writer.write(rate)
        return f"{left.format(writer.write(state))} = {given}"

    def _jump(self, jump: Jump) -> str:
        writer = self.writer
        states, increases = (
            writer.words(", ").join(map(writer.write, a.elements()[:3]))
            + writer.words(", ...") * (a.numel() > 3)
            for a in (jump.state, jump.increases)
        )
        times = ", ".join(map(self._store.symbols.clock.text, jump.times[:3])) + ", ..." * (
            jump.times.size > 3
        )
        return states + writer.words(" by ") + increases + writer.words(f" at {times}")

    def _condition(self, condition: Requirement) -> str:
        writer, limits = self.writer, (condition.lower, condition.upper)
        text = writer.write(condition.expression)
        lower, upper = (
            "" if isinstance(a, float) and math.isinf(a) else writer.write(ca.SX(a)) for a in limits
        )
        if condition.is_equality:
            text += f" = {lower}"
        elif not upper:
            text += f" {writer.above} {lower or writer.number(-math.inf)[0]}"
        else:
            text = f"{lower} {writer.below} " * bool(lower) + f"{text} {writer.below} {upper}"
        if condition.penalty is not None:
            text += writer.words(", or pay ") + writer.write(condition.penalty)
        return text + (writer.words(f"  ({condition.name})") if condition.name else "")

    def _definitions(self, start: int) -> list[str]:
        """Define the parts named since `start`. A definition may name further parts."""
        lines: list[str] = []
        while parts := list(self.writer.parts.values())[start + len(lines) :]:
            if len(lines) == MOST_LINES:
                return [*lines, self.writer.words("and more")]
            lines.append(f"{parts[0][0]} = {self.writer.definition(parts[0][1])[0]}")
        return lines


def _rates(record: PhaseRecord) -> list[tuple[ca.SX, ca.SX | None]]:
    """Each scalar state with its rate, if that has been given."""
    return [
        (entry, record.rates[name][i] if name in record.rates else None)
        for name, each in record.declared.items()
        if each.kind is Kind.STATE
        for i, entry in enumerate(each.symbol.elements())
    ]
