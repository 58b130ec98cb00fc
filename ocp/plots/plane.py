"""One quantity against another."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from discretize import Kind
from ocp.plots import canvas
from ocp.plots.canvas import Path
from ocp.plots.curves import Curve, chosen, curve_of, declared
from ocp.plots.panels import BESIDE, colours, sampled
from ocp.results.sampling import Sampler
from ocp.wording import plain
from solvers import Array, ModelError

ARROWS = 3  # to a phase
MOST_ELONGATED = 5.0  # a path in like units is drawn to scale, unless it is thinner than this


def phase_plane(sampler: Sampler, x: Any, y: Any, ax: Any, path: Path) -> Figure:
    """Plot `y` against `x`. What is not given is taken from the states, in their order."""
    across, up = _pair(sampler, x, y)
    shared = [index for index in across.pieces if index in up.pieces]
    if not shared:
        raise ModelError(f"No one phase has both {across.name!r} and {up.name!r}.")
    paths = [np.hstack([across.pieces[i].values, up.pieces[i].values]) for i in shared]
    points = np.vstack(paths)
    extent = np.ptp(np.nan_to_num(points), axis=0)
    own = ax is None
    axes = canvas.new_figure(6.4, 5.2).add_subplot() if own else canvas.given_axes(ax, 1)[0]
    canvas.label(axes, across.label, up.label)
    handles, colour = [], None  # in the user's axes, the next of their colours serves all phases
    for each, shade in zip(paths, colours(len(paths)), strict=True):
        handles += axes.plot(*each.T, color=shade if own else colour, linewidth=1.8)
        colour = handles[-1].get_color()
        _arrows(axes, each, np.where(extent > 0, extent, 1.0), colour)
    ends = axes.plot(*points[0], "o", color="black", markerfacecolor="white")
    ends += axes.plot(*points[-1], "s", color="black", markersize=5)
    if not own:
        handles[0].set_label(plain(sampler.record.name or up.name))
        canvas.mark_failure(axes, sampler)
        return canvas.finish(axes, path, own)
    named = sampled(len(shared)) if len(shared) > 1 else []
    names = [*(sampler.tracks[shared[i]].name for i in named), "start", "end"]
    canvas.legend(axes, [*(handles[i] for i in named), *ends], names, **(BESIDE if named else {}))
    if across.unit and across.unit == up.unit and extent.max() < MOST_ELONGATED * extent.min():
        axes.set_aspect("equal", adjustable="datalim")
    canvas.style(axes)
    canvas.entitle(axes, sampler)
    return canvas.finish(axes, path)


def _pair(sampler: Sampler, x: Any, y: Any) -> list[Curve]:
    given = [None if each is None else _single(sampler, each) for each in (x, y)]
    if given[0] and given[0].size == 2 and y is None:
        return given[0].scalars()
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
        for entry in each.scalars()
        if entry.name not in taken
    )
    pair = [curve for each in given if (curve := each or next(spare, None))]
    if len(pair) < 2:
        raise ModelError("A phase plane needs two states or controls. Give it x and y.")
    return pair


def _single(sampler: Sampler, what: Any) -> Curve:
    curves = chosen(sampler, [what]) if isinstance(what, Mapping) else [curve_of(sampler, what)]
    if len(curves) != 1:
        raise ModelError(f"An axis of a phase plane takes a dict of one entry, not {len(curves)}.")
    return curves[0]


def _arrows(axes: Axes, points: Array, extent: Array, colour: Any) -> None:
    """Show the direction of time, at even distances along the path as it is drawn."""
    gone = np.nan_to_num(np.hypot(*(np.diff(points, axis=0) / extent).T)).cumsum()
    count = min(ARROWS, int(4 * gone[-1]))
    for i in gone.searchsorted(gone[-1] * (np.arange(count) + 0.5) / max(count, 1)):
        style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", points[i + 1], points[i], arrowprops=style, fontsize=15)
