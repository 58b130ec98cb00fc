"""The model's functions, with the points at which a transcription evaluates them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from discretize import Attempt, Model, PhaseLayout
from ocp.diagnosis.graph import Graph
from ocp.diagnosis.places import scalars
from solvers import Array, Indices, Mask

MOST_VALUES = 5_000_000  # of nodes times points, when a whole trajectory is inspected


@dataclass(frozen=True)
class Site:
    """One function at many points.

    Attributes
    ----------
    labels
        What messages call each output.
    points
        The inputs: the first, and any time, have a row for each point, and the others are shared.
    used
        By point and output, whether the transcription needs it.
    inner
        Whether the points are RK4's inner stages.
    """

    graph: Graph
    labels: list[str]
    points: list[Array]
    times: Array | None
    used: Mask
    inner: bool = False

    def at(self, rows: Indices) -> Site:
        points = [each[rows] if each.ndim == 2 else each for each in self.points]
        times = None if self.times is None else self.times[rows]
        return replace(self, points=points, times=times, used=self.used[rows])

    def thinned(self) -> Site:
        """Evenly fewer points, if the values of all the nodes would take too much memory."""
        count = self.used.shape[0]
        return self.at(np.arange(0, count, 1 + count * len(self.graph.nodes) // MOST_VALUES))


def sites(attempt: Attempt, x: Array) -> Iterator[tuple[Site, Indices]]:
    """Each site at `x`, with the columns of x that make up its first input."""
    layout, p = attempt.layout, attempt.limits.p
    model, w = layout.model, x[layout.statics]
    for part, (t0, tf) in zip(layout.phases, model.span(w, p), strict=True):
        grid, phase = part.grid, part.phase
        graph, labels = _of_phase(model, part)
        times = t0 + grid.tau * (tf - t0)
        used = np.zeros((grid.size, len(labels)), dtype=bool)
        first_path = len(labels) - phase.ng
        used[grid.stages, :first_path] = True
        used[:, first_path:] = ~np.isin(part.path, part.skipped())
        site = Site(graph, labels, [x[part.columns], times[:, None], w, p], times, used)
        yield site, part.columns
        if inner := grid.scheme.substeps[1:]:
            start = site.at(np.arange(grid.intervals))
            used = start.used & (np.arange(len(labels)) < first_path)
            y, t, h = start.points[0], start.points[1], np.diff(times)[:, None]
            points = start.points
            for share, _ in inner:
                stage = y.copy()
                stage[:, : phase.nx] += share * h * phase.point(*points)[0]
                points = [stage, t + share * h, w, p]
                yield Site(graph, labels, points, points[1][:, 0], used, True), part.columns[:-1]
    graph = model.cached("graph of the ends", lambda: _graph(model.ends.function))
    labels = ["the objective", *_labels(model, model.point_slots)]
    used = np.ones((1, len(labels)), dtype=bool)
    yield Site(graph, labels, [x[layout.ends][None], w, p], None, used), layout.ends[None]


def callbacks(model: Model) -> list[str]:
    """The names of the model's functions that are written in Python, as a `casadi.Callback`."""
    programs = [model.ends, model.times, model.numbers, *(each.point for each in model.phases)]
    called = [each for program in programs for each in program.function.find_functions()]
    return sorted({each.name() for each in called if each.class_name() == "CallbackInternal"})


def _of_phase(model: Model, part: PhaseLayout) -> tuple[Graph, list[str]]:
    def build() -> tuple[Graph, list[str]]:
        phase, statics = part.phase, scalars(model.statics)
        labels = [f"the rate of {name}" for name, _ in scalars(phase.quantities, phase.name)]
        labels[phase.nx :] = ["the integrand of the objective"]
        labels += [f"the integrand of {statics[i][0]}" for i in phase.integrals]
        return _graph(phase.point.function), labels + _labels(model, phase.slots.path)

    return model.cached(("graph", part.index), build)


def _graph(function: ca.Function) -> Graph:
    inputs = function.sx_in()  # the user's own symbols, which carry their names
    return Graph(inputs, ca.vertcat(*function.call(inputs)))


def _labels(model: Model, slots: slice) -> list[str]:
    labels = {each.slot: each.label for each in model.conditions}
    return [labels[slot] for slot in range(slots.start, slots.stop)]
