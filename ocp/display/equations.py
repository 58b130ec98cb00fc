"""The expressions of a whole model, of any size, as plain text or as LaTeX."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import casadi as ca

from ocp.formulas import ATOM, COMPARISON, NEGATIVE, POWER, PRODUCT, SUM, Rule, Writer, branches
from ocp.modelling.symbols import Meaning, Role, Symbols
from ocp.table_reads import look_up
from ocp.wording import plain

LONGEST_REPEAT = 9  # operations and operands: a longer part that occurs twice is given a name
LONGEST_WRITTEN = 120  # of a longer expression, only the symbols are listed
MOST_SYMBOLS = 8
GREEK = re.compile(
    "alpha|beta|[gG]amma|[dD]elta|epsilon|zeta|eta|[tT]heta|kappa|[lL]ambda|mu|nu|[xX]i|rho"
    "|[sS]igma|tau|[pP]hi|chi|[pP]si|[oO]mega"
)
ESCAPES = {each: "\\" + each for each in "{}$%#&_ "} | {
    "\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "<": r"\lt ", ">": r"\gt ",
    "-": r"\text{-}", "'": r"\text{'}",
}  # fmt: skip


def _call_of(node: ca.SX) -> tuple[str, list[ca.SX], float] | None:
    """For the result of a table or a CasADi function: its name, its arguments and a factor."""
    if not node.is_output():
        return found[:3] if (found := look_up(node)) else None
    call = node.dep(0)
    function = call.which_function()
    name = function.name() + (f"[{node.which_output()}]" if function.nnz_out() > 1 else "")
    return name, [call.dep(i) for i in range(call.n_dep())], 1.0


def _operands(node: ca.SX) -> list[ca.SX]:
    if node.is_leaf():
        return []
    if call := _call_of(node):
        return call[1]
    return branches(node) or [node.dep(i) for i in range(node.n_dep())]


class Text(Writer):
    """Writes expressions of one problem, with names for the long parts that they share.

    Attributes
    ----------
    phase
        The phase whose symbols go without its name.
    parts
        The parts that have been given names so far, for the caller to define.
    """

    rate, next, below, above = "{}'", "next {}", "<=", ">="

    def __init__(
        self, symbols: Symbols, expressions: Iterable[ca.SX], discrete: bool = False
    ) -> None:
        self.phase, self._symbols, self.discrete = "", symbols, discrete
        self.parts: dict[int, tuple[str, ca.SX]] = {}
        # The nodes are kept, since a hash is an address. Long sums are too deep for recursion.
        self._nodes: dict[int, ca.SX] = {}
        pending = [*expressions, *(each.integrand for each in symbols.integrals.values())]
        operands: dict[int, list[int]] = {}
        while pending:
            if (key := (node := pending.pop()).element_hash()) in operands:
                continue
            self._nodes[key], inner = node, _operands(node)
            if missing := [each for each in inner if each.element_hash() not in operands]:
                pending += [node, *missing]
            else:
                operands[key] = [each.element_hash() for each in inner]
        uses = Counter(each for inner in operands.values() for each in inner)
        self._lengths: dict[int, int] = {}
        self._shared: set[int] = set()
        for key in operands:  # each comes after its own operands
            inner_lengths = (1 if a in self._shared else self._lengths[a] for a in operands[key])
            self._lengths[key] = 1 + sum(inner_lengths)
            if uses[key] > 1 and self._lengths[key] > LONGEST_REPEAT:
                self._shared.add(key)

    def term(self, node: ca.SX) -> tuple[str, int]:
        if (key := node.element_hash()) not in self._shared:
            return self.definition(node)
        return self.parts.setdefault(key, (self.part(len(self.parts) + 1), node))[0], ATOM

    def definition(self, node: ca.SX) -> tuple[str, int]:
        """Like `term`, but write the node out even if it has a name."""
        if node.is_symbolic():
            meaning = self._symbols.meaning(node)
            if meaning.role is not Role.INTEGRAL:
                return self.symbol(meaning), ATOM
            return self._integral(meaning)
        if self._lengths.get(node.element_hash(), 0) > LONGEST_WRITTEN:
            names = [self.write(each) for each in ca.symvar(node)]
            names[MOST_SYMBOLS:] = ["..."] * (len(names) > MOST_SYMBOLS)
            return self.words("a long expression of ") + ", ".join(names), COMPARISON
        if not node.is_leaf() and (call := _call_of(node)):
            return self.scaled_call(*call)
        return super().term(node)

    def _integral(self, meaning: Meaning) -> tuple[str, int]:
        outer, self.phase = self.phase, meaning.phase
        text = self.integral_of(self._symbols.integrals[meaning].integrand, outer)
        self.phase = outer
        return text

    def integral_of(self, integrand: ca.SX, outer: str) -> tuple[str, int]:
        """An integral over the present phase, as seen from the phase `outer`."""
        prefix = "" if self.phase in ("", outer) else f"{plain(self.phase)}."
        return f"{prefix}{'sum' if self.discrete else 'integral'}({self.write(integrand)})", ATOM

    def symbol(self, meaning: Meaning) -> str:
        return plain((meaning._replace(phase="") if meaning.phase == self.phase else meaning).label)

    def part(self, number: int) -> str:
        return f"@{number}"

    def words(self, text: str) -> str:
        return plain(text)

    def call(self, name: str, arguments: Sequence[ca.SX]) -> str:
        return super().call(self.words(name), arguments)


class Latex(Text):
    """The same, for MathJax and KaTeX."""

    rate, next, below, above = r"\dot{{{}}}", "{{{}}}^+", r"\le", r"\ge"
    brackets: ClassVar[str] = r"\left({}\right)"
    rules: ClassVar[Mapping[int, Rule]] = {
        **Writer.rules,
        ca.OP_LT: Rule(r"{} \lt {}", COMPARISON, (SUM, SUM)),
        ca.OP_LE: Rule(r"{} \le {}", COMPARISON, (SUM, SUM)),
        ca.OP_EQ: Rule("{} = {}", COMPARISON, (SUM, SUM)),
        ca.OP_NE: Rule(r"{} \ne {}", COMPARISON, (SUM, SUM)),
        ca.OP_MUL: Rule(r"{} \cdot {}", PRODUCT, (NEGATIVE, PRODUCT)),
        ca.OP_TWICE: Rule(r"2 \cdot {}", PRODUCT, (PRODUCT,)),
        ca.OP_DIV: Rule(r"\dfrac{{{}}}{{{}}}", POWER, (COMPARISON, COMPARISON)),
        ca.OP_INV: Rule(r"\dfrac{{1}}{{{}}}", POWER, (COMPARISON,)),
        ca.OP_SQ: Rule("{{{}}}^2", POWER, (ATOM,)),
        ca.OP_POW: Rule("{{{}}}^{{{}}}", POWER, (ATOM, COMPARISON)),
        ca.OP_CONSTPOW: Rule("{{{}}}^{{{}}}", POWER, (ATOM, COMPARISON)),
        ca.OP_SQRT: Rule(r"\sqrt{{{}}}", POWER, (COMPARISON,)),
        ca.OP_FABS: Rule(r"\left|{}\right|", ATOM, (COMPARISON,)),
    }

    def number(self, value: float) -> tuple[str, int]:
        text, binds = super().number(value)
        digits, _, exponent = text.partition("e")
        if exponent:
            return rf"{digits} \times 10^{{{int(exponent)}}}", min(binds, PRODUCT)
        return text.replace("inf", r"\infty") if math.isinf(value) else text, binds

    def integral_of(self, integrand: ca.SX, outer: str) -> tuple[str, int]:
        inside, phase, self.phase = self.write(integrand, PRODUCT), self.phase, outer
        start, stop = (self.symbol(Meaning(role, phase)) for role in (Role.START, Role.STOP))
        t = self.symbol(self._symbols.independent.meaning)
        if self.discrete:
            return rf"\sum_{{{t} = {start}}}^{{{stop} - 1}} {inside}", PRODUCT
        return rf"\int_{{{start}}}^{{{stop}}} {inside} \, d{t}", PRODUCT

    def symbol(self, meaning: Meaning) -> str:
        if meaning.role is Role.SAMPLE:
            return self.words(meaning.name)
        name = meaning.name or "t"
        if GREEK.fullmatch(name):
            name = f"\\{name} "
        elif not (len(name) == 1 and name.isalpha()):
            name = self.words(name)
        index = {Role.START: 0, Role.STOP: "f"}.get(meaning.role, meaning.entry)
        name += "" if index is None else f"_{{{index}}}"
        name += "" if meaning.phase in ("", self.phase) else f"^{{{self.words(meaning.phase)}}}"
        return name + {Role.INITIAL: "(t_0)", Role.FINAL: "(t_f)"}.get(meaning.role, "")

    def part(self, number: int) -> str:
        return rf"\mathcal{{E}}_{{{number}}}"

    def words(self, text: str) -> str:
        return rf"\mathrm{{{''.join(ESCAPES.get(each, each) for each in plain(text))}}}"
