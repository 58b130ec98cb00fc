"""The instructions of an `SX` function as C statements on lanes; see c/lanes.h."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import casadi as ca

from discretize.codegen.calls import Calls
from discretize.vectorize.lookups import GATHER, WHOLE
from solvers import ModelError

_BY_LANE = "exp log sqrt asin acos atan sinh cosh tanh asinh acosh atanh floor ceil log1p expm1 erf"
_PAIRS_BY_LANE = "pow fmod remainder copysign atan2 hypot"
FORMULAS = {
    ca.OP_ASSIGN: "{0}", ca.OP_ADD: "{0} + {1}", ca.OP_SUB: "{0} - {1}", ca.OP_MUL: "{0} * {1}",
    ca.OP_DIV: "{0} / {1}", ca.OP_NEG: "-{0}", ca.OP_SQ: "{0} * {0}", ca.OP_TWICE: "{0} + {0}",
    ca.OP_INV: "1.0 / {0}", ca.OP_FABS: "magnitude({0})", ca.OP_SIGN: "signum({0})",
    ca.OP_FMIN: "minimum({0}, {1})", ca.OP_FMAX: "maximum({0}, {1})",
    ca.OP_LT: "TRUTH({0} < {1})", ca.OP_LE: "TRUTH({0} <= {1})", ca.OP_EQ: "TRUTH({0} == {1})",
    ca.OP_NE: "TRUTH({0} != {1})", ca.OP_NOT: "TRUTH({0} == ZERO)",
    ca.OP_AND: "WHERE({0} != ZERO, TRUTH({1} != ZERO), ZERO)",
    ca.OP_OR: "WHERE({0} != ZERO, ONE, TRUTH({1} != ZERO))",
    ca.OP_IF_ELSE_ZERO: "WHERE({0} != ZERO, {1}, ZERO)", ca.OP_CONSTPOW: "EACH2(pow, {0}, {1})",
    **{getattr(ca, f"OP_{a.upper()}"): f"EACH({a}, {{0}})" for a in _BY_LANE.split()},
    **{getattr(ca, f"OP_{a.upper()}"): f"EACH2({a}, {{0}}, {{1}})" for a in _PAIRS_BY_LANE.split()},
}  # fmt: skip
# These share one evaluation of an angle's sine (0) and cosine (1). Of two, they are the quotient.
CIRCULAR = {ca.OP_SIN: (0,), ca.OP_COS: (1,), ca.OP_TAN: (0, 1)}
PARAMETERS = "p"  # the one input that is a plain array, the same for all lanes


def literal(value: float) -> str:
    """A C constant of exactly this value."""
    if math.isfinite(value):
        return repr(float(value))
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def require_supported(function: ca.Function) -> None:
    """Refuse a function with an operation that has no C."""
    known = {*FORMULAS, *CIRCULAR, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CALL}
    for op in set(map(function.instruction_id, range(function.n_instructions()))) - known:
        name = next(a[3:].lower() for a in dir(ca) if a[:3] == "OP_" and getattr(ca, a) == op)
        raise ModelError(f"compile does not cover the operation {name}. Use solve instead.")


class Statement(NamedTuple):
    """A line of C, with the temporaries that it defines and the operands that it reads."""

    text: str
    defines: tuple[str, ...]
    reads: tuple[str, ...]


def statements(function: ca.Function, inputs: Sequence[str], calls: Calls) -> list[list[Statement]]:
    """For each output in turn, the statements that it needs beyond those before it.

    They read the arrays named `inputs`, and write all the outputs end to end into `out`.
    """
    sizes = [function.nnz_out(i) for i in range(function.n_out())]
    starts, groups = [0, *accumulate(sizes)], [list[Statement]() for _ in sizes]
    held = [""] * function.sz_w()  # the C for what each register holds
    phasors: dict[str, tuple[str, str]] = {}
    lines: list[Statement] = []
    nodes = function.instructions_sx() if function.find_functions(0) else None
    for k in range(function.n_instructions()):
        op, results = function.instruction_id(k), function.instruction_output(k)
        operands, name = function.instruction_input(k), f"a{k}"
        if op == ca.OP_CONST:
            held[results[0]] = f"ALL({literal(function.instruction_constant(k))})"
            continue
        if op == ca.OP_INPUT:
            entry = f"{inputs[operands[0]]}[{operands[1]}]"
            held[results[0]] = f"ALL({entry})" if inputs[operands[0]] == PARAMETERS else entry
            continue
        reads = tuple(held[each] for each in operands)
        if op == ca.OP_OUTPUT:
            store = f"out[{starts[results[0]] + results[1]}] = {reads[0]};"
            groups[results[0]] += [*lines, Statement(store, (), reads)]
            lines = []
        elif op == ca.OP_CALL and nodes is not None:
            called = nodes[k].which_function()
            lookup = called.name() == GATHER and _lookup(name, reads, results)
            lines.append(lookup or _call(calls.name_of(called), name, reads, results))
            for register, defined in zip(
                (a for a in results if a >= 0), lines[-1].defines, strict=True
            ):
                held[register] = defined
        else:
            if op in CIRCULAR:
                if reads[0] not in phasors:
                    phasors[reads[0]] = pair = f"s{k}", f"c{k}"
                    text = f"lanes s{k}, c{k}; sine_and_cosine({reads[0]}, &s{k}, &c{k});"
                    lines.append(Statement(text, pair, reads))
                reads = tuple(phasors[reads[0]][i] for i in CIRCULAR[op])
            formula = (FORMULAS.get(op) or " / ".join(["{}"] * len(reads))).format(*reads)
            lines.append(Statement(f"const lanes {name} = {formula};", (name,), reads))
            held[results[0]] = name
    return groups


def _lookup(name: str, reads: tuple[str, ...], results: list[int]) -> Statement | None:
    """A `gather` that reads the parameters in place, if its values are an even run of them."""
    indices, values = reads[: len(results)], reads[len(results) :]
    places = [int(a[1]) for each in values if (a := re.fullmatch(r"ALL\(p\[(\d+)\]\)", each))]
    strides = {b - a for a, b in pairwise(places)}
    if len(places) < len(values) or len(strides) != 1:
        return None
    source = f"{literal(WHOLE)} * gathered(p + {places[0]}, {strides.pop()}, {len(places)}"
    used = {f"{name}_{i}": indices[i] for i, register in enumerate(results) if register >= 0}
    text = ", ".join(f"{result} = {source}, {index})" for result, index in used.items())
    return Statement(f"const lanes {text};", tuple(used), tuple(used.values()))


def _call(called: str, name: str, reads: tuple[str, ...], results: list[int]) -> Statement:
    """A call into the array `name`. A result that nothing uses has the register -1."""
    used = {f"{name}_{i}": f"{name}[{i}]" for i, register in enumerate(results) if register >= 0}
    arguments = f"(const lanes[]){{{', '.join(reads) or 'ZERO'}}}"
    copies = ", ".join(f"{copy} = {entry}" for copy, entry in used.items())
    text = f"lanes {name}[{len(results)}]; {called}({arguments}, {name}); const lanes {copies};"
    return Statement(text, tuple(used), reads)
