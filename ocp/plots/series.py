"""Figures of curves against time, a panel for each."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from discretize import Kind
from ocp.plots import canvas
from ocp.plots.canvas import GREY, LITERAL, PALETTE, Path
from ocp.plots.curves import Curve, curve_of, declared, piece, positions
from ocp.results import duals
from ocp.results.sampling import Sampler
from ocp.results.simulation import Run
from ocp.wording import plain
from solvers import ModelError

COLOURS = {Kind.STATE: canvas.BLUE, Kind.CONTROL: canvas.ORANGE, Kind.ALGEBRAIC: canvas.GREEN}
MOST_PANELS = 24  # unless they are asked for by name
NEAR = 0.5  # of a curve's range: a bound further off is left out, or it would flatten the curve
FLAT = 1e-4  # of a curve's size: less variation than this is not magnified
MARGIN = 0.07
MOST_DOTS = 60  # to a phase


def against_time(sampler: Sampler, what: Sequence[Any], path: Path) -> Figure:
    """Plot the given names and expressions, or else all that varies in time."""
    wanted = [a for each in what for a in (each if isinstance(each, list | tuple) else [each])]
    if wanted:
        curves, note = [curve_of(sampler, each) for each in wanted], ""
    else:
        curves, note = _few(declared(sampler))
    return canvas.finish(_panels(sampler, curves), sampler, path, note)


def costates(sampler: Sampler, path: Path) -> Figure:
    """Plot the costates and, if the solution has its model, the Hamiltonian."""
    tracks = sampler.tracks
    times = {index: positions(track)[2] for index, track in tracks.items()}
    states, note = _few([each for each in declared(sampler) if each.kind is Kind.STATE])
    curves = []
    with np.errstate(all="ignore"):
        for state in states:
            pieces = {
                i: piece(times[i], duals.costate(sampler.only(i), state.name, times[i]))
                for i in state.pieces
                if any(q.name == state.name and q.kind is Kind.STATE for q in tracks[i].quantities)
            }
            entries = [f"{state.name}[{i}]" for i in range(state.size)]
            curves.append(Curve(f"costate of {state.name}", pieces, Kind.STATE, None, entries))
        if sampler.record.attempt is not None:
            pieces = {i: piece(t, duals.hamiltonian(sampler.only(i), t)) for i, t in times.items()}
            curves.append(Curve("Hamiltonian", pieces))
    return canvas.finish(_panels(sampler, curves), sampler, path, note)


def drift(sampler: Sampler, runs: dict[int, Run], path: Path) -> Figure:
    """Plot the states with the simulation as dots on them, and the drift between the two."""
    states, _ = _few([each for each in declared(sampler) if each.kind is Kind.STATE])
    gaps = {i: piece(run.t, run.gaps.max(axis=1, initial=0.0)) for i, run in runs.items()}
    figure = _panels(sampler, [*states, Curve("relative drift", gaps)])
    for axes, state in zip(figure.axes, states, strict=False):
        for index, run in runs.items():
            every = slice(None, None, ceil(run.t.size / MOST_DOTS))
            for each in sampler.tracks[index].quantities:
                if each.name == state.name:
                    dots = canvas.drawable(run.values[every, each.span])
                    axes.plot(run.t[every], dots, "o", color="black", markersize=2.2)
        axes.autoscale(axis="y")
    return canvas.finish(figure, sampler, path, "dots: simulation")


def _few(curves: list[Curve]) -> tuple[list[Curve], str]:
    """As many curves as fit in a figure, taken from both ends so that controls are among them."""
    if len(curves) <= MOST_PANELS:
        return curves, ""
    last = MOST_PANELS // 4
    return curves[: MOST_PANELS - last] + curves[-last:], f"{MOST_PANELS} of {len(curves)} names"


def _panels(sampler: Sampler, curves: list[Curve]) -> Figure:
    count = len(curves)
    if not count:
        raise ModelError("This solution has no states to plot.")
    columns = 1 if count <= 3 else 2 if count <= 8 else 3 if count <= 15 else 4
    rows = ceil(count / columns)
    figure = canvas.new_figure(max(7.0, 4.4 * columns), max(3.6, 0.7 + 1.85 * rows))
    panels: list[Axes] = []
    for i in range(count):
        panels.append(figure.add_subplot(rows, columns, i + 1, sharex=panels[0] if i else None))
    for i, (axes, curve) in enumerate(zip(panels, curves, strict=True)):
        lowest = i + columns >= count
        canvas.style(axes, "time" if lowest else "", curve.label)
        axes.tick_params(labelbottom=lowest)
        _mark_phases(axes, sampler, named=i < columns)
        _draw(figure, axes, curve)
        _frame(axes, curve)
    if -canvas.LARGEST < sampler.t0 < sampler.tf < canvas.LARGEST:
        pad = 0.01 * (sampler.tf - sampler.t0)
        panels[0].set_xlim(sampler.t0 - pad, sampler.tf + pad)
    figure.align_ylabels(panels)
    return figure


def _draw(figure: Figure, axes: Axes, curve: Curve) -> None:
    size = curve.size
    colours: Sequence[Any] = PALETTE
    if size == 1:
        colours = [COLOURS[curve.kind] if curve.kind else canvas.PURPLE]
    elif size > len(PALETTE):
        shades = ScalarMappable(Normalize(0, size - 1), "viridis")
        colours = list(shades.to_rgba(np.arange(size)))
        bar = figure.colorbar(shades, ax=axes, ticks=MaxNLocator(4, integer=True), pad=0.01)
        bar.set_label("entry", size="small")
        bar.ax.tick_params(labelsize="small")
    lines = {}
    for each in curve.pieces.values():
        for i, values in enumerate(each.values.T):
            width = 1.7 if size <= len(PALETTE) else 0.8
            (lines[i],) = axes.plot(each.t, values, color=colours[i], linewidth=width)
    if 1 < size <= len(PALETTE):
        names = curve.entries or [f"{curve.name}[{i}]" for i in range(size)]
        canvas.legend(axes, list(lines.values()), names)


def _frame(axes: Axes, curve: Curve) -> None:
    """Set the vertical range by the values, and draw the bounds that come near them."""
    values = np.concatenate([each.values.ravel() for each in curve.pieces.values()])
    values = values[np.isfinite(values)]
    if not values.size:
        return
    low, high = values.min(), values.max()
    size = max(abs(low), abs(high))
    if high - low <= FLAT * size:
        low, high = low - (0.05 * size or 1.0), high + (0.05 * size or 1.0)
    reach = NEAR * (high - low)
    shown = [low, high]
    for each in curve.pieces.values():
        near = [bound for bound in each.bounds if low - reach <= bound <= high + reach]
        if near:
            style = {"colors": GREY, "linestyles": "dashed", "linewidths": 1.0, "zorder": 1.5}
            axes.hlines(near, each.t[0], each.t[-1], label="bound", **style)  # type: ignore[arg-type]
        shown += near
    margin = MARGIN * (max(shown) - min(shown))
    axes.set_ylim(min(shown) - margin, max(shown) + margin)
    axes.ticklabel_format(axis="y", scilimits=(-4, 8), useOffset=False)
    axes.yaxis.get_offset_text().set_fontsize("small")


def _mark_phases(axes: Axes, sampler: Sampler, named: bool) -> None:
    tracks = list(sampler.tracks.values())
    if len(tracks) == 1:
        return
    for track in tracks[1::2]:
        axes.axvspan(track.t0, track.tf, color=GREY, alpha=0.08, linewidth=0)
    for time in {a for each in tracks for a in (each.t0, each.tf)} - {sampler.t0, sampler.tf}:
        axes.axvline(time, color=GREY, linewidth=0.6, alpha=0.6)
    if named:
        # A slant keeps the names of short phases apart.
        whole = sampler.tf - sampler.t0
        crowded = any(len(each.name) * whole > 50 * each.duration for each in tracks)
        for track in tracks:
            axes.annotate(
                plain(track.name),
                ((track.t0 + track.tf) / 2, 1.02),
                xycoords=("data", "axes fraction"),
                horizontalalignment="left" if crowded else "center",
                verticalalignment="bottom",
                rotation=35 if crowded else 0,
                rotation_mode="anchor",
                color=GREY,
                fontsize="small",
                **LITERAL,
            )
