"""A function of one point, and the quickest way to run it on a given number of points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate, chain
from typing import Protocol

import casadi as ca
import numpy as np

from discretize.vectorize.levels import Levels
from discretize.vectorize.products import is_product, with_products
from discretize.vectorize.tape import Tape, ask_each, read_tape
from discretize.vectorize.ufuncs import WIDEST, Chunked, Rows, chunk_width, supports
from solvers import INTERRUPT, Array, Buffered, Mask, guarded

# With fewer points, CasADi's own loop beats one NumPy call an instruction plus reading the tape.
FEWEST_FOR_UFUNCS = 300
# A long tape has many like instructions to a level. CasADi's loop is slow on it, too.
LONG_TAPE, FEWEST_FOR_LEVELS = 3000, 40  # instructions; points, for repeated runs
MOST_COPIED = 200_000  # numbers: CasADi's loop needs the shared inputs anew for each point
KEPT_MAPS = 16
FEW = 32


class Program:
    """An `SX` function with dense columns as inputs and outputs.

    The outputs come cheapest first, because a caller may ask for the leading ones alone.
    """

    def __init__(self, function: ca.Function, outputs: list[ca.SX] | None = None) -> None:
        self.function, self._outputs = function, outputs
        self.widths = [function.nnz_out(i) for i in range(function.n_out())]
        self._leading = {len(self.widths): function}
        self._few: dict[int, Buffered] = {}
        self._mapped: dict[tuple[int, int], ca.Function] = {}

    @classmethod
    def of(cls, inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> Program:
        dense = [a if isinstance(a, ca.SX) and a.is_dense() else ca.densify(a) for a in outputs]
        return cls(ca.Function("point", list(inputs), dense), dense)

    @classmethod
    def compact(cls, inputs: list[ca.SX], outputs: list[ca.SX]) -> Program:
        """The same, with common terms merged and dense matrix products kept whole."""
        return cls.of(inputs, ca.cse(with_products(inputs, outputs)))

    @cached_property
    def tape(self) -> Tape:
        return read_tape(self.function)

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.tape)

    @cached_property
    def has_products(self) -> bool:
        return any(map(is_product, self.function.find_functions(0)))

    def suits_levels(self, count: int) -> bool:
        """Whether they are the quickest way to run on so many points, time after time."""
        long = self.function.n_instructions() >= LONG_TAPE
        return (long and FEWEST_FOR_LEVELS <= count <= WIDEST) or self.has_products

    @cached_property
    def operations(self) -> list[int]:
        """That of each instruction."""
        return list(ask_each(self.function, ca.Function.instruction_id))

    @cached_property
    def expressions(self) -> list[ca.SX]:
        """The outputs, in the function's own symbols."""
        return self._outputs or self.function.call(self.function.sx_in())

    def leading(self, outputs: int) -> ca.Function:
        """The function of the first so many outputs."""
        if outputs not in self._leading:
            inputs = self.function.sx_in()
            self._leading[outputs] = ca.Function("point", inputs, self.expressions[:outputs])
        return self._leading[outputs]

    def mapped(self, outputs: int, count: int) -> ca.Function:
        """That function, in a loop over so many points."""
        if (function := self._mapped.get((outputs, count))) is None:
            if len(self._mapped) >= KEPT_MAPS:
                self._mapped = {}
            self._mapped[outputs, count] = function = self.leading(outputs).map(count)
        return function

    def __call__(self, *inputs: Array) -> list[Array]:
        """Evaluate once. Inputs and outputs have a row for each point; a flat input is shared."""
        INTERRUPT.checkpoint()
        count = max((each.shape[0] for each in inputs if each.ndim == 2), default=1)
        if 0 < count <= FEW:  # setting up would take longer than the work
            if count not in self._few:
                self._few[count] = Buffered(self.mapped(len(self.widths), count), count)
            flat = self._few[count](*inputs)
            return [a.reshape(count, n) for a, n in zip(flat, self.widths, strict=True)]
        outputs = [np.empty((count, width)) for width in self.widths]
        if count:
            arrays = [np.ascontiguousarray(each, float) for each in inputs]
            with np.errstate(all="ignore"):
                bind(self, arrays, outputs, once=True).run(len(outputs))
        return outputs

    def at(self, *inputs: Array | float) -> list[Array]:
        """Evaluate at a single point."""
        INTERRUPT.checkpoint()
        return self._single(*inputs)

    @cached_property
    def _single(self) -> Buffered:
        return Buffered(self.function)

    def __reduce__(self) -> tuple[type[Program], tuple[ca.Function]]:
        return Program, (self.function,)


