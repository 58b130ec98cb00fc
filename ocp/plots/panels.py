"""Lay out and draw panels of lines against time, in a new figure or in the user's axes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from discretize import Kind
from ocp.plots import canvas
from ocp.plots.canvas import GREY, LITERAL, PALETTE, abscissa
from ocp.plots.curves import Curve
from ocp.results.sampling import Sampler
from ocp.wording import plain
from solvers import Array

COLOURS = {Kind.STATE: canvas.BLUE, Kind.CONTROL: canvas.ORANGE, Kind.ALGEBRAIC: canvas.GREEN}
SHADES = colormaps["viridis"]
NEAR = 0.5  # of a curve's range: a bound further off is left out, or it would flatten the curve
FLAT = 1e-4  # of a curve's size: less variation than this is not magnified
MARGIN = 0.07
MOST_RINGS = 120  # measurements of one curve
# In inches, along the top of a panel: a letter of a phase's name, and a whole name at a slant.
LETTER, SLANTED = 0.075, 0.19
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}


@dataclass(frozen=True)
class Line:
    """A scalar curve and its look. With no colour, it takes the next of its axes."""

    curve: Curve
    name: str
    colour: Any = None
    solved: bool = True


def colours(count: int) -> Sequence[Any]:
    """Distinct colours for a few lines, and a run of shades for many."""
    if count <= len(PALETTE):
        return PALETTE[:count]
    return [SHADES(each) for each in np.linspace(0, 1, count)]


def sampled(count: int) -> list[int]:
    """Which of so many lines a legend names: all, or evenly spaced ones of a run of shades."""
    return np.linspace(0, count - 1, min(count, len(PALETTE))).round().astype(int).tolist()


def new_panels(labels: Sequence[str], time: str, extra_width: float = 0.0) -> list[Axes]:
    """A figure with a panel for each label, all on one time axis."""
    count, columns = len(labels), _columns(len(labels))
    rows = ceil(count / columns)
    figure = canvas.new_figure(max(7.0, 4.4 * columns) + extra_width, max(3.6, 0.7 + 1.85 * rows))
    panels: list[Axes] = []
    for i, label in enumerate(labels):
        panels.append(figure.add_subplot(rows, columns, i + 1, sharex=panels[0] if i else None))
        lowest = i + columns >= count
        canvas.style(panels[i])
        canvas.label(panels[i], time if lowest else "", label)
        panels[i].tick_params(labelbottom=lowest)
        panels[i].margins(x=0.01)
    figure.align_ylabels(panels)
    return panels


def _columns(count: int) -> int:
    return 1 if count <= 3 else 2 if count <= 8 else 3 if count <= 15 else 4


def own_figure(sampler: Sampler, curves: Sequence[Curve]) -> list[Axes]:
    """Draw each curve of one solution in a panel of a new figure."""
    panels = new_panels([each.label for each in curves], canvas.time_label(sampler))
    for axes, curve in zip(panels, curves, strict=True):
        canvas.show_dates(axes, sampler)
        entries = curve.placed(sampler).scalars()
        own = COLOURS[curve.kind] if curve.kind else canvas.PURPLE
        shades = [own] if len(entries) == 1 else colours(len(entries))
        lines = [Line(a, a.name, colour) for a, colour in zip(entries, shades, strict=True)]
        _key(axes, draw(axes, lines, framed=True), lines)
        _mark_phases(axes, sampler)
    if -canvas.LARGEST < sampler.t0 < sampler.tf < canvas.LARGEST:
        pad = 0.01 * (sampler.tf - sampler.t0)
        if np.isfinite(ends := abscissa(sampler, [sampler.t0 - pad, sampler.tf + pad])).all():
            panels[0].set_xlim(*ends)
        columns, margins = _columns(len(panels)), 1.7 if any(a.size > 1 for a in curves) else 1.0
        for axes in panels[:columns] if len(sampler.tracks) > 1 else ():
            _name_phases(axes, sampler, canvas.figure_of(axes).get_figwidth() / columns - margins)
    return panels


def users_axes(sampler: Sampler, curves: Sequence[Curve], ax: Any) -> list[Axes]:
    """The same in the user's axes. These keep their style, their colours and what they hold."""
    panels = canvas.given_axes(ax, len(curves))
    groups = [curves] if len(panels) == 1 else [[each] for each in curves]
    for axes, group in zip(panels, groups, strict=True):
        lines = [Line(a, a.label) for curve in group for a in curve.placed(sampler).scalars()]
        canvas.show_dates(axes, sampler)
        handles = draw(axes, lines, framed=False)
        canvas.label(axes, canvas.time_label(sampler), group[0].label if len(group) == 1 else "")
        if 1 < len(lines) <= len(PALETTE):
            canvas.legend(axes, handles, [each.name for each in lines])
    canvas.mark_failure(panels[0], sampler)
    return panels


