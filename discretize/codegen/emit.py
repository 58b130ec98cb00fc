"""The instructions of an `SX` function as C statements on lanes; see c/lanes.h."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import accumulate

import casadi as ca

from discretize.codegen.calls import Calls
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
# These share one evaluation for each angle.
CIRCULAR = {ca.OP_SIN: "{0}.sine", ca.OP_COS: "{0}.cosine", ca.OP_TAN: "{0}.sine / {0}.cosine"}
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


def statements(function: ca.Function, inputs: Sequence[str], calls: Calls) -> list[list[str]]:
    """For each output in turn, the statements that it needs beyond those before it.

    They read the arrays named `inputs`, and write all the outputs end to end into `out`.
    """
    sizes = [function.nnz_out(i) for i in range(function.n_out())]
    starts, groups = [0, *accumulate(sizes)], [list[str]() for _ in sizes]
    held = [""] * function.sz_w()  # the C name of what each register holds
    phasors: dict[str, str] = {}
    lines: list[str] = []
    nodes = None
    for k in range(function.n_instructions()):
        op, results = function.instruction_id(k), function.instruction_output(k)
        operands, name = function.instruction_input(k), f"a{k}"
        if op == ca.OP_OUTPUT:
            lines.append(f"out[{starts[results[0]] + results[1]}] = {held[operands[0]]};")
            groups[results[0]] += lines
            lines = []
            continue
        if op == ca.OP_CALL:
            nodes = function.instructions_sx() if nodes is None else nodes
            arguments = ", ".join(held[each] for each in operands) or "ZERO"
            called = calls.name_of(nodes[k].which_function())
            lines.append(f"lanes {name}[{len(results)}];")
            lines.append(f"{called}((const lanes[]){{{arguments}}}, {name});")
            for i, register in enumerate(results):
                if register >= 0:
                    lines.append(f"const lanes {name}_{i} = {name}[{i}];")
                    held[register] = f"{name}_{i}"
            continue
        if op == ca.OP_CONST:
            formula = f"ALL({literal(function.instruction_constant(k))})"
        elif op == ca.OP_INPUT:
            formula = f"{inputs[operands[0]]}[{operands[1]}]"
            formula = f"ALL({formula})" if inputs[operands[0]] == PARAMETERS else formula
        elif op in CIRCULAR:
            if (angle := held[operands[0]]) not in phasors:
                phasors[angle] = f"z{k}"
                lines.append(f"const phasor z{k} = phasor_of({angle});")
            formula = CIRCULAR[op].format(phasors[angle])
        else:
            formula = FORMULAS[op].format(*(held[each] for each in operands))
        lines.append(f"const lanes {name} = {formula};")
        held[results[0]] = name
    return groups
