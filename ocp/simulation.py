"""What `Solution.simulate` returns."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from discretize import Kind
from ocp.results.sampling import Sampler, entry_names
from ocp.results.simulation import Run
from ocp.wording import aligned, amount, plain
from solvers import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LISTED = 10


class Simulation:
    """Returned by `Solution.simulate`. ``simulation["x"]`` compares with ``solution["x"]``.

    Attributes
    ----------
    t
        The times of the solution's nodes.
    drifts
        By state, the largest distance from the solution, relative to the state's range.
    drift
        The largest of them; infinite if the integration failed.
    success, message
        Whether every phase was integrated to its end, and if not, where it stopped.
    """

    def __init__(self, sampler: Sampler, runs: dict[int, Run]) -> None:
        self._sampler, self._runs = sampler, runs
        self.t = sampler.t
        self.drifts: dict[str, float] = {}
        self._when: dict[str, float] = {}
        for index, run in runs.items():
            gaps = np.where(np.isnan(run.gaps), np.inf, run.gaps)
            for each in sampler.tracks[index].shown:
                if each.kind is Kind.STATE:
                    worst = gaps[:, each.span].max(axis=1)
                    if worst.max() >= self.drifts.get(each.name, 0.0):
                        self.drifts[each.name] = float(worst.max())
                        self._when[each.name] = float(run.t[worst.argmax()])
        self.drift = max(self.drifts.values(), default=0.0)
        stops = [run.failure for run in runs.values() if run.failure is not None]
        self.success = not stops
        self.message = "The dynamics were integrated to the end."
        if stops:
            name, unit = sampler.record.independent
            self.message = (
                f"The simulation stopped at {name} = {amount(stops[0], unit, 6)}: under these "
                "controls the dynamics blow up, chatter or become undefined there."
            )

    def __getitem__(self, name: Any) -> Array:
        """The simulated values at the nodes, time first."""
        if names := entry_names(name):
            return np.column_stack([self[each] for each in names])
        found = self._sampler.find(name)
        values = np.concatenate([self._runs[i].values[:, q.span] for i, q in found.items()])
        return values[:, 0] if values.shape[1] == 1 else values

    def plot(self, *, path: str | os.PathLike[str] | None = None) -> Figure:
        """Plot the simulation over the solution, and the drift between them."""
        from ocp import plots

        return plots.drift(self._sampler, self._runs, path)

    def __str__(self) -> str:
        worst = sorted(self.drifts, key=lambda name: -self.drifts[name])[:MOST_LISTED]
        rows = [(a, f"{self.drifts[a]:.1e}", amount(self._when[a])) for a in worst]
        title = f"Simulation: the largest drift is {self.drift:.1e} of a state's range."
        table = aligned([("state", "drift", f"at {self._sampler.record.independent.noun}"), *rows])
        return "\n".join([title if self.success else plain(self.message), *table])

    def __repr__(self) -> str:
        return f"<ocp.Simulation: drift {self.drift:.1e}>"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
