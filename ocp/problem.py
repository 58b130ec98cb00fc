"""The problem: its phases, their links, and the call that solves it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from numbers import Integral, Real
from time import perf_counter
from typing import Any

import numpy as np

from discretize import Kind, Model
from ocp.compiled.controller import Controller
from ocp.compiled.scope import compiled_grid
from ocp.display import statement
from ocp.inputs.dates import is_date
from ocp.integers.planner import Planner
from ocp.modelling.arguments import by_name, check_gaps, read_origin, read_parameters, read_unit
from ocp.modelling.declarations import Declarations, Declared
from ocp.modelling.freeze import freeze
from ocp.modelling.links import link
from ocp.modelling.phase import Phase, key_of, phase_in, store_of
from ocp.modelling.rewriting.index import may_be_reduced, with_reduced_index
from ocp.modelling.symbols import Independent
from ocp.simulating import simulate
from ocp.simulation import Simulation
from ocp.solution import Solution
from ocp.solving import Request, Task, announced, find, recorded
from ocp.steady import SteadyState, steady
from solvers import INTERRUPT, Array, ModelError, Settings

KEPT_MODELS = 4


class Problem(Phase):
    """An optimal control problem.

    Parameters
    ----------
    name
        A title for summaries and plots.
    t0, tf
        The start and the end: a number or `ocp.free(...)`. To make one a parameter expression,
        assign it afterwards, as in ``p.tf = p.parameter("horizon", 2)``. With phases, they serve
        the first phase and the last where these give none. If `t0` is a date, `t` counts from it,
        and every time may be a date.
    t_name, t_unit
        What messages, plots and tables call the independent variable, such as "distance" in "m".
        Its symbol is still `t`. Dates and durations need the unit "s", "min", "h" or "d".
    steps
        In place of `tf`, for discrete time: `t` counts this many steps from `t0`, and `next`
        takes the place of `dynamics`.

    Examples
    --------
    >>> p = Problem(tf=1)
    >>> x = p.state("x", initial=0, final=1)
    >>> u = p.control("u")
    >>> p.dynamics(x=u)
    >>> p.minimize(p.integral(u**2))
    >>> round(p.solve().objective, 6)
    1.0
    """

    def __init__(
        self,
        name: str | None = None,
        *,
        t0: Any = 0,
        tf: Any = None,
        t_name: str = "t",
        t_unit: str | None = None,
        steps: int | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise ModelError(f"The problem's name must be a string, not {name!r}.")
        if not isinstance(t_name, str) or t_name in ("", "t0", "tf"):
            raise ModelError(f"t_name must be a name other than 't0' and 'tf', not {t_name!r}.")
        independent = Independent(t_name, read_unit(t_unit, t_name), read_origin(t0, t_unit))
        t0 = 0 if is_date(t0) else t0
        if steps is not None:
            if isinstance(steps, bool) or not isinstance(steps, Integral) or steps < 1:
                raise ModelError(f"steps must be a whole number, 1 or more, not {steps!r}.")
            if tf is not None or not isinstance(t0, Real):
                raise ModelError("With steps, leave out tf, and give t0 as a whole number.")
            tf = t0 + steps
        super().__init__(Declarations(independent, steps is not None), "", t0, tf)
        self._name = name
        self._frozen: tuple[int, list[tuple[tuple[bool, ...], Model]]] | None = None

    @property
    def name(self) -> str | None:
        return self._name

    @property
    def phases(self) -> dict[str, Phase]:
        """The phases by name."""
        return {name: phase_in(store_of(self), name) for name in store_of(self).records if name}

    def copy(self) -> Problem:
        """An independent problem with the same declarations, which takes this one's symbols.

        Its dynamics may be given anew. Its own phases are in `phases`.
        """
        other, store = object.__new__(type(self)), store_of(self).copy()
        store.replaceable = {(a.name, name) for a in store.records.values() for name in a.rates}
        vars(other).update(vars(self), _store=store, _frozen=None)
        return other

    def phase(self, name: str, *, t0: Any = None, tf: Any = None, duration: Any = None) -> Phase:
        """Add a phase, which has the modelling methods of a problem.

        Parameters
        ----------
        t0, tf
            A number, `ocp.free(...)`, or an expression of parameters, variables and the times of
            other phases. Without `t0`, it starts when the phase linked to it ends, or else the
            one declared before it.
        duration
            In place of `tf`, its length: likewise a number, `ocp.free(...)` or an expression.
        """
        if not isinstance(name, str) or not name:
            raise ModelError(f"A phase's name must be a string that is not empty, not {name!r}.")
        if name in store_of(self).records:
            raise ModelError(f"There already is a phase named {name!r}. Choose another name.")
        return Phase(store_of(self), name, t0, tf, duration)

    def link(self, a: Phase, b: Phase, *, jumps: Mapping[str, Any] | None = None) -> None:
        """Start `b` when and where `a` ends: join the times and the like-named states.

        Parameters
        ----------
        jumps
            By state name, what is added to it at the link; None leaves that state unjoined.
        """
        store = store_of(self)
        for each in (a, b):
            if not isinstance(each, Phase) or store_of(each) is not store:
                raise ModelError(
                    f"link needs two phases of this problem, as in its `phases`, not {each!r}."
                )
        link(store, store.records[key_of(a)], store.records[key_of(b)], jumps or {})

    def set_parameters(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """Change parameters for all later solves. Nothing is rebuilt."""
        store, given = store_of(self), {} if values is None else by_name(values, "parameters")
        store.values = read_parameters(store, {**given, **named})

    def solve(
        self,
        *,
        method: str = "radau",
        intervals: Any = None,
        accuracy: float | None = None,
        solver: str = "ipm",
        guess: Any = None,
        parameters: Mapping[str, Any] | None = None,
        tol: float = 1e-8,
        max_iterations: int = 3000,
        time_limit: float | None = None,
        verbose: bool | None = None,
        hessian: str = "exact",
        line_search: str = "filter",
        max_meshes: int = 30,
        max_nodes: int | None = None,
    ) -> Solution:
        """Find a local optimum. After a failure, return the last iterate and warn.

        Parameters
        ----------
        method
            "euler", "trapezoidal", "rk4", "hermite-simpson" or "radau". Discrete time needs neither
            this nor `intervals` and `accuracy`.
        intervals
            A count, or node positions in [0, 1], for every phase; or a dict of them by phase
            name. Alone it means exactly that mesh. With `accuracy` it is the first mesh.
        accuracy
            Refine the mesh until `Solution.error` is this small. Unless `intervals` is given, the
            default is 1e-6, or 1e-2 for Euler's method.
        solver
            "ipm" (interior point), "sqp" or "penalty".
        guess
            An earlier solution, on any mesh or method; or a dict of guesses by name.
        parameters
            Values by name, for this solve only.
        tol
            The solver's tolerance on the scaled optimality conditions.
        max_iterations, time_limit
            When to give up, over all the meshes; the second is in seconds.
        verbose
            True prints every iteration and False nothing. By default a long solve shows its
            progress, in a terminal or a notebook.
        hessian, line_search
            As for `solve_nlp`.
        max_meshes, max_nodes
            The budget of the refinement, which ends as "inaccurate" beyond it. The nodes are by
            default 50,000, or more if the data put that many knots into the mesh.
        """
        started = perf_counter()
        settings = Settings(
            solver, tol, max_iterations, time_limit, bool(verbose), hessian, line_search
        )
        values = read_parameters(store_of(self), {} if parameters is None else parameters)
        request = Request(method, intervals, accuracy, guess, max_meshes, max_nodes, verbose)
        with INTERRUPT.deferred():
            store = store_of(self)
            refined = (intervals is None or accuracy is not None) and not store.integers
            models = partial(model_of, self, values, refined=refined)
            task = Task(models, store, values, request, settings, started)
            record = Planner(task).solve() if store.integers else recorded(find(task), store)
            return announced(record, store)

    def simulate(
        self,
        values: Any = None,
        *,
        initial: Any = None,
        parameters: Any = None,
        tf: Any = None,
        rtol: float = 1e-8,
    ) -> Simulation:
        """Integrate the model forward. It needs no objective, and limits are only reported.

        Parameters
        ----------
        values
            Controls and variables by name: anything that a guess may be, or an expression of the
            states and time. A held control is read at the start of each period. What is left out
            takes its guess.
        initial, parameters
            Initial states and parameters by name, in place of the declared ones.
        tf
            When to stop, if not at the declared end.
        rtol
            The integrator's relative tolerance.

        Raises
        ------
        ModelError
            If a control, a variable or an initial state has neither a value nor a guess.
        """
        store = store_of(self)
        numbers = read_parameters(store, {} if parameters is None else parameters)
        model = model_of(self, numbers, endless=tf is not None)
        return simulate(
            model, store, np.concatenate([[], *numbers.values()]), values, initial, tf, rtol
        )

    def steady(
        self, values: Any = None, *, parameters: Any = None, guess: Any = None
    ) -> SteadyState:
        """Find a point within the limits at which all the rates vanish.

        Parameters
        ----------
        values
            States, controls or variables to fix, by name; NaN leaves an entry of a vector free.
            Any freedom that is left goes to the best running cost.
        parameters
            Values by name, for this call only.
        guess
            Where to start, by name, in place of the declared guesses.

        Raises
        ------
        ModelError
            If there is no such point, or if it is not determined.
        """
        store = store_of(self)
        numbers = read_parameters(store, {} if parameters is None else parameters)
        for name in store.integers:
            if values is None or name not in by_name(values, "values"):
                raise ModelError(
                    f"steady cannot choose the integer control {name!r}. Give its value."
                )
        model, p = (
            model_of(self, numbers, False, endless=True),
            np.concatenate([[], *numbers.values()]),
        )
        return steady(model, p, values, guess, store.symbols.independent.clock)

    def compile(
        self, *, method: str = "rk4", intervals: Any = None, substeps: int = 1, tol: float = 1e-8
    ) -> Controller:
        """Generate C for this problem on one mesh, build it, and return it as a controller.

        Builds are cached. Without a C compiler this warns, and the controller runs in Python.

        Parameters
        ----------
        method
            "rk4", "euler", or for stiff models and DAEs "radau". Each holds the controls over an
            interval.
        intervals
            A count, or node positions in [0, 1]. By default 50, or one for each step in discrete
            time, or for each period of held controls.
        substeps
            The steps of the method in each interval.
        tol
            The solver's tolerance on the scaled optimality conditions.

        Raises
        ------
        ModelError
            If the problem has several phases, or anything else that cannot be compiled.
        """
        for name in store_of(self).integers:
            raise ModelError(
                f"compile does not cover integer controls, such as {name!r}. Call solve at each "
                "step, or compile the problem with that control continuous and round its value."
            )
        model = model_of(self, watched=False)
        grid = compiled_grid(model, method, intervals, substeps, tol)
        return Controller(model, store_of(self), grid, int(substeps), tol)

    def __str__(self) -> str:
        return statement.as_text(store_of(self), self._name)

    def _repr_latex_(self) -> str:
        return statement.as_latex(store_of(self), self._name)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_frozen": None}


def model_of(
    problem: Problem,
    values: Mapping[str, Array] | None = None,
    watched: bool = True,
    endless: bool = False,
    refined: bool = False,
) -> Model:
    """The frozen model: see `freeze`.

    It is built anew only after the declarations have changed, or the sign of a kink's weight.
    If it may be `endless`, a problem without a final time is given a free one. If its mesh will be
    `refined`, the index of its path equalities may be reduced.
    """
    store = store_of(problem)
    values = store.values if values is None else values
    check_gaps(store, values)
    if problem._frozen is None or problem._frozen[0] != store.version:
        problem._frozen = store.version, []
    models, own = problem._frozen[1], store.records[""]
    endless = endless and len(store.records) == 1 and own.times[1] is None
    wanted = watched, endless, refined and any(map(may_be_reduced, store.requirements))
    for kind, model in models:
        p = np.concatenate(list(values.values())) if model.signs else np.zeros(0)
        if kind == wanted and all((p[i] >= 0) == (sign > 0) for i, sign in model.signs):
            return model
    ended = store.copy() if endless else store
    if endless:
        ended.records[""].times = [own.times[0], own.symbols[1]]
        ended.statics["tf"] = Declared("tf", Kind.TIME, own.symbols[1])
    model = freeze(with_reduced_index(ended) if wanted[2] else ended, problem.name, values, watched)
    models[:] = [(wanted, model), *models[: KEPT_MODELS - 1]]
    store.replaceable = {(a.name, name) for a in store.phases for name in a.rates}
    return model
