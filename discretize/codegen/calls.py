"""C for the functions that a model calls without inlining them, such as the look-up of a table.

CasADi's own generator writes these, so nothing here depends on what is inside them.
"""

from __future__ import annotations

import re
from itertools import accumulate

import casadi as ca

from discretize.vectorize.products import linear_map
from solvers import Array, Indices, ModelError

# CasADi's code keeps arguments and helpers that it does not use.
PRELUDE = """\
/* Generated: the functions that the model calls, such as tables. */
#include "kernels.h"
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#pragma GCC diagnostic ignored "-Wunused-variable"
#pragma GCC diagnostic ignored "-Wunused-but-set-variable"
#pragma GCC diagnostic ignored "-Wunused-function"
#endif
#define CASADI_SYMBOL_EXPORT static
"""
# CasADi pastes the texts of these into its C as they are. Expanding a function drops them.
WITH_TEXT = {ca.OP_MONITOR: "monitor", ca.OP_ASSERTION: "assertion"}
WITHOUT_C = {ca.OP_ERFINV: "erfinv", ca.OP_PRINTME: "printme"}
BY_LANE = """
void {name}(const lanes *in, lanes *out)
{{
    for (int lane = 0; lane < LANES; lane++) {{
        double x[{inputs} + 1], y[{outputs}], w[{reals} + 1];
        const double *arg[{arguments}] = {{x}};
        double *res[{results}] = {{y}};
        casadi_int iw[{integers} + 1];
        for (int i = 0; i < {inputs}; i++) x[i] = AT(&in[i], lane);
        const int failed = {inner}(arg, res, iw, w, 0);
        for (int i = 0; i < {outputs}; i++) AT(&out[i], lane) = failed ? NAN : y[i];
    }}
}}
"""
PRODUCT = """
void {name}(const lanes *restrict in, lanes *restrict out)
{{
    static const struct {{ int column, row; double weight; }} entries[] = {{{entries}}};
    for (int i = 0; i < {outputs}; i++) out[i] = ZERO;
    for (int e = 0; e < {count}; e++)
        out[entries[e].row] += entries[e].weight * in[entries[e].column];
}}
"""


class Calls:
    """Collects the called functions, each as one from a flat vector to a flat vector."""

    def __init__(self) -> None:
        self._flat: dict[int, tuple[ca.Function, ca.Function]] = {}

    def name_of(self, function: ca.Function) -> str:
        """The C function that runs this one on lanes."""
        if (key := hash(function)) not in self._flat:
            require_generable(function)
            self._flat[key] = function, _flattened(_silent(function), f"call_{len(self._flat)}")
        return f"ocp_{self._flat[key][1].name()}"

    def declarations(self) -> list[str]:
        names = (flat.name() for _, flat in self._flat.values())
        return [f"void ocp_{name}(const lanes *in, lanes *out);" for name in names]

    def source(self) -> str:
        """The text of calls.c."""
        if not self._flat:
            return PRELUDE
        generator, wrappers = ca.CodeGenerator("ocp_calls", {"verbose": False}), []
        for function, flat in self._flat.values():
            if (linear := linear_map(function)) and linear.matrix.any():  # as of a network's layer
                wrappers.append(_product(f"ocp_{flat.name()}", *linear))
                continue
            generator.add(flat)
            wrappers.append(
                BY_LANE.format(
                    name=f"ocp_{flat.name()}",
                    inner=flat.name(),
                    inputs=flat.nnz_in(0),
                    outputs=flat.nnz_out(0),
                    arguments=flat.sz_arg(),
                    results=flat.sz_res(),
                    integers=flat.sz_iw(),
                    reals=flat.sz_w(),
                )
            )
        # Its comments quote the names of inputs, which are anybody's text.
        text = re.sub(r"(?ms)^/\* \w+:\(.*?\*/\n(?=static int casadi_f\d+\()", "", generator.dump())
        return PRELUDE + text + "".join(wrappers)


def _product(name: str, matrix: Array, columns: Indices) -> str:
    found = zip(*matrix.T.nonzero(), strict=True)
    entries = [f"\n{{{columns[j]}, {i}, {float(matrix[i, j])!r}}}" for j, i in found]
    return PRODUCT.format(
        name=name, entries=",".join(entries), outputs=len(matrix), count=len(entries)
    )


def require_generable(function: ca.Function) -> None:
    """Refuse a function that only Python, or a library of CasADi's, can run."""
    function = _silent(function)
    for each in [function, *function.find_functions()]:
        kind = each.class_name()
        if kind not in ("SXFunction", "MXFunction", "Map", "Switch") and "Interpolant" not in kind:
            raise ModelError(
                f"compile does not cover the call to {each.name()!r}, a CasADi {kind}, which "
                "cannot be turned into plain C. Write it as an expression or a table."
            )
        for op in _operations(each) & (refused := WITHOUT_C | WITH_TEXT).keys():
            raise ModelError(f"compile does not cover the {refused[op]} in {each.name()!r}.")


def _operations(function: ca.Function) -> set[int]:
    listed = function.class_name() in ("SXFunction", "MXFunction")
    return set(map(function.instruction_id, range(function.n_instructions() if listed else 0)))


def _silent(function: ca.Function) -> ca.Function:
    """The function without its monitors and assertions, and with one flat output."""
    parts = function, *function.find_functions()
    if not (function.is_a("MXFunction") and any(_operations(a) & WITH_TEXT.keys() for a in parts)):
        return function
    # It will not be inlined, so its graph is taken from its outputs.
    steps = [function.instruction_MX(k) for k in range(function.n_instructions())]
    flat = ca.vertcat(*(ca.vec(a.dep(0).nz[:]) for a in steps if a.op() == ca.OP_OUTPUT))
    return ca.Function(function.name(), function.mx_in(), [flat]).expand()


def _flattened(function: ca.Function, name: str) -> ca.Function:
    patterns = [function.sparsity_in(i) for i in range(function.n_in())]
    stops = [0, *accumulate(each.nnz() for each in patterns)]
    x = ca.MX.sym("x", stops[-1])
    results = function.call(list(map(ca.MX, patterns, ca.vertsplit(x, stops))))
    return ca.Function(name, [x], [ca.vertcat(*(ca.vec(each.nz[:]) for each in results))])
