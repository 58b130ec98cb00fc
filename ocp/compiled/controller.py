"""The controller that `Problem.compile` returns."""

from __future__ import annotations

import math
import os
import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from time import perf_counter
from typing import Any, NoReturn

import numpy as np

from discretize import Bridge, Generated, Grid, Limits, Model, setup_source
from ocp.compiled.fallback import Fallback
from ocp.compiled.plan import Plan, Planned, Reader
from ocp.files.atomic import file_name, replacing
from ocp.modelling.arguments import read_parameters
from ocp.modelling.declarations import Declarations
from ocp.solution import Solution
from solvers import (
    Array,
    BuildError,
    ModelError,
    NativeSolver,
    Settings,
    SolveWarning,
    Status,
    Verdict,
    export_sources,
    load_library,
    unknown,
)

COMPILED_ITERATIONS = 1000  # unless the caller sets a limit
MOST_ITERATIONS = 2**31 - 1  # that a C int holds
LAST_SUCCESS = int(Verdict.ACCEPTABLE)


class Controller:
    """A problem on one mesh, compiled to C. `Problem.compile` makes it.

    It follows `Problem.set_parameters`, but no other change to its problem. Calls from several
    threads take turns; separate controllers run side by side.
    """

    def __init__(self, model: Model, store: Declarations, grid: Grid, tol: float) -> None:
        self._store, self._spans = store, {each.name: each.span for each in model.parameters}
        self._read_defaults()
        self._code = code = Generated(model, grid.scheme, grid.intervals)
        self._bridge = bridge = Bridge(code.stages, grid, self._defaults, tol)
        self._reader = Reader(bridge, code.dimensions, store.symbols)
        self._fallback = Fallback(bridge, store.symbols)
        self._lock = threading.Lock()
        self._native: NativeSolver | None = None
        try:
            library = load_library(code.fingerprint, lambda: code.files)
        except BuildError as error:
            warnings.warn(
                f"The controller will run on the far slower Python solver, as {error}. Install a "
                "C compiler, name one in CC, or pip install 'ocp-toolkit[compiler]'.",
                SolveWarning,
                stacklevel=3,
            )
        else:
            setup = bridge.setup(self._defaults, code.guess.tabulated)
            self._native = NativeSolver(library, code.dimensions, setup)

    @property
    def compiled(self) -> bool:
        """False if no compiler worked, so that every call runs on the Python solver."""
        return self._native is not None

    def solve(
        self,
        parameters: Mapping[str, Any] | None = None,
        *,
        max_iterations: int | None = None,
        time_limit: float | None = None,
    ) -> Solution:
        """Solve from the declared guess, and forget all earlier plans.

        After a failure, return the best plan found and warn.

        Parameters
        ----------
        parameters
            Values by name, for this call only.
        max_iterations, time_limit
            When to give up; the second is in seconds, and is tested once an iteration. With
            neither, the Python solver has a try at what the compiled one fails to solve.

        Raises
        ------
        ModelError
            If a parameter is unknown, of the wrong size or not finite, or makes limits cross.
            The controller is then as it was.
        """
        return self._call(parameters, max_iterations, time_limit, False)

    def step(
        self,
        parameters: Mapping[str, Any] | None = None,
        *,
        max_iterations: int | None = None,
        time_limit: float | None = None,
    ) -> Solution:
        """Solve from the last plan, one interval on. The arguments are those of `solve`.

        A plan that failed is not started from, unless it was only cut short by a limit. With no
        plan to start from, this starts from the declared guess.
        """
        return self._call(parameters, max_iterations, time_limit, True)

    def export(self, folder: str | os.PathLike[str]) -> Path:
        """Write the controller as C99 that builds without Python, and return the folder.

        It holds the problem's present parameter values. Files of the same names are replaced.
        """
        path = Path(file_name(folder))
        with self._lock:
            self._read_defaults()
            bridge = Bridge(self._code.stages, self._bridge.grid, self._defaults, self._bridge.tol)
            setup = setup_source(bridge.setup(self._defaults, self._code.guess.tabulated))
            files = export_sources() | self._code.files | {"setup.c": setup}
        path.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            with replacing(path / name) as stream:
                stream.write(text.encode())
        return path

    def _call(self, changes: Any, iterations: Any, seconds: Any, stepping: bool) -> Solution:
        limited = iterations is not None or seconds is not None
        if limited and not (_is_plain(iterations, int) and _is_plain(seconds, float)):
            self._settings(iterations, seconds)
        with self._lock:
            p, native = self._parameters(changes), self._native
            if native is None:
                self._check(changes, p)
                record = self._fallback.run(p, self._settings(iterations, seconds), stepping)
                return self._reported(Solution(record, self._store.symbols), record.message)
            began = perf_counter()
            native.parameters[: p.size] = p
            native.time_limit.value = math.inf if seconds is None else seconds
            native.max_iterations.value = (
                COMPILED_ITERATIONS if iterations is None else min(iterations, MOST_ITERATIONS)
            )
            verdict = native.step() if stepping else native.solve()
            work = native.iterations.value, perf_counter() - began
            planned = Planned(self._reader, p, native.plan.copy(), verdict, *work)
            if verdict <= LAST_SUCCESS:
                return Plan(planned)
            if verdict == Verdict.REFUSED:
                self._refuse(changes, p)
            if not limited and planned.anchored and (rescued := self._rescued(native, p)):
                return rescued
            return self._reported(Plan(planned), planned.advice)

    def _rescued(self, native: NativeSolver, p: Array) -> Solution | None:
        """The Python solver's answer, if it has one. The next step starts from there."""
        record = self._fallback.run(p, self._settings(None, None), stepping=False)
        if record.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if not record.status.success:
            return None
        native.plan[:] = 0.0
        self._reader.values(native.plan)[:] = self._bridge.values(record.attempt.result.x)
        native.adopt()
        return Solution(record, self._store.symbols)

    def _reported(self, plan: Solution, advice: str) -> Solution:
        if not plan.success:
            warnings.warn(f"{plan.status}: {advice}", SolveWarning, stacklevel=4)
        return plan

    def _settings(self, iterations: Any, seconds: Any) -> Settings:
        limit = {} if iterations is None else {"max_iterations": iterations}
        return Settings(tol=self._bridge.tol, time_limit=seconds, **limit)

    def _read_defaults(self) -> None:
        self._values = values = self._store.values
        self._defaults = np.concatenate([[], *(values[name] for name in self._spans)])

    def _parameters(self, changes: Any) -> Array:
        """All the parameters, end to end. NaN is left for the solver, which finds it sooner."""
        if self._values is not self._store.values:
            self._read_defaults()
        p = self._defaults.copy()
        try:
            for name, value in () if changes is None else changes.items():
                p[self._spans[name]] = value
        except Exception:  # the careful reading either copes, or says what is wrong
            values = read_parameters(self._store, changes)
            for name in changes:
                if name not in self._spans:
                    raise unknown("compiled parameter", name, self._spans) from None
                p[self._spans[name]] = values[name]
        return p

    def _check(self, changes: Any, p: Array) -> None:
        read_parameters(self._store, changes or {})
        Limits(self._bridge.unanchored, p)

    def _refuse(self, changes: Any, p: Array) -> NoReturn:
        self._check(changes, p)
        raise self._bridge.objection(p) or ModelError("With these parameters, two limits cross.")

    def __repr__(self) -> str:
        grid, engine = self._bridge.grid, "compiled" if self.compiled else "on the Python solver"
        return f"<ocp.Controller: {grid.scheme.name}, {grid.intervals} intervals, {engine}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("A controller cannot be copied. Copy its problem, and compile that.")


def _is_plain(limit: Any, kind: type[float]) -> bool:
    """Whether a limit is so ordinary that the slow, full check can be skipped."""
    return limit is None or (type(limit) is kind and limit >= 0)
