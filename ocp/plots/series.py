"""Figures of curves against time, a panel for each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from discretize import Kind
from ocp.plots import canvas, panels
from ocp.plots.canvas import LITERAL, Path
from ocp.plots.curves import Curve, chosen, declared, outputs, piece, positions
from ocp.plots.panels import Line
from ocp.results import duals
from ocp.results.sampling import Sampler
from ocp.results.simulation import Compared
from ocp.wording import plain
from solvers import Array, ModelError

MOST_PANELS = 24  # unless they are asked for by name
MOST_DOTS = 60  # along a curve
NEGLIGIBLE = 1e-6  # of the largest costate, both as they are and times the sizes of their states
LEGEND_WIDTH = 1.4  # inches


def against_time(sampler: Sampler, what: Sequence[Any], ax: Any, path: Path) -> Figure:
    """Plot the given names and expressions, or else all that varies in time."""
    if curves := chosen(sampler, what):
        return _show(sampler, _apart(curves), "", ax, path)
    return _show(sampler, *_few(_apart([*outputs(sampler), *declared(sampler)])), ax, path)


def costates(sampler: Sampler, ax: Any, path: Path) -> Figure:
    """Plot the costates and, if the solution has its model, the Hamiltonian."""
    curves, states = [], declared(sampler, [Kind.STATE])
    with np.errstate(all="ignore"):
        for state in states:
            pieces = {
                i: piece(a.t, duals.costate(sampler.only(i), state.name, a.t))
                for i, a in state.pieces.items()
            }
            curves.append(replace(state, pieces=pieces, unit=None))
        curves, note = _few(_apart(_zeroed(curves, states)))
        curves = [replace(each, name=f"costate of {each.name}") for each in curves]
        if sampler.record.attempt is not None and not sampler.record.discrete:
            times = {index: positions(track)[2] for index, track in sampler.tracks.items()}
            pieces = {i: piece(t, duals.hamiltonian(sampler.only(i), t)) for i, t in times.items()}
            curves.append(Curve("Hamiltonian", pieces))
    return _show(sampler, curves, note, ax, path)


def _zeroed(costates: list[Curve], states: list[Curve]) -> list[Curve]:
    """Draw as zero the costates that are only round-off, which their axes would magnify."""

    def stacked(curve: Curve) -> Array:
        return np.vstack([each.values for each in curve.pieces.values()])

    peaks = [np.abs(stacked(each)).max(axis=0) for each in costates]
    worths = [a * np.abs(stacked(b)).max(axis=0) for a, b in zip(peaks, states, strict=True)]
    least = [NEGLIGIBLE * max((a.max() for a in each), default=0.0) for each in (peaks, worths)]
    curves = []
    for curve, peak, worth in zip(costates, peaks, worths, strict=True):
        real = ~((peak < least[0]) & (worth < least[1]))
        pieces = {i: replace(a, values=a.values * real) for i, a in curve.pieces.items()}
        curves.append(replace(curve, pieces=pieces))
    return curves


def drift(sampler: Sampler, runs: dict[int, Compared], path: Path) -> Figure:
    """Plot the states with the simulation as dots on them, and the drift between the two."""
    states, dots = declared(sampler, [Kind.STATE]), []
    for state in states:
        pieces = {}
        for index in state.pieces:
            run, span = runs[index], sampler.only(index).find(state.name)[index].span
            share = sampler.tracks[index].duration / (sampler.tf - sampler.t0 or 1.0)
            every = slice(None, None, ceil(run.t.size / max(2, MOST_DOTS * share)))
            pieces[index] = piece(run.t[every], run.values[every, span])
        dots.append(replace(state, pieces=pieces))
    gaps = {i: piece(run.t, run.gaps.max(axis=1, initial=0.0)) for i, run in runs.items()}
    drawn = panels.own_figure(sampler, [*_few(_apart(states))[0], Curve("relative drift", gaps)])
    for axes, curve in zip(drawn, _few(_apart(dots))[0], strict=False):
        for each in curve.placed(sampler).pieces.values():
            axes.plot(each.t, each.values, "o", color="black", markersize=2.2)
        axes.autoscale(axis="y")
    canvas.entitle(drawn[0], sampler, "dots: simulation")
    return canvas.finish(drawn[0], path)


def overlay(
    named: Sequence[tuple[str, Sampler]], what: Sequence[Any], ax: Any, path: Path
) -> Figure:
    """Plot several solutions over one another, a colour for each."""
    if len({each.clock.origin is None for _, each in named}) > 1:
        raise ModelError("Solutions with dates and without them cannot share an axis of time.")
    groups: dict[str, list[Line]] = {}
    for (name, sampler), colour in zip(named, panels.colours(len(named)), strict=True):
        solved = sampler.record.status.success
        for curve in chosen(sampler, what) or declared(sampler):
            for each in curve.placed(sampler).scalars():  # no colours are left for entries
                line = Line(each, name if solved else f"{name} (not solved)", colour, solved)
                groups.setdefault(each.label, []).append(line)
    labels, note = (list(groups), "") if what else _few(list(groups))
    time = canvas.time_label(named[0][1])
    if ax is None:
        drawn = panels.new_panels(labels, time, LEGEND_WIDTH)
    elif len(drawn := canvas.given_axes(ax, len(labels))) < len(labels):
        raise ModelError(f"To compare solutions, ax needs axes for each of {', '.join(labels)}.")
    handles = {}
    for axes, label in zip(drawn, labels, strict=True):
        lines = groups[label]
        canvas.show_dates(axes, named[0][1])
        for line, handle in zip(lines, panels.draw(axes, lines, ax is None), strict=True):
            handles[line.name, line.colour] = handle
        if ax is not None:
            canvas.label(axes, time, label)
    keys = list(handles)
    keys = [keys[i] for i in panels.sampled(len(keys))]
    entries = [handles[each] for each in keys], [name for name, _ in keys]
    if ax is None:
        figure = canvas.figure_of(drawn[0])
        canvas.legend(figure, *entries, loc="outside right center")
        titles = [*dict.fromkeys(each.record.name for _, each in named), note]
        figure.suptitle(plain("  ·  ".join(filter(None, titles))), **LITERAL)
    else:
        canvas.legend(drawn[0], *entries)
    return canvas.finish(drawn[0], path, own=ax is None)


def _show(sampler: Sampler, curves: list[Curve], note: str, ax: Any, path: Path) -> Figure:
    if not curves:
        raise ModelError("This solution has no states to plot.")
    if ax is not None:
        return canvas.finish(panels.users_axes(sampler, curves, ax)[0], path, own=False)
    first = panels.own_figure(sampler, curves)[0]
    canvas.entitle(first, sampler, note)
    return canvas.finish(first, path)


def _apart(curves: list[Curve]) -> list[Curve]:
    """Give the entries that have names of their own a panel each."""
    return [a for each in curves for a in (each.scalars() if each.apart else [each])]


def _few(items: list[Any]) -> tuple[list[Any], str]:
    """As many panels as fit in a figure, taken from both ends so that controls are among them."""
    if len(items) <= MOST_PANELS:
        return items, ""
    last = MOST_PANELS // 4
    return items[: MOST_PANELS - last] + items[-last:], f"{MOST_PANELS} of {len(items)} names"
