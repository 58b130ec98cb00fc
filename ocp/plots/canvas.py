"""Making, titling and handing over a figure. Matplotlib's global settings are left alone."""

from __future__ import annotations

import os
from collections.abc import Sequence
from datetime import UTC
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import dates, pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.results.sampling import Sampler
from ocp.results.simulation import Simulated
from ocp.wording import counted, plain
from solvers import Array, ModelError

Path = str | os.PathLike[str] | None

BLUE, ORANGE, GREEN, PURPLE, RED, GREY = (
    "#1f6fb2", "#d9661f", "#2a9160", "#7b52ab", "#c0272d", "#6b7280",
)  # fmt: skip
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, "#c9a21a", "#27a9c2", "#c2498f", GREY)
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name is never markup
LARGEST = 1e150  # Matplotlib's ticks overflow not far beyond
LONGEST_LABEL = 26  # characters in a line, beside a panel
DPI = 150


class ShownOnce(Figure):
    """A notebook shows a cell's result and then pyplot's open figures. This is never both."""

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def new_figure(width: float, height: float) -> Figure:
    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=ShownOnce)


def given_axes(ax: Any, count: int) -> list[Axes]:
    """The user's own axes: one for each of `count` panels, or one for them all."""
    found = np.ravel(np.array(ax, dtype=object)).tolist()
    if not all(isinstance(each, Axes) for each in found):
        raise ModelError(f"ax must be Matplotlib axes, or a list of them, not {ax!r}.")
    if len(found) not in (1, count):
        raise ModelError(
            f"ax has {len(found)} axes, but this plot has {counted(count, 'panel')}. Give one for "
            "each, or one for all."
        )
    return found


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def time_label(sampler: Sampler) -> str:
    clock = sampler.clock
    return with_unit(sampler.record.independent.noun, clock.zone if clock.origin else clock.unit)


def abscissa(sampler: Sampler, t: Any) -> Any:
    """Where times lie on the horizontal axis. Matplotlib has its own count of dates."""
    if sampler.clock.origin is None:
        return t
    return dates.date2num(sampler.clock.instants(t)).reshape(np.shape(t))[()]


def show_dates(axes: Axes, sampler: Sampler) -> None:
    """Put dates along the horizontal axis, if the problem has them and the axis has none yet."""
    origin = sampler.clock.origin
    if origin is not None and not isinstance(axes.xaxis.get_major_locator(), dates.DateLocator):
        zone = origin.tzinfo or UTC
        axes.xaxis_date(zone)
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(zone, minticks=3, maxticks=8))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    if origin is not None:
        axes.xaxis.get_offset_text().set_fontsize("small")


def label(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(plain(x), **LITERAL)
    axes.set_ylabel(fill(plain(y), LONGEST_LABEL, break_long_words=False), **LITERAL)


def style(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelsize="small")
    axes.grid(color=GREY, alpha=0.18, linewidth=0.6)
    axes.set_axisbelow(True)


def legend(
    owner: Axes | Figure, handles: Sequence[Artist], names: Sequence[str], **place: Any
) -> None:
    # The names go in afterwards, because Matplotlib may drop one that starts with an underscore.
    look: Any = {"fontsize": "small", "handlelength": 1.4, "labelspacing": 0.25}
    box = owner.legend(handles, ["-"] * len(names), edgecolor="none", **look, **place)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=plain(name), **LITERAL)


def drawable(values: Array) -> Array:
    """Leave a gap where a failed solve has run away."""
    return np.where(np.abs(values) < LARGEST, values, np.nan)


def figure_of(axes: Any) -> Figure:
    return axes.figure.figure  # the axes may be in a subfigure


def verdict(sampler: Sampler) -> str:
    record = sampler.record
    solved = record.status.success
    if isinstance(record, Simulated):
        return "simulation" if solved else f"SIMULATION STOPPED at {record.when(sampler.tf)}"
    return f"objective {record.objective:.7g}" if solved else f"NOT SOLVED ({record.status})"


def entitle(axes: Axes, sampler: Sampler, note: str = "") -> None:
    """Give the whole figure its title, in red if the solve failed."""
    phase = None if sampler.phase is None else sampler.tracks[sampler.phase].name
    title = "  ·  ".join(filter(None, [sampler.record.name, phase, verdict(sampler), note]))
    colour = {} if sampler.record.status.success else {"color": RED}
    figure_of(axes).suptitle(plain(title), **LITERAL, **colour)


def mark_failure(axes: Axes, sampler: Sampler) -> None:
    """In the user's own axes, whose title is theirs, a failed solve must still show."""
    if not sampler.record.status.success:
        axes.set_title(verdict(sampler), loc="right", color=RED, fontsize="small")


def finish(axes: Axes, path: Path, own: bool = True) -> Figure:
    """Return the figure that holds the axes, saved if asked. It is `own` unless the user's."""
    figure = figure_of(axes)
    if path is not None:
        try:
            _save(figure, path)
        finally:
            # With no screen to show it on, pyplot would keep the figure in memory for nothing.
            if own and pyplot.get_backend().lower() == "agg":
                pyplot.close(figure)
    return figure


def _save(figure: Figure, path: Any) -> None:
    if isinstance(path, str | os.PathLike):
        ending, known = os.path.splitext(path)[1], figure.canvas.get_supported_filetypes()
        if ending and ending[1:].lower() not in known:
            raise ModelError(f"A plot cannot be saved as {ending!r}. Use .png, .pdf or .svg.")
    figure.savefig(path, dpi=DPI)
