"""The generated files: model.h, model.c and calls.c, and setup.c for an export."""

from __future__ import annotations

import hashlib
import textwrap
from collections.abc import Iterable
from functools import cache, cached_property
from itertools import accumulate, chain
from pathlib import Path

import casadi as ca
import numpy as np

from discretize.codegen.calls import Calls, require_generable
from discretize.codegen.derivatives import Entries, Kernel, end_kernel, stage_kernel
from discretize.codegen.emit import PARAMETERS, literal, require_supported, statements
from discretize.codegen.functions import definition
from discretize.codegen.meshes import controller_layout
from discretize.codegen.names import harmless, named_offsets
from discretize.codegen.numbers import declared_guess, limits_function
from discretize.codegen.stages import Stages
from discretize.mesh.grid import Grid
from discretize.model import Model
from solvers import Array, Mask, Setup

KERNEL_INPUTS = ("v", "when", "p", "costate", "y")
VALUES = 3  # how many of a kernel's outputs are values
DENSE = 0.25  # of the dynamics' Jacobian: with more, dense products are quicker than sparse ones


class Generated:
    """The C for a model of one phase, on a mesh.

    Parameters
    ----------
    substeps
        The steps that make an interval.
    p, gaps
        Typical values of the parameters, and which of them may be NaN.

    Raises
    ------
    ModelError
        If the model has an operation or a call that cannot be written in C.
    """

    def __init__(self, model: Model, grid: Grid, substeps: int, p: Array, gaps: Mask) -> None:
        with np.errstate(all="ignore"):
            self.stages = Stages(controller_layout(model, grid, substeps, p))
        self.substeps, self._gaps = substeps, gaps
        self.dimensions = self.stages.dimensions
        self.guess, self._limits = declared_guess(self.stages), limits_function(self.stages)
        functions = [model.phases[0].point.function, model.ends.function]
        functions += [each.program.function for each in model.phases[0].schedule.samples]
        for function in [*functions, model.times.function, self._limits, self.guess.function]:
            require_supported(function)
            for called in function.find_functions(0):
                require_generable(called)

    @cached_property
    def _form(self) -> ca.Function:
        """All the expressions that the kernels are made of."""
        stages, side = self.stages, ca.SX.sym("side")
        outputs = [stages.rates(stages.table.tau, side), stages.duration, stages.following]
        for each in (stages.path, stages.initial, stages.final):
            outputs += [each.cost, each.values]
        return ca.Function("form", [stages.p, stages.v, stages.table.symbols, side], outputs)

    @property
    def fingerprint(self) -> str:
        """A digest of all that the code depends on, which is far quicker than the code itself."""
        texts = [each.serialize() for each in (self._form, self._limits, self.guess.function)]
        facts = self._counts, self._tables(), self.stages.phase.nx, self.stages.grid.scheme.name
        return hashlib.sha256(
            repr((texts, facts, ca.__version__, _generator())).encode()
        ).hexdigest()

    def _tables(self) -> list[str]:
        """The definitions of the small tables in c/kernels.h."""
        stages, p = self.stages, self.stages.p
        limits, fixed = self._limits(p), stages.fixed[stages.phase.slots.initial]
        starts = [i for i in stages.of_y[0, fixed].tolist() if i < stages.states]
        measured = [i in starts and not limits[i].is_constant() for i in range(stages.states)]
        limits[starts + [limits.numel() // 2 + i for i in starts], 0] = 0
        form = self._form.call([p, *self._form.sx_in()[1:]])
        used = {each.element_hash() for each in ca.symvar(ca.vertcat(limits, *form))}
        roles = np.where(self._gaps, 2, [each.element_hash() not in used for each in p.elements()])
        gates = [row.gate for a in (stages.path, stages.initial, stages.final) for row in a.rows]
        tables = {
            "short ocp_gates": stages.gates + gates,
            "char ocp_roles": [*roles, 0],
            "char ocp_measured": measured,
        }
        return [f"const {a}[] = {_braced(str(int(i)) for i in b)};" for a, b in tables.items()]

    @cached_property
    def files(self) -> dict[str, str]:
        """The text of each file, by name."""
        stages, calls = self.stages, Calls()
        kernels = {
            "stage": stage_kernel(stages),
            "initial": end_kernel(stages, stages.initial),
            "final": end_kernel(stages, stages.final),
        }
        parts = [_kernel(name, each, calls) for name, each in kernels.items()]
        parts.append(_function("ocp_limits", self._limits, ("p",), calls))
        parts.append(_function("ocp_guess", self.guess.function, ("when", "p", "table"), calls))
        top = ["/* Generated: the functions that kernels.h declares. */"]
        top += [
            '#include "elementary.h"',
            '#include "kernels.h"',
            *calls.declarations(),
            *self._tables(),
        ]
        model = "\n\n".join(["\n".join(top), *parts]) + "\n"
        return {"model.h": self._header(kernels), "model.c": model, "calls.c": calls.source()}

    @property
    def _counts(self) -> list[tuple[str, int, str]]:
        stages, size, points = self.stages, self.dimensions, self.stages.shares.size - 1
        return [
            ("INTERVALS", size.intervals, "the steps; a plan has one node more"),
            ("SUBSTEPS", self.substeps, "how many of them make an interval of the mesh"),
            ("PARAMETERS", stages.p.numel(), "their entries, end to end"),
            ("WIDTH", size.width, "values at a node: the states, then the controls"),
            ("STATES", size.states, "with those that carry integrals, variables and end values"),
            ("MOVING_STATES", stages.moving, "the leading ones, which have dynamics"),
            ("STATICS", stages.of_w.size, "the next, which carry variables of the whole problem"),
            ("CONTROLS", stages.controls, "the entries after the states that are controls"),
            ("IMPLICIT", stages.inner, "the last entries, which an implicit method solves for"),
            ("POINTS", points or 1, "its points inside a step"),
            ("INNER_STATES", points * stages.phase.nx, "the states at those"),
            ("DATA", stages.table.data.shape[1], "numbers for each node, such as measurements"),
            ("STAGE_ROWS", size.stage_rows, "constraints at the start of each interval"),
            ("INITIAL_ROWS", size.initial_rows, "further ones at the first node"),
            ("FINAL_ROWS", size.final_rows, "those at the last node"),
            ("TABULATED", self.guess.tabulated.size, "guesses without a formula"),
            ("SIGN", int(stages.model.sign), "-1 if the objective is maximised"),
        ]

    def _sides(self) -> tuple[int, int]:
        """The most sides of bounds that a block can have, and how many more at the two ends."""
        size, limits = self.dimensions, self._limits(self.stages.p).elements()
        finite = np.array([not a.is_constant() or np.isfinite(float(a)) for a in limits])
        stops = np.cumsum([size.width] * 3 + [size.stage_rows])
        initial, along, final, rows, ends = np.split(finite.reshape(2, -1), stops, axis=1)
        more = (initial & ~along).sum() + (final & ~along).sum() + ends.sum()
        return int(along.sum() + rows.sum()), int(more)

    def _header(self, kernels: dict[str, Kernel]) -> str:
        title = harmless(self.stages.model.name or "the problem")
        dynamics, (along, ends) = kernels["stage"].dynamics, self._sides()
        size, inner, small = self.dimensions, self.stages.inner, kernels["stage"].is_small
        dense = inner or (not small and len(dynamics) > DENSE * size.states * size.width)
        lines = [
            f"/* Generated: the shape of {title}, by the method {self.stages.grid.scheme.name}. */",
            "#ifndef OCP_MODEL_H\n#define OCP_MODEL_H\n",
            "/* Where each quantity starts, and how many entries it has. A parameter is in the",
            " * controller's `parameters`, and all else in `plan.values[node]`. */",
            *named_offsets(self.stages),
            "",
            *(f"#define OCP_{name} ({count}) /* {note} */" for name, count, note in self._counts),
            "\n/* For the solver alone. */",
            f"#define OCP_SMALL {small:d}\n#define OCP_DENSE {bool(dense):d}",
            f"#define OCP_STAGE_SIDES {along}\n#define OCP_END_SIDES {ends}",
            *(
                f"#define OCP_{a.upper()}_OUTPUTS {b.function.nnz_out()}"
                for a, b in kernels.items()
            ),
            f"#define OCP_DYNAMICS_NONZEROS {len(dynamics)}",
            "#define OCP_DYNAMICS_ENTRIES " + _entries(dynamics).replace("\n", " \\\n"),
            "\n#endif\n",
        ]
        return "\n".join(lines)


def setup_source(setup: Setup) -> str:
    """The text of setup.c."""
    fields = [f"    .{name} = {_numbers(np.asarray(a))}," for name, a in setup._asdict().items()]
    top = '/* Generated: the numbers of the problem as it was exported. */\n#include "controller.h"'
    return "\n".join([top, "\nconst ocp_setup ocp_exported = {", *fields, "};\n"])


def _numbers(array: np.ndarray) -> str:
    return _braced(map(_numbers, array)) if array.ndim else literal(float(array))


def _entries(entries: Entries) -> str:
    return _braced(f"{{{row},{column}}}" for row, column in entries or [(0, 0)])


def _braced(items: Iterable[str]) -> str:
    text = "{" + ", ".join(items) + "}"
    return textwrap.fill(text, 70, subsequent_indent=" " * 8, break_on_hyphens=False)


def _function(name: str, function: ca.Function, inputs: tuple[str, ...], calls: Calls) -> str:
    """The C for a function. A kernel takes an order too, and can stop early."""
    groups = statements(function, inputs, calls)
    arguments = {a: "const double *" if a == PARAMETERS else "const lanes *" for a in inputs}
    arguments |= {"order": "ocp_order "} if inputs == KERNEL_INPUTS else {}
    parts = [groups[:VALUES], groups[VALUES:-1], groups[-1:]] if "order" in arguments else [groups]
    return definition(name, arguments | {"out": "lanes *restrict "}, [[*chain(*a)] for a in parts])


def _kernel(name: str, kernel: Kernel, calls: Calls) -> str:
    function = kernel.function
    stops = list(accumulate(function.nnz_out(i) for i in range(function.n_out())))[1:]
    fields = [f"ocp_evaluate_{name}", *map(str, stops), f"{name}_jacobian", f"{name}_hessian"]
    return "\n".join(
        [
            _function(f"ocp_evaluate_{name}", function, KERNEL_INPUTS, calls),
            f"static const ocp_entry {name}_jacobian[] = {_entries(kernel.jacobian)};",
            f"static const ocp_entry {name}_hessian[] = {_entries(kernel.hessian)};",
            f"const ocp_kernel ocp_{name} = {_braced(fields)};",
        ]
    )


@cache
def _generator() -> list[bytes]:
    """The source of this package, as the code changes when it does."""
    return [each.read_bytes() for each in sorted(Path(__file__).parent.glob("*.py"))]
