"""The controller that `Problem.compile` returns."""

from __future__ import annotations

import copy
import math
import os
import threading
import warnings
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from time import perf_counter
from typing import Any, NoReturn

import numpy as np

from discretize import Bridge, Generated, Grid, Limits, Model, Trajectory, setup_source
from ocp.compiled.export import write_export
from ocp.compiled.fallback import Fallback, Start
from ocp.compiled.plan import CUT_SHORT, PLAIN, Plan, Planned, Reader
from ocp.compiled.scope import refuse_events, refuse_size
from ocp.diagnosis import unstable
from ocp.display.progress import Progress
from ocp.inputs.dates import is_time
from ocp.modelling.arguments import by_name, read_parameter, read_parameters
from ocp.modelling.declarations import Declarations
from ocp.modelling.guesses import with_guesses
from ocp.solution import Solution, record_of
from ocp.solving import seed_of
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
FEEDBACK_ITERATIONS = 30
CORRECTED = "Feedback took one step from the prepared plan, so this plan is only nearly optimal."
MOST_ITERATIONS = 2**31 - 1  # that a C int holds
LAST_SUCCESS, ITERATION_LIMIT, REFUSED = (
    int(each) for each in (Verdict.ACCEPTABLE, Verdict.ITERATION_LIMIT, Verdict.REFUSED)
)


