"""What `Problem.simulate` and `Solution.simulate` return."""

from __future__ import annotations

import os
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from discretize import Kind, Run, Seed, Violation
from ocp import files
from ocp.display import summary
from ocp.modelling.phase import key_of
from ocp.modelling.symbols import Independent, Symbols
from ocp.results.record import Record
from ocp.results.sampling import Sampler
from ocp.results.simulation import Comparison, Simulated
from ocp.wording import aligned, amount, counted, plain
from solvers import ModelError, SolveWarning, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LISTED = 10


class Readable:
    """What solutions and simulations share."""

    _sampler: Sampler

    def _rows(self, t: Any) -> Sampler:
        return self._sampler

    @property
    def t0(self) -> Any:
        """The initial time. Like all the times here, it is a date if the problem has dates."""
        return self._sampler.clock.dates(self._sampler.t0)

    @property
    def tf(self) -> Any:
        """The final time."""
        return self._sampler.clock.dates(self._sampler.tf)

    @property
    def t(self) -> Any:
        """The times of the nodes, those inside the intervals included."""
        return self._sampler.clock.dates(self._rows(None).t)

    def __getitem__(self, name: Any) -> Any:
        """The values at the nodes, time first; or the value of a variable or a parameter."""
        return self(name)

    def __call__(self, expression: Any, t: Any = None) -> Any:
        """Evaluate a name or an expression at any times, by default the nodes.

        Between the nodes this is the scheme's own interpolant, with controls clipped to their
        bounds. Time is on the first axis, before those of a vector or a matrix. What is constant
        in time gives one value if no times are given.
        """
        return self._rows(t).value(expression, t)

    def plot(
        self, *what: Any, ax: Any = None, path: str | os.PathLike[str] | None = None
    ) -> Figure:
        """Plot against time, a panel for each name, and return the figure.

        Parameters
        ----------
        *what
            Names, expressions, or dicts of them by label. By default the states and controls.
        ax
            Matplotlib axes to draw into: one for each panel, or one for all.
        path
            Where to save the figure.
        """
        from ocp import plots

        return plots.against_time(self._sampler, what, ax, path)

    def plot_phase_plane(
        self,
        x: Any = None,
        y: Any = None,
        *,
        ax: Any = None,
        path: str | os.PathLike[str] | None = None,
    ) -> Figure:
        """Plot one name or expression against another, by default the first two states.

        `x` and `y` may be dicts of one entry, to label them. The keywords are those of `plot`.
        """
        from ocp import plots

        return plots.phase_plane(self._sampler, x, y, ax, path)

    def to_csv(self, path: str | os.PathLike[str], t: Any = None) -> None:
        """Write the states and controls as a table, a row for each node or each given time."""
        files.to_csv(self._rows(t), path, t)

    def to_pandas(self, t: Any = None) -> Any:
        """The table of `to_csv` as a pandas `DataFrame`. Dates are its index."""
        return files.to_pandas(self._rows(t), t)


