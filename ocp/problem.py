"""The problem: its phases, their links, and the call that solves it."""

from __future__ import annotations

from collections.abc import Mapping
from time import perf_counter
from typing import Any

from discretize import Kind, Model
from ocp.modelling.arguments import read_parameters
from ocp.modelling.declarations import Declarations
from ocp.modelling.freeze import freeze
from ocp.modelling.phase import Phase
from ocp.modelling.relations import bounded
from ocp.solution import Solution
from ocp.solving import Request, solve
from solvers import INTERRUPT, ModelError, Settings, unknown


class Problem(Phase):
    """An optimal control problem.

    Parameters
    ----------
    name
        A title for summaries and plots.
    t0, tf
        The start and the end: a number or `ocp.free(...)`. To make one a parameter expression,
        assign it afterwards, as in ``p.tf = p.parameter("horizon", 2)``. With phases, they serve
        the first phase and the last where these give none.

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

    def __init__(self, name: str | None = None, *, t0: Any = 0, tf: Any = None) -> None:
        if name is not None and not isinstance(name, str):
            raise ModelError(f"The problem's name must be a string, not {name!r}.")
        super().__init__(Declarations(), "", t0, tf)
        self._name = name
        self._frozen: tuple[int, Model] | None = None

    @property
    def name(self) -> str | None:
        return self._name

    def phase(self, name: str, *, t0: Any = None, tf: Any = None) -> Phase:
        """Add a phase, which has the modelling methods of a problem.

        Parameters
        ----------
        t0, tf
            A number, `ocp.free(...)`, or an expression of parameters, variables and the times of
            other phases. Without `t0`, it starts when the phase linked to it ends, or else the
            one declared before it.
        """
        if not isinstance(name, str) or not name:
            raise ModelError(f"A phase's name must be a string that is not empty, not {name!r}.")
        if name in self._store.records:
            raise ModelError(f"There already is a phase named {name!r}. Choose another name.")
        return Phase(self._store, name, t0, tf)

    def link(self, a: Phase, b: Phase, *, jumps: Mapping[str, Any] | None = None) -> None:
        """Start `b` when and where `a` ends: join the times and the like-named states.

        Parameters
        ----------
        jumps
            By state name, what is added to it at the link; None leaves that state unjoined.
        """
        store, jumps = self._store, jumps or {}
        for each in (a, b):
            if not isinstance(each, Phase) or each._store is not store:
                raise ModelError(f"link needs two phases of this problem, not {each!r}.")
        if a._key == b._key:
            raise ModelError("link needs two different phases.")
        first, second = (
            {name: d for name, d in each._record.declared.items() if d.kind is Kind.STATE}
            for each in (a, b)
        )
        shared = [name for name in first if name in second]
        for name in jumps:
            if name not in shared:
                raise unknown("state of both phases", name, shared)
        noun = f"the link from {a._record.title} to {b._record.title}"
        rows, pairs = [], []
        for name in shared:
            before, after, jump = first[name].ends[1], second[name].ends[0], jumps.get(name, 0)
            if before.numel() != after.numel():
                raise ModelError(
                    f"In {noun}, {name!r} changes size from {before.numel()} to {after.numel()}."
                )
            if jump is not None:
                rows += bounded(after - before, jump, jump, store.symbols, f"the jump of {name!r}")
                pairs.append((before, after))
        if b._record.times[0] is None:
            b._record.times[0] = a.tf
        else:
            rows.append((b.t0 - a.tf, 0.0, 0.0))
        self._require(rows, None, noun)
        store.links += pairs
        store.version += 1

    def set_parameters(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> None:
        """Change parameters for all later solves. Nothing is rebuilt."""
        self._store.values = read_parameters(self._store, {**(values or {}), **named})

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
        max_nodes: int = 50_000,
    ) -> Solution:
        """Find a local optimum. After a failure, return the last iterate and warn.

        Parameters
        ----------
        method
            "euler", "trapezoidal", "rk4", "hermite-simpson" or "radau".
        intervals
            A count, or node positions in [0, 1], for every phase; or a dict of them by phase
            name. Alone it means exactly that mesh. With `accuracy` it is the first mesh.
        accuracy
            Refine the mesh until `Solution.error` is this small: 1e-6 unless `intervals` is given.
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
            The budget of the refinement, which ends as "inaccurate" beyond it.
        """
        started = perf_counter()
        settings = Settings(
            solver, tol, max_iterations, time_limit, bool(verbose), hessian, line_search
        )
        values = read_parameters(self._store, {} if parameters is None else parameters)
        request = Request(method, intervals, accuracy, guess, max_meshes, max_nodes, verbose)
        with INTERRUPT.deferred():
            return solve(self._model(), self._store, values, request, settings, started)

    def _model(self) -> Model:
        store = self._store
        if self._frozen is None or self._frozen[0] != store.version:
            self._frozen = store.version, freeze(store, self._name)
            store.replaceable = {(a.name, name) for a in store.phases for name in a.rates}
        return self._frozen[1]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_frozen": None}