class Controller:
    """A problem on one mesh, compiled to C. `Problem.compile` makes it.

    It follows `Problem.set_parameters`, but no other change to its problem. Calls from several
    threads take turns; separate controllers run side by side.
    """

    def __init__(
        self, model: Model, store: Declarations, grid: Grid, substeps: int, tol: float
    ) -> None:
        self._store, self._spans = store, {each.name: each.span for each in model.parameters}
        self._shapes = {
            a.name: (a.size // a.columns, a.columns)[: 1 + (a.columns > 1)]
            for a in model.parameters
        }
        self._read_defaults()
        self._latest, self._shift = self._defaults, 1.0
        self._prepared: dict[str, Array] = {}
        gaps = [store.symbols.may_have_gaps(a.name) for a in model.parameters for _ in a.labels]
        self._code = code = Generated(model, grid, substeps, self._defaults, np.array(gaps, bool))
        size = code.dimensions
        refuse_size(size.width - code.stages.inner, size.width, size.intervals)
        self._bridge = bridge = Bridge(code.stages, self._defaults, tol)
        refuse_events(bridge)
        self._reader = Reader(bridge, substeps, store.symbols)
        self._check_stability(bridge.guess)
        self._checked = bool(self._reader.instability)
        self._fallback = Fallback(bridge, store.symbols)
        self._lock = threading.Lock()
        self._native: NativeSolver | None = None
        try:
            with Progress(None, model.sign, "Compiling the controller"):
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
        guess: Any = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
    ) -> Solution:
        """Solve from the declared guess, and forget all earlier plans.

        After a failure, return the best plan found and warn.

        Parameters
        ----------
        parameters
            Values by name, for this call only.
        guess
            What to try first: an earlier solution or plan, or a dict of guesses by name.
        max_iterations, time_limit
            When to give up; the second is in seconds, and is tested once an iteration. With
            neither, the Python solver has a try at what the compiled one fails to solve.

        Raises
        ------
        ModelError
            If a parameter is unknown, of the wrong size or not finite, or makes limits cross.
            The controller is then as it was.
        """
        plan = self._call(parameters, max_iterations, time_limit, None, guess)
        if not self._checked and plan.success:  # it costs far more than a solve, so only once
            self._checked = True
            self._check_stability(record_of(plan).trajectory)
        return plan

    def step(
        self,
        parameters: Mapping[str, Any] | None = None,
        *,
        shift: float = 1,
        guess: Any = None,
        max_iterations: int | None = None,
        time_limit: float | None = None,
    ) -> Solution:
        """Solve from the last plan, moved on. The other arguments are those of `solve`.

        A plan that failed is not started from, unless it was only cut short by a limit. With no
        plan to start from, this starts from the declared guess.

        Parameters
        ----------
        shift
            The intervals that have passed since the last plan: 0 and fractions too.
        guess
            To start from as it stands, in place of the last plan.
        """
        return self._call(parameters, max_iterations, time_limit, _read_shift(shift), guess)

    def prepare(
        self,
        parameters: Mapping[str, Any] | None = None,
        *,
        shift: float = 1,
        max_iterations: int | None = None,
        time_limit: float | None = None,
    ) -> None:
        """Do the work of a step before its measurement arrives. The arguments are those of `step`.

        This solves from the start that the last plan predicts, and otherwise with the parameters of
        the last call. Any that are given here hold for the next `feedback` too.
        """
        shift = _read_shift(shift)
        with self._lock:
            p, native = self._parameters(parameters, self._latest), self._native
            self._limit(max_iterations, time_limit)
            if native is None:
                self._check(parameters, p)
            else:
                native.parameters[: p.size], native.shift.value = p, shift
                if native.prepare() == REFUSED:
                    self._refuse(parameters, p)
            names = () if parameters is None else by_name(parameters, "parameters")
            self._prepared, self._shift = {name: p[self._spans[name]] for name in names}, shift

    def feedback(
        self,
        parameters: Mapping[str, Any] | None = None,
        *,
        max_iterations: int = FEEDBACK_ITERATIONS,
        time_limit: float | None = None,
    ) -> Solution:
        """Correct the prepared plan for the measured start, to first order, and return it.

        That plan has not been shown to be optimal, so its status is "iteration_limit", of which
        this does not warn. It iterates as `step` does if any other parameter has changed since
        `prepare`; or, unless `max_iterations` is 1, if the correction would be too rough.
        """
        return self._call(parameters, max_iterations, time_limit, self._shift, feedback=True)

    def export(self, folder: str | os.PathLike[str], name: str = "ocp") -> Path:
        """Write the controller as C99 that builds without Python, and return the folder.

        It holds the problem's present parameter values.

        Parameters
        ----------
        name
            The prefix of every symbol and type, and in capitals of every macro. Controllers of
            different names can share a program.

        Raises
        ------
        ModelError
            If a file is in the way, other than one that is as an earlier export left it.
        """
        with self._lock:
            self._read_defaults()
            bridge = Bridge(self._code.stages, self._defaults, self._bridge.tol)
            setup = setup_source(bridge.setup(self._defaults, self._code.guess.tabulated))
            files = export_sources() | self._code.files | {"setup.c": setup}
        return write_export(folder, files, name)

    def _call(
        self,
        changes: Any,
        iterations: Any,
        seconds: Any,
        shift: float | None,
        guess: Any = None,
        feedback: bool = False,
    ) -> Solution:
        """Solve, or with a `shift` take a step."""
        with self._lock:
            if self._values is not self._store.values:
                self._read_defaults()
            p, native, reader = self._defaults, self._native, self._reader
            if feedback and self._prepared:
                p = self._parameters(self._prepared, p)
            p, start = self._parameters(changes, p), None if guess is None else self._start(guess)
            self._limit(iterations, seconds)
            if native is None or start:
                self._check(changes, p)
            if native is None:
                steps = shift and shift * reader.substeps
                record = self._fallback.run(p, self._settings(iterations, seconds), steps, start)
                self._latest, self._prepared, self._shift = p, {}, 1.0
                return self._reported(Plan(record, reader), record.message, feedback)
            began = perf_counter()
            native.parameters[: p.size], native.shift.value = p, shift or 0.0
            if start:
                verdict = native.solve_from(self._bridge.plan_from(*start, p))
            else:
                verdict = (
                    native.feedback if feedback else native.solve if shift is None else native.step
                )()
            work = native.iterations.value, perf_counter() - began
            if verdict == REFUSED:
                self._refuse(changes, p)
            self._latest, self._prepared, self._shift = p, {}, 1.0
            planned = Planned(reader, p, native.plan.copy(), verdict, *work)
            if is_correction := feedback and verdict == ITERATION_LIMIT and work[0] == 1:
                planned.message = CORRECTED
            if verdict <= LAST_SUCCESS or is_correction:
                return Plan(planned, reader)
            unlimited = iterations is None and seconds is None
            if unlimited and planned.anchored and (rescued := self._rescued(native, p, start)):
                return rescued
            return self._reported(Plan(planned, reader), planned.advice, feedback)

    def _limit(self, iterations: Any, seconds: Any) -> None:
        if not (_is_plain(iterations, int) and _is_plain(seconds, float)):
            self._settings(iterations, seconds)
        if native := self._native:
            native.time_limit.value = math.inf if seconds is None else seconds
            native.max_iterations.value = (
                COMPILED_ITERATIONS if iterations is None else min(iterations, MOST_ITERATIONS)
            )

    def _start(self, guess: Any) -> Start:
        model, seed = self._bridge.stages.model, seed_of(guess)
        if seed:
            return model, seed
        store = copy.copy(self._store)  # without any parameters that were declared since
        store.parameters = {name: store.parameters[name] for name in self._spans}
        return with_guesses(model, store, guess), None

    def _check_stability(self, trajectory: Trajectory) -> None:
        with np.errstate(all="ignore"):
            warning = unstable(self._bridge.stages.model, trajectory, self._reader.substeps)
        if warning:
            self._reader.instability = warning
            warnings.warn(warning, SolveWarning, stacklevel=4)

    def _rescued(self, native: NativeSolver, p: Array, start: Start) -> Solution | None:
        """The Python solver's answer, if it has one. The next step starts from there."""
        record = self._fallback.run(p, self._settings(None, None), None, start)
        if record.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if not record.status.success:
            return None
        native.plan[:] = self._bridge.plan_from(self._bridge.stages.model, record.seed, p)
        native.adopt()
        return Plan(record, self._reader)

    def _reported(self, plan: Solution, advice: str, may_stop_short: bool) -> Solution:
        if not (plan.success or (may_stop_short and plan.status in CUT_SHORT)):
            warnings.warn(f"{plan.status}: {advice}", SolveWarning, stacklevel=4)
        return plan

    def _settings(self, iterations: Any, seconds: Any) -> Settings:
        limit = {} if iterations is None else {"max_iterations": iterations}
        return Settings(tol=self._bridge.tol, time_limit=seconds, **limit)

    def _read_defaults(self) -> None:
        self._values = values = self._store.values
        self._defaults = np.concatenate([[], *(values[name] for name in self._spans)])

    def _parameters(self, changes: Any, others: Array) -> Array:
        """All the parameters, end to end. NaN is left for the solver, which finds it sooner."""
        p = others.copy()
        if changes is None:
            return p
        for name, value in (
            changes if type(changes) is dict else by_name(changes, "parameters")
        ).items():
            if (shape := self._shapes.get(name)) is None:
                raise unknown("compiled parameter", name, self._spans)
            if (
                (kind := type(value)) is np.ndarray
                and value.shape == shape
                and value.dtype == float
            ):
                value = value.ravel()
            elif not (kind in PLAIN or (kind is list and _is_list_of(value, shape))):
                value = read_parameter(self._store, name, value)
            p[self._spans[name]] = value
        return p

    def _check(self, changes: Any, p: Array) -> None:
        read_parameters(self._store, {} if changes is None else changes)
        Limits(self._bridge.unanchored, p)

    def _refuse(self, changes: Any, p: Array) -> NoReturn:
        self._check(changes, p)
        raise self._bridge.objection(p) or ModelError("With these parameters, two limits cross.")

    def __repr__(self) -> str:
        grid, engine = self._bridge.grid, "compiled" if self.compiled else "on the Python solver"
        count = self._reader.substeps
        mesh = f"{grid.intervals // count} intervals" + f" of {count} substeps" * (count > 1)
        return f"<ocp.Controller: {grid.scheme.name}, {mesh}, {engine}>"

    def __reduce__(self) -> NoReturn:
        raise TypeError("A controller cannot be copied. Copy its problem, and compile that.")


def _read_shift(shift: Any) -> float:
    is_number = type(shift) in PLAIN or (isinstance(shift, Real) and not is_time(shift))
    if not (is_number and 0 <= shift < math.inf):
        cure = " Divide it by the length of an interval." * is_time(shift)
        raise ModelError(f"shift must be a number of intervals, 0 or more, not {shift!r}.{cure}")
    return float(shift)


def _is_list_of(value: list[Any], shape: tuple[int, ...]) -> bool:
    return (len(value),) == shape and PLAIN.issuperset(map(type, value))


def _is_plain(limit: Any, kind: type[float]) -> bool:
    """Whether a limit is so ordinary that the slow, full check can be skipped."""
    return limit is None or (type(limit) is kind and limit >= 0)
