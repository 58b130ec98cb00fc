"""A batch of solves of one problem: the unit of work of `sweep` and `multistart`."""

from __future__ import annotations

import inspect
import io
import math
import pickle
import re
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, NoReturn

import casadi as ca
import cloudpickle

from discretize import mesh_edges, scheme_named, stack
from ocp.diagnosis import callbacks
from ocp.modelling.guesses import with_guesses
from ocp.modelling.phase import key_of, store_of
from ocp.problem import Problem, model_of
from ocp.solution import Solution, record_of
from ocp.solving import Request, seed_of
from solvers import ModelError, Settings, SolveWarning, Status, unknown

Options = dict[str, Any]  # keywords of `Problem.solve`

_SERIALISING = threading.Lock()  # CasADi's serialisers are not made for several threads at once


@dataclass(frozen=True)
class Unsolved:
    """Stands in for the solution of a case that has none, not even a last iterate."""

    status: Status
    message: str
    success = False
    objective = t0 = tf = error = math.nan
    iterations = 0

    def __call__(self, *what: Any, **keywords: Any) -> NoReturn:
        raise ModelError(f"This case has no solution to read. {self.message}")

    __getitem__ = __call__


NOT_REACHED = Unsolved(Status.INTERRUPTED, "The run was interrupted before this case was solved.")


class Answer(NamedTuple):
    """How one case ended, and the warnings that its solve would give if it succeeded."""

    solution: Solution | Unsolved
    cautions: Sequence[str] = ()


@dataclass(frozen=True)
class Job:
    """What all the cases share. With `warm`, each starts from the last success in its batch."""

    problem: Problem
    options: Options
    warm: bool

    def __post_init__(self) -> None:
        """Raise once for what would be wrong with every case."""
        if not isinstance(self.problem, Problem):
            raise ModelError(f"The first argument must be an ocp.Problem, not {self.problem!r}.")
        model = model_of(self.problem)
        keywords = inspect.signature(self.problem.solve).parameters
        for name in self.options:
            if name not in keywords:
                raise unknown("option", name, keywords)
        given = {name: each.default for name, each in keywords.items()} | self.options
        for record in (Settings, Request):
            record(**{each.name: given[each.name] for each in fields(record) if each.name in given})
        scheme_named(given["method"])
        if not isinstance(given["intervals"], Mapping | None):
            mesh_edges(given["intervals"])
        if isinstance(given["guess"], Mapping):
            with_guesses(model, store_of(self.problem), given["guess"])
        else:
            seed_of(given["guess"])

    def answers(
        self, cases: Sequence[Options], stop: threading.Event | None = None
    ) -> Iterator[Answer]:
        """Solve in order, until a solve is interrupted or `stop` is set."""
        # Unlike catch_warnings, a filter for this module alone is safe among threads.
        warnings.filterwarnings("ignore", category=SolveWarning, module=re.escape(__name__) + "$")
        options = self.options | {"verbose": bool(self.options.get("verbose"))}
        for case in cases:
            answer = self._answer(options | case)
            yield answer
            if answer.solution.status is Status.INTERRUPTED or (stop and stop.is_set()):
                return
            if self.warm and answer.solution.success:
                options["guess"] = answer.solution

    def _answer(self, options: Options) -> Answer:
        try:
            solution = self.problem.solve(**options)
            return Answer(solution, record_of(solution).cautions if solution.success else ())
        except KeyboardInterrupt:
            return Answer(NOT_REACHED)
        except Exception as error:  # a guess function may raise anything
            return failed(error)

    def packed(self) -> bytes:
        """The job as bytes, for workers that do not share this process's memory."""
        if names := callbacks(model_of(self.problem)):
            raise ModelError(
                f"The problem cannot be sent to other processes, because {names[0]!r} is a "
                "casadi.Callback, which CasADi cannot load there. Leave out executor=, or use a "
                "ThreadPoolExecutor."
            )
        inputs = _guess_inputs(self.problem)

        class Packer(cloudpickle.Pickler):
            def persistent_id(self, each: Any) -> ca.Function | None:
                # A guess may be an expression, which must come to use the copy's symbols.
                return ca.Function("guess", inputs, [each]) if isinstance(each, ca.SX) else None

        options = dict(self.options)
        if isinstance(meshes := options.get("intervals"), Mapping):
            options["intervals"] = {key_of(key): meshes[key] for key in meshes}
        stream = io.BytesIO()
        try:
            with _SERIALISING:
                pickle.dump(self.problem, stream)
                Packer(stream).dump((options, self.warm))
        except (TypeError, pickle.PicklingError) as error:
            raise ModelError(
                f"The problem cannot be sent to an executor: {error}. A guess function may "
                "refer only to things that pickle."
            ) from error
        return stream.getvalue()

    def received(self, data: bytes) -> list[Answer]:
        """Read what `run_batch` returned. The solutions accept this problem's symbols."""
        with _SERIALISING:
            answers = pickle.loads(data)
        symbols = store_of(self.problem).symbols
        return [
            Answer(Solution(record_of(a), symbols) if isinstance(a, Solution) else a, cautions)
            for a, cautions in answers
        ]


def failed(error: BaseException, context: str = "") -> Answer:
    text = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
    return Answer(Unsolved(Status.EVALUATION_ERROR, context + text))


def run_batch(packed: bytes, cases: Sequence[Options]) -> bytes:
    """What a worker runs. It answers fewer cases than it was given only if it is interrupted."""
    stream = io.BytesIO(packed)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, function: ca.Function) -> ca.SX:
            return function(*_guess_inputs(problem))

    with _SERIALISING:
        problem = pickle.load(stream)
        options, warm = Unpacker(stream).load()
    answers = list(Job(problem, options, warm).answers(cases))
    with _SERIALISING:
        return pickle.dumps(answers)


def _guess_inputs(problem: Problem) -> list[ca.SX]:
    store = store_of(problem)
    return [store.t, stack(each.symbol for each in store.parameters.values())]
