"""What a simulation is read from, and the arguments that all simulations share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from discretize import SLIVER, Cause, Effort, Gains, Kind, Run, Stated, Track, Trajectory, replayed
from ocp.inputs.numbers import read_array, read_vector
from ocp.modelling.arguments import by_name
from ocp.modelling.symbols import Independent, qualified
from ocp.results.record import Record, attempt_of
from ocp.results.sampling import Sampler
from ocp.wording import amount
from solvers import Array, ModelError, Status, unknown

TIGHTEST_RTOL = 1e-13  # SciPy's own limit, rounded up
CAUSES = {
    Cause.BLOWS_UP: "the state {} blows up there",
    Cause.UNDEFINED: "the rate of {} is undefined there",
    Cause.UNSOLVED: "the algebraic equations have no solution for {} there, or many",
    Cause.CHATTERS: "the dynamics chatter between two branches there. Smooth the switch, as with "
    "tanh for sign, or hold the control",
    Cause.SLOW: "the state {} needs too many steps. Shorten the run, or loosen rtol",
}


@dataclass(frozen=True)
class Simulated:
    """As much of a `Record` as it takes to read, plot and export a run."""

    run: Run
    independent: Independent
    tracks: tuple[Track, ...] = ()  # in place of the run's own
    attempt = None
    measurements = ()

    @property
    def name(self) -> str | None:
        return self.run.model.name

    @property
    def discrete(self) -> bool:
        return self.run.model.discrete

    @property
    def trajectory(self) -> Trajectory:
        return (
            replace(self.run.trajectory, tracks=self.tracks) if self.tracks else self.run.trajectory
        )

    @property
    def objective(self) -> float:
        return self.run.objective

    @property
    def status(self) -> Status:
        return Status.EVALUATION_ERROR if self.run.failure else Status.OPTIMAL

    def when(self, t: float) -> str:
        clock = self.independent.clock
        return amount(t, self.independent.unit, 6) if clock.origin is None else clock.text(t)

    @property
    def stop(self) -> str:
        """Where and why it ended early, if it did."""
        if not (failure := self.run.failure):
            return ""
        phase = self.run.model.phases[self.run.failed]
        labels = [qualified(phase.name, a) for each in phase.quantities for a in each.labels]
        when = f"{self.independent.name} = {self.when(failure.t)}"
        return f"stopped at {when}: {CAUSES[failure.cause].format(repr(labels[failure.entry]))}"


def read_effort(rtol: float) -> Effort:
    if not (isinstance(rtol, float | np.floating) and TIGHTEST_RTOL <= rtol < 1):
        raise ModelError(f"rtol must be at least {TIGHTEST_RTOL:g} and below 1, not {rtol!r}.")
    return Effort(float(rtol))


def initial_states(stated: Stated, initial: Any, alone: bool = False) -> list[Array]:
    """Each phase's first y as far as it is given, by the model or else by `initial`, or NaN.

    A plain name stands for the state in each phase where no link leads to it, unless the phase
    is run `alone`.
    """
    model, given = stated.model, {} if initial is None else by_name(initial, "initial")
    firsts, known, linked = [], [], {b for _, b in model.links if not alone}
    for phase, ends in zip(model.phases, model.end_spans, strict=True):
        firsts.append(stated.fixed[phase.slots.initial].copy())
        for each in phase.quantities if given else ():
            if (each.alias or each.kind) is Kind.STATE and not each.hidden:
                name = qualified(phase.name, each.name)
                known += [each.name, name]
                plain = None if ends.start + each.start in linked else given.get(each.name)
                if (value := given.get(name, plain)) is not None:
                    what = f"the initial value of {name!r}"
                    firsts[-1][each.span] = read_vector(value, what, each.size, each.labels)
    for name in given.keys() - known:
        raise unknown("state", name, dict.fromkeys(known))
    return firsts


def replay(
    sampler: Sampler, initial: Any, parameters: Any, gains: Gains | None, rtol: float
) -> Run:
    """Integrate under a solution's controls. If nothing changes, each phase starts as it did."""
    attempt = attempt_of(sampler.record, "simulate")
    model, plan = attempt.layout.model, attempt.trajectory
    p, quantities = plan.p.copy(), {each.name: each for each in model.parameters}
    for name, value in ({} if parameters is None else by_name(parameters, "parameters")).items():
        if (each := quantities.get(name)) is None:
            raise unknown("parameter", name, quantities)
        what = f"the parameter {name!r}"
        value = read_array(value, what).ravel() if each.columns > 1 else value
        p[each.span] = read_vector(value, what, each.size, each.labels)
    stated, w = Stated(model, p), plan.w.copy()
    firsts = [each.values[0] for each in plan.tracks]
    if initial is not None or parameters is not None or gains:
        firsts = initial_states(stated, initial, sampler.phase is not None)
    drives = {
        i: replayed(model.phases[i], a, firsts[i], gains.sweeps[i].pieces if gains else None)
        for i, a in sampler.tracks.items()
    }
    return Run(stated, w, drives, read_effort(rtol))


class Compared(NamedTuple):
    """One phase at the solution's nodes: y, and each state's relative distance from the solution.

    What the run did not reach is NaN.
    """

    t: Array
    values: Array
    gaps: Array


class Comparison:
    """A run beside the solution that it replays."""

    def __init__(self, plan: Sampler, record: Simulated) -> None:
        self.plan, self._record = plan, record

    @cached_property
    def phases(self) -> dict[int, Compared]:
        found, sizes = {}, attempt_of(self.plan.record, "simulate").estimator.magnitudes
        for index, planned in self.plan.tracks.items():
            t, nx = planned.time(planned.grid.tau), planned.nx
            y = np.full(planned.values.shape, np.nan)
            if track := self._record.run.tracks.get(index):
                tau = (t - track.t0) / (track.duration or 1.0)
                # Each node has the controls of its own side of an edge.
                y = track.inside(*track.curve.locate(tau + SLIVER / 10 * planned.grid.sides))
                y[:, :nx] = track.at(tau)[:, :nx]
                y[t > track.tf + SLIVER * planned.duration] = np.nan
            found[index] = Compared(t, y, (np.abs(y - planned.values) / sizes(index)[1])[:, :nx])
        return found

    @cached_property
    def sampler(self) -> Sampler:
        """Reads the run at those nodes."""
        tracks = [replace(a, values=self.phases[i].values) for i, a in self.plan.tracks.items()]
        return Sampler(cast(Record, replace(self._record, tracks=tuple(tracks))), self.plan.symbols)
