"""What a compiled solve returns: its raw numbers, which become a full solution only when read."""

from __future__ import annotations

from bisect import bisect
from functools import cached_property
from typing import Any

import numpy as np

from discretize import Bridge, Kind, Outcome, Trajectory, shown
from ocp.diagnosis import diagnose, overruns
from ocp.modelling.symbols import Symbols
from ocp.results.record import Solved
from ocp.results.sampling import Sampler, Source
from ocp.solution import Solution
from solvers import Array, Indices, Status, Verdict

STATUSES = [
    Status.INFEASIBLE if each >= Verdict.BAD_START else Status[each.name] for each in Verdict
]
CUT_SHORT = (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
PLAIN = {float, int, np.float64}
ON_A_NODE = 1e-12  # of the horizon
BAD_START = "The fixed start breaks a constraint, so no plan from there can meet them all."


def as_record(outcome: Outcome, symbols: Symbols, message: str = "") -> Solved:
    """The ordinary record of a solve on a fixed mesh."""
    message = message or diagnose(outcome, None)
    return Solved(outcome, message, overruns(outcome), 0.0, symbols.independent)


class Reader:
    """Knows where everything is in the flat plans of one controller.

    Attributes
    ----------
    instability
        The warning that its method is unstable on its model, if that has been seen.
    gains
        Where the user's controls and states are in the solver's gain, if that covers them.
    """

    def __init__(self, bridge: Bridge, substeps: int, symbols: Symbols) -> None:
        self.symbols, self.instability, self.substeps = symbols, "", substeps
        self.bridge, self.dimensions, stages = bridge, bridge.stages.dimensions, bridge.stages
        self._values, self._shape = slice(*self.dimensions.stops[:2]), self.dimensions.shapes[0]
        self.stride = substeps * int(bridge.grid.degrees[0])
        self.columns: dict[str, int | slice] = {}
        self._held: set[str] = set()
        places: dict[Kind, list[int]] = {Kind.STATE: [], Kind.CONTROL: []}
        for each in shown(stages.phase.quantities):
            start = int(stages.of_y[0, each.start])
            places.get(each.kind, []).extend(range(start, start + each.size))
            if each.start < stages.phase.nx or not stages.implicit or each.kind is Kind.CONTROL:
                self.columns[each.name] = (
                    start if each.size == 1 else slice(start, start + each.size)
                )
            if each.kind is Kind.CONTROL and each.start >= stages.phase.nx:
                self._held.add(each.name)
        self.gains: tuple[Indices, ...] = ()
        rows, states = np.array(places[Kind.CONTROL], int) - stages.states, places[Kind.STATE]
        if (rows >= 0).all() and stages.fixed[stages.phase.slots.initial][states].all():
            self.gains = np.ix_(rows, np.array(states, int))
        fixed = not stages.model.span_varies[0]
        self.t0 = float(stages.t0) if stages.t0.is_constant() else None
        self._times = bridge.guess.tracks[0].time(bridge.grid.edges).tolist() if fixed else []

    def values(self, flat: Array) -> Array:
        """Those at each node of the solver, which has one for each substep."""
        return flat[self._values].reshape(self._shape)

    def node_for(self, name: str, t: float) -> int | None:
        """The node that has the value at time t, if it is known without any work."""
        if not (times := self._times):
            return None
        near = ON_A_NODE * (times[-1] - times[0])
        node = bisect(times, t + near) - 1
        known = name in self._held or t <= times[node] + near
        return node if known and node >= 0 and t <= times[-1] + near else None


class Planned:
    """The `Record` of a compiled solve. All that is not here comes from an ordinary one."""

    def __init__(
        self, reader: Reader, p: Array, flat: Array, verdict: int, iterations: int, seconds: float
    ) -> None:
        self.reader, self.flat, self.status = reader, flat, STATUSES[verdict]
        self.iterations, self._p, self._verdict, self._seconds = iterations, p, verdict, seconds
        if reader.instability and verdict in (Verdict.INFEASIBLE, Verdict.UNBOUNDED):
            self.status = Status.STALLED  # that is a verdict on the method, not on the problem

    @property
    def objective(self) -> float:
        return float(self.flat[0])

    @property
    def seconds(self) -> dict[str, float]:
        return {"solver": self._seconds}

    @property
    def anchored(self) -> bool:
        """Whether the fixed start is within the limits."""
        return self._verdict != Verdict.BAD_START

    @property
    def is_usable(self) -> bool:
        return self.status.success or self.status in CUT_SHORT

    @property
    def advice(self) -> str:
        """What went wrong, as far as that is known without any work."""
        return (self.reader.instability or self.status.advice) if self.anchored else BAD_START

    @cached_property
    def message(self) -> str:
        if self.anchored:
            return self._solved.message
        return str(self.reader.bridge.objection(self._p) or BAD_START)

    @cached_property
    def trajectory(self) -> Trajectory:
        plan = self.reader.dimensions.unpacked(self.flat)
        return self.reader.bridge.trajectory(self._p, plan, self.anchored)

    @cached_property
    def _solved(self) -> Solved:
        plan = self.reader.dimensions.unpacked(self.flat)
        summary = self.status, self.objective, self.iterations, self._seconds
        outcome = self.reader.bridge.outcome(self._p, plan, self.anchored, summary)
        return as_record(outcome, self.reader.symbols, "" if self.anchored else self.message)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._solved, name)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _itself, (self._solved,)


def _itself(record: Solved) -> Solved:
    return record


class _AtEnds(Sampler):
    """Its nodes are the ends of the intervals, so that [1] is the next sample by any method."""

    stride = 1

    @property
    def t(self) -> Array:
        return super().t[:: self.stride]

    def over(self, sources: dict[int, Source], t: Any, any_phase: bool = False) -> Any:
        values = super().over(sources, t, any_phase)
        return values[:: self.stride] if t is None else values


class Plan(Solution):
    """A controller's solution. If it is `Planned`, much is read straight from the numbers."""

    def __init__(self, record: Planned | Solved, reader: Reader) -> None:
        self._record, self._reader = record, reader
        self._planned = record if isinstance(record, Planned) else None

    @cached_property
    def _sampler(self) -> Sampler:  # type: ignore[override]
        sampler = _AtEnds(self._record, self._reader.symbols)
        sampler.stride = self._reader.stride
        return sampler

    def __call__(self, expression: Any, t: Any = None) -> Any:
        reader, planned = self._reader, self._planned
        if planned and isinstance(expression, str) and expression in reader.columns:
            values = reader.values(planned.flat)[:, reader.columns[expression]]
            if t is None:
                return values[:: reader.substeps].copy()
            if type(t) in PLAIN and (node := reader.node_for(expression, t)) is not None:
                return values[node].copy() if values.ndim > 1 else float(values[node])
        return super().__call__(expression, t)

    def gain(self, t: Any) -> Array:
        """As `Solution.gain`. At the start it comes from the solver's own factors."""
        reader, planned = self._reader, self._planned
        at_start = type(t) in PLAIN and t == reader.t0
        if at_start and planned and planned.is_usable and reader.gains:
            return reader.dimensions.unpacked(planned.flat).gain[reader.gains]
        return super().gain(t)