class Runner(Protocol):
    def run(self, outputs: int, kept: int = 0) -> None:
        """Fill in the first so many outputs.

        `kept` is what the last run asked for, if nothing that those outputs involve has changed.
        """


def bind(program: Program, inputs: list[Array], outputs: list[Array], once: bool = False) -> Runner:
    """Bind a program to contiguous arrays with a row for each point. A flat input is shared."""
    INTERRUPT.checkpoint()
    count, shared = outputs[0].shape[0], sum(each.size for each in inputs if each.ndim == 1)
    many = count >= FEWEST_FOR_UFUNCS or count * shared > MOST_COPIED
    levelled = program.suits_levels(count) and (many or not once or program.has_products)
    if not (levelled or (many and supports(program.tape))):
        return MapRunner(program, inputs, outputs)
    width, arrays = (
        chunk_width(count, program.levels.widest if levelled else WIDEST),
        inputs + outputs,
    )
    blocks = [a if a.ndim == 1 else np.zeros((a.shape[1], width)).T for a in arrays]
    if levelled:
        stages = program.levels.steps(blocks, width)
        steps, ends = list(chain(*stages)), list(accumulate(map(len, stages)))
    else:
        steps, ends = Rows(program.tape, blocks, width).steps(), program.tape.ends
    pairs = list(zip(blocks, arrays, strict=True))
    varying = [each for each in pairs[: len(inputs)] if each[1].ndim == 2]
    return Chunked(steps, ends, varying, pairs[len(inputs) :])


class MapRunner:
    """CasADi's interpreter, in a loop over the points."""

    def __init__(self, program: Program, inputs: list[Array], outputs: list[Array]) -> None:
        self._program, self._outputs = program, outputs
        self._count = count = outputs[0].shape[0]
        self._inputs = [np.empty((count, a.size)) if a.ndim == 1 else a for a in inputs]
        self._shared = [
            (copy, a)
            for copy, a in zip(self._inputs, inputs, strict=True)
            if a.ndim == 1 and a.size
        ]
        self._buffers: dict[int, tuple[Callable[[], None], object]] = {}

    def run(self, outputs: int, kept: int = 0) -> None:
        for copy, shared in self._shared:
            copy[:] = shared
        if outputs not in self._buffers:
            buffer, trigger = self._program.mapped(outputs, self._count).buffer()
            for i, array in enumerate(self._inputs):
                buffer.set_arg(i, array.reshape(-1).data)
            for i, array in enumerate(self._outputs[:outputs]):
                buffer.set_res(i, array.reshape(-1).data)
            self._buffers[outputs] = guarded(trigger, self._outputs[:outputs]), buffer
        self._buffers[outputs][0]()


def dependence(function: ca.Function, output: int, inputs: int) -> Mask:
    """Which entries of the leading inputs each entry of an output involves."""
    starts = [0, *accumulate(map(function.nnz_in, range(inputs)))]
    mask = np.zeros((function.nnz_out(output), starts[-1]), dtype=bool)
    for i in range(inputs if mask.size else 0):
        if starts[i + 1] > starts[i]:
            rows, cols = function.jac_sparsity(output, i).get_triplet()
            mask[rows, starts[i] + np.array(cols, dtype=np.intp)] = True
    return mask