def draw(axes: Axes, lines: Sequence[Line], framed: bool) -> list[Line2D]:
    """Draw lines with the bounds that come near them. If `framed`, set the vertical range."""
    handles = []
    for line in lines:
        look = {"color": line.colour, "linewidth": 1.7 if len(lines) <= len(PALETTE) else 0.9}
        look |= {"linestyle": "-" if line.solved else ":", "label": plain(line.name)}
        for each in line.curve.pieces.values():
            (handle,) = axes.plot(each.t, each.values[:, 0], **look)
            look |= {"color": handle.get_color(), "label": None}
            for _, data in each.measured:
                _dots(axes, data, handle.get_color())
        handles.append(handle)
    # A failed solve may have run away, and must not flatten the others.
    judged = [each for each in lines if each.solved] or lines
    pieces = [each for line in judged for each in line.curve.pieces.values()]
    dots = [data[:, 1] for each in pieces for _, data in each.measured]
    values = np.concatenate([*(each.values.ravel() for each in pieces), *dots])
    if not (values := values[np.isfinite(values)]).size:
        return handles
    low, high = values.min(), values.max()
    size = max(abs(low), abs(high))
    if high - low <= FLAT * size:
        low, high = low - (0.05 * size or 1.0), high + (0.05 * size or 1.0)
    drawn = [replace(a, colour=b.get_color()) for a, b in zip(lines, handles, strict=True)]
    reach = NEAR * (high - low)
    near = low - reach, high + reach
    shown = [low, high, *_bounds(axes, drawn, *near), *_limits(axes, drawn, *near)]
    if framed:
        margin = MARGIN * (max(shown) - min(shown))
        axes.set_ylim(min(shown) - margin, max(shown) + margin)
        axes.ticklabel_format(axis="y", scilimits=(-4, 8), useOffset=False)
        axes.yaxis.get_offset_text().set_fontsize("small")
    return handles


def _dots(axes: Axes, data: Array, colour: Any) -> None:
    """Draw measurements: a few as rings with error bars, and many as a cloud behind the line."""
    t, values, sigma = data.T
    if t.size > MOST_RINGS:
        alpha = max(0.12, min(0.6, 16 / t.size**0.5))
        axes.plot(t, values, ".", color=colour, markersize=4, alpha=alpha, mew=0, zorder=1.6)
        return
    axes.plot(t, values, "o", color=colour, markersize=4, mfc="white", mew=1.1, zorder=2.5)
    if np.isfinite(sigma).all():
        axes.vlines(t, values - sigma, values + sigma, colors=[colour], linewidths=0.9, zorder=2.4)


def _bounds(axes: Axes, lines: Sequence[Line], low: float, high: float) -> list[float]:
    """Draw the bounds between two levels: in their line's colour, or grey if lines share one."""
    owners: dict[tuple[int, float], list[tuple[Any, float, float]]] = {}
    for line in lines:
        for index, each in line.curve.pieces.items():
            for level in {a for a in each.bounds.ravel().tolist() if low <= a <= high}:
                owners.setdefault((index, level), []).append((line.colour, each.t[0], each.t[-1]))
    for (_, level), found in sorted(owners.items()):
        shades, starts, stops = zip(*found, strict=True)
        look: Any = {"colors": [shades[0] if len(found) == 1 else GREY], "linestyles": "dashed"}
        axes.hlines(level, min(starts), max(stops), linewidths=0.9, alpha=0.8, zorder=1.5, **look)
    return [level for _, level in owners]


def _limits(axes: Axes, lines: Sequence[Line], low: float, high: float) -> list[float]:
    """Likewise for the limits that vary. Return the extremes of their parts between the levels."""
    extremes = []
    for line in lines:
        for each in line.curve.pieces.values():
            for _, limit in each.limits:
                if (near := limit[(low <= limit) & (limit <= high)]).size:
                    look: Any = {"colors": [line.colour], "linewidths": 0.9, "linestyles": "dashed"}
                    dashes = LineCollection([np.c_[each.t, limit]], alpha=0.8, zorder=1.5, **look)
                    axes.add_collection(dashes, autolim=False)
                    axes.update_datalim([(each.t[0], near.min()), (each.t[0], near.max())])
                    extremes += [near.min(), near.max()]
    return extremes


def _key(axes: Axes, handles: Sequence[Line2D], lines: Sequence[Line]) -> None:
    """Tell the entries of a vector apart, beside the panel so that nothing is covered."""
    if len(lines) > len(PALETTE):
        shades = ScalarMappable(Normalize(0, len(lines) - 1), SHADES)
        inset = axes.inset_axes((1.02, 0, 0.025, 1))
        bar = axes.figure.colorbar(shades, cax=inset, ticks=MaxNLocator(4, integer=True))
        bar.set_label("entry", size="small")
        bar.ax.tick_params(labelsize="small")
    elif len(lines) > 1:
        canvas.legend(axes, handles, [each.name for each in lines], **BESIDE)


def _mark_phases(axes: Axes, sampler: Sampler) -> None:
    tracks = list(sampler.tracks.values())
    for track in tracks[1::2]:
        axes.axvspan(*abscissa(sampler, [track.t0, track.tf]), color=GREY, alpha=0.08, linewidth=0)
    for time in {a for each in tracks for a in (each.t0, each.tf)} - {sampler.t0, sampler.tf}:
        axes.axvline(abscissa(sampler, time), color=GREY, linewidth=0.6, alpha=0.4)


def _name_phases(axes: Axes, sampler: Sampler, inches: float) -> None:
    """Name the phases above a panel: level if all fit, else at a slant, as many as do."""
    names = sorted(((a.t0 + a.tf) / 2, plain(a.name)) for a in sampler.tracks.values())
    scale = inches / (sampler.tf - sampler.t0)
    level = all(
        (b[0] - a[0]) * scale >= LETTER * (1 + (len(a[1]) + len(b[1])) / 2)
        for a, b in pairwise(names)
    )
    last = -np.inf
    for middle, name in names:
        if level or (middle - last) * scale >= SLANTED:
            last = middle
            axes.annotate(
                name,
                (abscissa(sampler, middle), 1.02),
                xycoords=("data", "axes fraction"),
                horizontalalignment="center" if level else "left",
                verticalalignment="bottom",
                rotation=0 if level else 45,
                rotation_mode="anchor",
                color=GREY,
                fontsize="small",
                **LITERAL,
            )
