"""One quantity against another."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from discretize import Kind
from ocp.plots import canvas
from ocp.plots.canvas import PALETTE, Path
from ocp.plots.curves import Curve, curve_of, declared
from ocp.results.sampling import Sampler
from solvers import Array, ModelError

ARROWS = 3  # to a phase
MOST_ELONGATED = 5.0  # a path in like units is drawn to scale, unless it is thinner than this


def phase_plane(sampler: Sampler, x: Any, y: Any, path: Path) -> Figure:
    """Plot `y` against `x`. What is not given is taken from the states, in their order."""
    across, up = _pair(sampler, x, y)
    shared = [index for index in across.pieces if index in up.pieces]
    if not shared:
        raise ModelError(f"No one phase has both {across.name!r} and {up.name!r}.")
    paths = [np.hstack([across.pieces[i].values, up.pieces[i].values]) for i in shared]
    points = np.vstack(paths)
    extent = np.ptp(np.nan_to_num(points), axis=0)
    figure = canvas.new_figure(6.4, 5.2)
    axes = figure.add_subplot()
    canvas.style(axes, across.label, up.label)
    handles, names = [], []
    for i, (index, each) in enumerate(zip(shared, paths, strict=True)):
        colour = PALETTE[i % len(PALETTE)]
        lines = axes.plot(*each.T, color=colour, linewidth=1.8)
        _arrows(axes, each, np.where(extent > 0, extent, 1.0), colour)
        if len(shared) > 1:
            handles += lines
            names.append(sampler.tracks[index].name)
    handles += axes.plot(*points[0], "o", color="black", markerfacecolor="white")
    handles += axes.plot(*points[-1], "s", color="black", markersize=5)
    canvas.legend(axes, handles, [*names, "start", "end"])
    if across.unit and across.unit == up.unit and extent.max() < MOST_ELONGATED * extent.min():
        axes.set_aspect("equal", adjustable="datalim")
    return canvas.finish(figure, sampler, path)


def _pair(sampler: Sampler, x: Any, y: Any) -> list[Curve]:
    given = [None if each is None else curve_of(sampler, each) for each in (x, y)]
    if given[0] and given[0].size == 2 and y is None:
        return _scalars(given[0])
    for each in given:
        if each and each.size > 1:
            raise ModelError(
                f"A phase plane needs scalars, but {each.name!r} has {each.size} entries. "
                "Give entries of its symbol, as in plot_phase_plane(x[0], x[1])."
            )
    taken = [each.name for each in given if each]
    spare = (
        entry
        for each in declared(sampler)
        if each.kind is not Kind.ALGEBRAIC
        for entry in _scalars(each)
        if entry.name not in taken
    )
    pair = [curve for each in given if (curve := each or next(spare, None))]
    if len(pair) < 2:
        raise ModelError("A phase plane needs two states or controls. Give it x and y.")
    return pair


def _scalars(curve: Curve) -> list[Curve]:
    if curve.size == 1:
        return [curve]
    return [
        replace(
            curve,
            name=curve.entries[i] if curve.entries else f"{curve.name}[{i}]",
            pieces={
                index: replace(each, values=each.values[:, i : i + 1])
                for index, each in curve.pieces.items()
                if i < each.values.shape[1]
            },
        )
        for i in range(curve.size)
    ]


def _arrows(axes: Axes, points: Array, extent: Array, colour: str) -> None:
    """Show the direction of time, at even distances along the path as it is drawn."""
    gone = np.nan_to_num(np.hypot(*(np.diff(points, axis=0) / extent).T)).cumsum()
    count = min(ARROWS, int(4 * gone[-1]))
    for i in gone.searchsorted(gone[-1] * (np.arange(count) + 0.5) / max(count, 1)):
        style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", points[i + 1], points[i], arrowprops=style, fontsize=15)
