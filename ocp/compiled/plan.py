"""What a compiled solve returns: its raw numbers, which become a full solution only when read."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from discretize import Bridge, Outcome, Trajectory, shown
from ocp.diagnosis import diagnose, overruns
from ocp.modelling.symbols import Symbols
from ocp.results.record import Solved
from ocp.solution import Solution
from solvers import Array, Dimensions, Status, Verdict

STATUSES = [
    Status.INFEASIBLE if each >= Verdict.BAD_START else Status[each.name] for each in Verdict
]
BAD_START = "The fixed start breaks a constraint, so no plan from there can meet them all."


def as_record(outcome: Outcome, symbols: Symbols, message: str = "") -> Solved:
    """The ordinary record of a solve on a fixed mesh."""
    message = message or diagnose(outcome, None)
    return Solved(outcome, message, overruns(outcome), 0.0, symbols.independent)


class Reader:
    """Knows where everything is in the flat plans of one controller."""

    def __init__(self, bridge: Bridge, dimensions: Dimensions, symbols: Symbols) -> None:
        self.symbols = symbols
        self.bridge, self.dimensions, stages = bridge, dimensions, bridge.stages
        self._values, self._shape = slice(*dimensions.stops[:2]), dimensions.shapes[0]
        self.columns: dict[str, int | slice] = {}
        for each in shown(stages.phase.quantities):
            start = int(stages.of_y[each.start])
            self.columns[each.name] = start if each.size == 1 else slice(start, start + each.size)

    def values(self, flat: Array) -> Array:
        return flat[self._values].reshape(self._shape)


class Planned:
    """The `Record` of a compiled solve. All that is not here comes from an ordinary one."""

    def __init__(
        self, reader: Reader, p: Array, flat: Array, verdict: int, iterations: int, seconds: float
    ) -> None:
        self.reader, self.flat, self.status = reader, flat, STATUSES[verdict]
        self.iterations, self._p, self._verdict, self._seconds = iterations, p, verdict, seconds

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
    def advice(self) -> str:
        """What went wrong, as far as that is known without any work."""
        return self.status.advice if self.anchored else BAD_START

    @property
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


class Plan(Solution):
    """A solution whose states and controls are read straight from the solver's numbers."""

    def __init__(self, record: Planned) -> None:
        super().__init__(record, record.reader.symbols)
        self._planned = record

    def __getitem__(self, name: Any) -> Any:
        reader = self._planned.reader
        if isinstance(name, str) and name in reader.columns:
            return reader.values(self._planned.flat)[:, reader.columns[name]].copy()
        return self(name)
