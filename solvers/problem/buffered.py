"""Call a CasADi function on NumPy arrays without converting them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from solvers.problem.arrays import Array


def guarded(trigger: Callable[[], None], outputs: Sequence[Array]) -> Callable[[], None]:
    """Make a Python `Callback` that raises give NaN, so that a solver shortens its step."""

    def run() -> None:
        try:
            trigger()
        except RuntimeError as error:  # CasADi keeps only the text of the original exception
            if "KeyboardInterrupt" in str(error):
                raise KeyboardInterrupt from None
            if "CallbackInternal" not in str(error):
                raise
            for each in outputs:
                each.fill(np.nan)

    return run


class Workspace:
    """A function bound to flat arrays that hold the nonzeros of its inputs and outputs."""

    def __init__(self, function: ca.Function) -> None:
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._function = function  # the buffer only points to it
        self._buffer, trigger = function.buffer()
        self.run = guarded(trigger, self.outputs)
        for i, array in enumerate(self.inputs):
            self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self._buffer.set_res(i, array.data)


class Buffered:
    """A function that lends a workspace to each call, so that any thread may call it.

    If the function is a loop over so many `points`, an argument has a row for each, or is shared.
    """

    def __init__(self, function: ca.Function, points: int = 1) -> None:
        self._function, self._points = function, points
        self._idle: list[Workspace] = []

    def __call__(self, *arguments: Array | float) -> list[Array]:
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = Workspace(self._function)
        for array, argument in zip(workspace.inputs, arguments, strict=True):
            array.reshape(self._points, array.size // self._points)[:] = argument
        workspace.run()
        results = [each.copy() for each in workspace.outputs]
        self._idle.append(workspace)
        return results

    def __reduce__(self) -> tuple[type[Buffered], tuple[ca.Function, int]]:
        return Buffered, (self._function, self._points)