class Simulation(Readable):
    """The model integrated forward. It reads like a `Solution`, and serves as a `guess`.

    ``run["x"]`` gives the values at the times ``run.t``, and ``run(e, t)`` any name or expression
    at any times. Its nodes are several times in each of the integrator's steps, or those of the
    solution that it replays. After a failure it holds the run up to there.
    """

    def __init__(self, record: Simulated, sampler: Sampler, plan: Sampler | None) -> None:
        self._record, self._sampler = record, sampler
        self._comparison = plan and Comparison(plan, record)

    @property
    def success(self) -> bool:
        """Whether the integration reached the end. The run may still break limits."""
        return not self._record.run.failure

    @property
    def message(self) -> str:
        """Where and why the integration stopped, or else how many limits it broke."""
        if not self.success:
            return f"The simulation {self._record.stop}."
        broken = f" The run breaks {counted(len(self.violations), 'limit')}."
        return "The dynamics were integrated to the end." + broken * bool(self.violations)

    @property
    def objective(self) -> float:
        """The objective of this run; NaN after a failure, or if it needs a time outside the run."""
        return self._record.run.objective

    @property
    def violations(self) -> dict[str, Violation]:
        """For each limit that is broken, by its description: the worst `amount`, and its `t`."""
        dates, found = self._sampler.clock.dates, self._record.run.violations.items()
        return {name: a if a.t is None else a._replace(t=dates(a.t)) for name, a in found}

    @property
    def drifts(self) -> dict[str, float]:
        """By state, the largest distance from the replayed solution, relative to its range."""
        return {name: gap for name, (gap, _) in self._drifts().items()}

    @property
    def drift(self) -> float:
        """The largest of the `drifts`; infinite if the integration failed."""
        return max(self.drifts.values(), default=0.0)

    def _drifts(self) -> dict[str, tuple[float, float]]:
        if not self._comparison:
            raise ModelError("Only solution.simulate() has a drift, which is from that solution.")
        found: dict[str, tuple[float, float]] = {}
        for index, track in self._comparison.plan.tracks.items():
            gaps = np.nan_to_num(self._comparison.phases[index].gaps, nan=np.inf, posinf=np.inf)
            for each in (a for a in track.shown if a.kind is Kind.STATE):
                worst = gaps[:, each.span].max(axis=1)
                own = float(worst.max()), float(track.round_time(track.grid.tau)[worst.argmax()])
                found[each.name] = max(own, found.get(each.name, own))
        return found

    def phase(self, phase: Any) -> Simulation:
        """The run of one phase, given by name or as the `Phase` itself."""
        names = {each.name: i for i, each in self._sampler.tracks.items()}
        if (name := key_of(phase)) not in names:
            raise unknown("phase", name, names)
        whole = [each.name for each in self._record.run.model.phases].index(name)
        plan = self._comparison.plan.only(whole) if self._comparison else None
        return Simulation(self._record, self._sampler.only(names[name]), plan)

    def __getitem__(self, name: Any) -> Any:
        run, (phase, *others) = self._record.run, self._record.run.model.phases
        if isinstance(name, str) and not (others or self._comparison or run.failure):
            for each in phase.quantities:  # a plant's state needs no interpolant
                if each.name == name and each.kind is Kind.STATE and not each.hidden:
                    values = np.concatenate(run.steps[0][1])[:, each.span]
                    return values if each.size > 1 else values[:, 0]
        return self(name)

    def plot(
        self, *what: Any, ax: Any = None, path: str | os.PathLike[str] | None = None
    ) -> Figure:
        """As `Solution.plot`. By default a replay is drawn over its solution, with the drift."""
        from ocp import plots

        if self._comparison and not what and ax is None:
            return plots.drift(self._comparison.plan, self._comparison.phases, path)
        return super().plot(*what, ax=ax, path=path)

    def _rows(self, t: Any) -> Sampler:
        return self._comparison.sampler if self._comparison and t is None else self._sampler

    def __str__(self) -> str:
        noun, when = self._record.independent.noun, self._record.when
        if self._comparison:
            worst = sorted(self._drifts().items(), key=lambda each: -each[1][0])[:MOST_LISTED]
            title = f"Simulation: the largest drift is {self.drift:.1e} of a state's range."
            rows = [(name, f"{gap:.1e}", when(t)) for name, (gap, t) in worst]
            table = aligned([("state", "drift", f"at {noun}"), *rows])
        else:
            title = self._record.name or "Simulation"
            title += f": {noun} {when(self._sampler.t0)} to {when(self._sampler.tf)}"
            title += f", objective {self.objective:.9g}" * bool(self.objective)
            table = aligned(summary.ranges(self._sampler))
        broken = [
            f"  It breaks {label} by {amount(each.amount)}"
            + ("." if each.t is None else f", at {noun} {when(each.t)}.")
            for label, each in list(self._record.run.violations.items())[:MOST_LISTED]
        ]
        return "\n".join([*map(plain, [title if self.success else self.message, *broken]), *table])

    def __repr__(self) -> str:
        about = (
            f"drift {self.drift:.1e}"
            if self._comparison
            else f"to {self._record.when(self._sampler.tf)}"
        )
        return f"<ocp.Simulation: {about}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def simulation_of(
    run: Run, independent: Independent, symbols: Symbols | None, plan: Sampler | None = None
) -> Simulation:
    """Wrap a run for the caller of a `simulate`, with a warning if it failed."""
    record = Simulated(run, independent)
    simulation = Simulation(record, Sampler(cast(Record, record), symbols), plan)
    if run.failure:
        warnings.warn(simulation.message, SolveWarning, stacklevel=3 if plan else 4)
    return simulation


def sampler_of(result: Readable) -> Sampler:
    """The reader of a result's phases, for the rest of the package."""
    return result._sampler


def seed_from(simulation: Simulation) -> Seed:
    """A simulation as the guess of a solve."""
    trajectory = simulation._record.run.trajectory
    return Seed(replace(trajectory, w=np.nan_to_num(trajectory.w)), None)
