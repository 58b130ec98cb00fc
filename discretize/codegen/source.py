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
from discretize.codegen.names import harmless, named_offsets
from discretize.codegen.numbers import declared_guess, limits_function
from discretize.codegen.stages import Stages
from discretize.mesh.schemes import Scheme
from discretize.model import Model
from solvers import Setup

KERNEL_INPUTS = ("v", "when", "p", "costate", "y")
VALUES = 3  # how many of a kernel's outputs are values


class Generated:
    """The C for a model of one phase, on so many intervals of an explicit scheme.

    Raises
    ------
    ModelError
        If the model has an operation or a call that cannot be written in C.
    """

    def __init__(self, model: Model, scheme: Scheme, intervals: int) -> None:
        self.stages, self._scheme = Stages(model), scheme
        self.dimensions = self.stages.dimensions(intervals)
        self.guess, self._limits = declared_guess(self.stages), limits_function(self.stages)
        self._functions = [model.phases[0].point.function, model.ends.function]
        self._functions += [model.times.function, self._limits, self.guess.function]
        for function in self._functions:
            require_supported(function)
            for called in function.find_functions(0):
                require_generable(called)

    @property
    def fingerprint(self) -> str:
        """A digest of all that the code depends on, which is far quicker than the code itself."""
        stages = self.stages
        terms = [stages.path, stages.initial, stages.final]
        outputs = [stages.rates, stages.duration, stages.carried]
        outputs += [part for each in terms for part in (each.cost, each.values)]
        form = ca.Function("form", [stages.v, stages.tau, stages.p], outputs)
        texts = [each.serialize() for each in (form, self._limits, self.guess.function)]
        facts = self._counts, stages.phase.nx, self._scheme.substeps, ca.__version__
        return hashlib.sha256(repr((texts, facts, _generator())).encode()).hexdigest()

    @cached_property
    def files(self) -> dict[str, str]:
        """The text of each file, by name."""
        stages, calls = self.stages, Calls()
        kernels = {
            "stage": stage_kernel(stages, self._scheme),
            "initial": end_kernel(stages, stages.initial),
            "final": end_kernel(stages, stages.final),
        }
        parts = [_kernel(name, each, calls) for name, each in kernels.items()]
        parts.append(_function("ocp_limits", self._limits, ("p",), calls))
        parts.append(_function("ocp_guess", self.guess.function, ("when", "p", "table"), calls))
        top = ["/* Generated: the functions that kernels.h declares. */"]
        top += ['#include "elementary.h"', '#include "kernels.h"', *calls.declarations()]
        model = "\n\n".join(["\n".join(top), *parts]) + "\n"
        return {"model.h": self._header(kernels), "model.c": model, "calls.c": calls.source()}

    @property
    def _counts(self) -> list[tuple[str, int, str]]:
        stages, size = self.stages, self.dimensions
        return [
            ("INTERVALS", size.intervals, "a plan has one node more"),
            ("PARAMETERS", stages.p.numel(), "their entries, end to end"),
            ("WIDTH", size.width, "values at a node: the states, then the controls"),
            ("STATES", size.states, "with those that carry integrals, variables and end values"),
            ("MOVING_STATES", stages.moving, "the leading ones, which have dynamics"),
            ("STATICS", stages.of_w.size, "the next, which carry variables of the whole problem"),
            ("HELD_CONTROLS", int(stages.held.sum()), "those that the last node only repeats"),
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
        lines = [
            f"/* Generated: the shape of {title}, by the method {self._scheme.name}. */",
            "#ifndef OCP_MODEL_H\n#define OCP_MODEL_H\n",
            "/* Where each quantity starts, and how many entries it has. A parameter is in the",
            " * controller's `parameters`, and all else in `plan.values[node]`. */",
            *named_offsets(self.stages),
            "",
            *(f"#define OCP_{name} ({count}) /* {note} */" for name, count, note in self._counts),
            "\n/* For the solver alone. */",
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
    """The C for a function. A kernel takes an order too, and can stop after its values."""
    groups = statements(function, inputs, calls)
    arguments = {a: "const double *" if a == PARAMETERS else "const lanes *" for a in inputs}
    arguments |= {"order": "ocp_order "} if inputs == KERNEL_INPUTS else {}
    first, rest = (list(chain(*each)) for each in (groups[:VALUES], groups[VALUES:]))
    return definition(name, arguments | {"out": "lanes *restrict "}, first, rest)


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
