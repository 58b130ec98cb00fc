"""Making, titling and handing over a figure. Matplotlib's global settings are left alone."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ocp.results.sampling import Sampler
from ocp.wording import plain
from solvers import Array, ModelError

Path = str | os.PathLike[str] | None

BLUE, ORANGE, GREEN, PURPLE, RED, GREY = (
    "#1f6fb2", "#d9661f", "#2a9160", "#7b52ab", "#c0272d", "#6b7280",
)  # fmt: skip
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, "#c9a21a", "#27a9c2", "#c2498f", GREY)
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name is never markup
LARGEST = 1e150  # Matplotlib's ticks overflow not far beyond
DPI = 150


class ShownOnce(Figure):
    """A notebook shows a cell's result and then pyplot's open figures. This is never both."""

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def new_figure(width: float, height: float) -> Figure:
    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=ShownOnce)


def style(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(plain(x), **LITERAL)
    axes.set_ylabel(plain(y), **LITERAL)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(color=GREY, labelsize="small")
    axes.grid(color=GREY, alpha=0.18, linewidth=0.6)
    axes.set_axisbelow(True)


def legend(axes: Axes, handles: Sequence[Artist], names: Sequence[str]) -> None:
    # The names go in afterwards, because Matplotlib may drop one that starts with an underscore.
    box = axes.legend(
        handles,
        ["-"] * len(names),
        fontsize="small",
        ncols=1 + len(names) // 5,
        handlelength=1.2,
        labelspacing=0.25,
        edgecolor="none",
        loc="best",
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=plain(name), **LITERAL)


def drawable(values: Array) -> Array:
    """Leave a gap where a failed solve has run away."""
    return np.where(np.abs(values) < LARGEST, values, np.nan)


def finish(figure: Figure, sampler: Sampler, path: Path, note: str = "") -> Figure:
    """Give the figure its title, which marks a failed solve, and save it if asked."""
    record = sampler.record
    names = [
        record.name,
        None if sampler.phase is None else sampler.tracks[sampler.phase].name,
    ]
    verdict = f"objective {record.objective:.7g}"
    if not record.status.success:
        verdict = f"NOT SOLVED ({record.status})"
    title = "  ·  ".join(filter(None, [*names, verdict, note]))
    figure.suptitle(plain(title), **LITERAL, **({} if record.status.success else {"color": RED}))
    if path is not None:
        try:
            _save(figure, path)
        finally:
            # With no screen to show it on, pyplot would keep the figure in memory for nothing.
            if pyplot.get_backend().lower() == "agg":
                pyplot.close(figure)
    return figure


def _save(figure: Figure, path: Any) -> None:
    if isinstance(path, str | os.PathLike):
        ending, known = os.path.splitext(path)[1], figure.canvas.get_supported_filetypes()
        if ending and ending[1:].lower() not in known:
            raise ModelError(f"A plot cannot be saved as {ending!r}. Use .png, .pdf or .svg.")
    figure.savefig(path, dpi=DPI)
