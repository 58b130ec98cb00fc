"""Call a CasADi function on NumPy arrays without converting them."""

from __future__ import annotations

import casadi as ca
import numpy as np

from solvers.problem.nlp import Array


class Buffered:
    """A function bound to flat arrays that hold the nonzeros of its inputs and outputs."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._buffer, self.run = function.buffer()
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: Array | float) -> list[Array]:
        """Evaluate. The next call overwrites the arrays returned."""
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.run()
        return self.outputs

    def __reduce__(self) -> tuple[type[Buffered], tuple[ca.Function]]:
        return Buffered, (self.function,)
