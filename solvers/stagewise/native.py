"""The structures and calls of c/controller.h, as Python sees them."""

from __future__ import annotations

import ctypes
import math
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from solvers.problem.arrays import Array

ALIGNMENT = 64  # bytes: no vector may straddle two lines of the cache


class Verdict(IntEnum):
    """ocp_status."""

    OPTIMAL = 0
    ACCEPTABLE = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    ITERATION_LIMIT = 4
    TIME_LIMIT = 5
    EVALUATION_ERROR = 6
    STALLED = 7
    BAD_START = 8
    REFUSED = 9


class Setup(NamedTuple):
    """ocp_setup. An array that would be empty has one unused entry, as it does in C."""

    parameters: Array
    tolerance: float
    edges: Array
    sizes: Array
    restart: Array
    guesses: Array
    data: Array


class StagePlan(NamedTuple):
    """The arrays of ocp_plan, with the multipliers of the rows split by kernel."""

    values: Array
    gain: Array
    costates: Array
    bounds: Array
    stage_rows: Array
    initial_rows: Array
    final_rows: Array


@dataclass(frozen=True)
class Dimensions:
    """The counts that fix the layout of a plan."""

    intervals: int
    states: int
    width: int
    controls: int
    stage_rows: int
    initial_rows: int
    final_rows: int

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        n, nodes = self.intervals, (self.intervals + 1, self.width)
        rows = [(n, self.stage_rows), (self.initial_rows,), (self.final_rows,)]
        return [nodes, (self.controls or 1, self.states), (n, self.states), nodes, *rows]

    @property
    def stops(self) -> list[int]:
        """Where the objective and the violation end in a flat plan, and then each array."""
        return list(accumulate([2, *map(math.prod, self.shapes)]))

    def unpacked(self, flat: Array) -> StagePlan:
        """Views of the arrays in a flat plan."""
        parts = np.split(flat, self.stops)[1:-1]
        return StagePlan(*map(np.reshape, parts, self.shapes))


class NativeSolver:
    """One ocp_controller. Its attributes are views of the C structure's fields.

    Attributes
    ----------
    solve, step, prepare, feedback
        Call the solver, and return the number of a `Verdict`.
    adopt
        Take what has been written to `plan` as the last plan.
    """

    def __init__(self, library: ctypes.CDLL, dimensions: Dimensions, setup: Setup) -> None:
        layout = (ctypes.c_size_t * 7)()
        library.binding_layout(layout)
        size, parameters, time_limit, max_iterations, iterations, plan, shift = layout
        memory = np.empty(size + ALIGNMENT, np.uint8)
        self._memory = memory = memory[-memory.ctypes.data % ALIGNMENT :]
        self._setup = np.concatenate([np.ravel(each) for each in setup], dtype=float)
        address = ctypes.c_void_p(memory.ctypes.data)
        library.binding_init(address, ctypes.c_void_p(self._setup.ctypes.data))
        self.parameters = np.frombuffer(memory.data, float, setup.parameters.size, parameters)
        self.plan = np.frombuffer(memory.data, float, dimensions.stops[-1], plan)
        self.time_limit = ctypes.c_double.from_buffer(memory.data, time_limit)
        self.max_iterations = ctypes.c_int.from_buffer(memory.data, max_iterations)
        self.iterations = ctypes.c_int.from_buffer(memory.data, iterations)
        self.shift = ctypes.c_double.from_buffer(memory.data, shift)
        self._solve_from = partial(library.binding_solve_from, address)
        self.prepare = partial(library.binding_prepare, address)
        self.feedback = partial(library.binding_feedback, address)
        self.solve = partial(library.binding_solve, address)
        self.step = partial(library.binding_step, address)
        self.adopt = partial(library.binding_adopt, address)

    def solve_from(self, guess: Array) -> int:
        """Solve from a flat plan."""
        return self._solve_from(ctypes.c_void_p(guess.ctypes.data))
