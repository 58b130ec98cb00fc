"""The meshes of a solve, and how their error fell."""

from __future__ import annotations

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ocp.plots import canvas
from ocp.plots.canvas import Path
from ocp.results.sampling import Sampler

SMALLEST_ERROR = 1e-16
DECADES = 3  # of colour below the best mesh's error
HALF_HEIGHT = 0.36  # of a mesh's row


def refinement(sampler: Sampler, path: Path) -> Figure:
    """A row for each mesh: its intervals coloured by their errors, and beside it its own error."""
    history = sampler.record.history
    steps = np.arange(1, len(history) + 1)
    errors = np.maximum([each.error for each in history], SMALLEST_ERROR)
    shades = ScalarMappable(LogNorm(errors.min() / 10**DECADES, errors.max(), clip=True), "YlOrRd")
    figure = canvas.new_figure(10, min(9.0, 2.4 + 0.34 * len(history)))
    meshes, totals = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    for axes, labels in (meshes, (canvas.time_label(sampler), "mesh")), (totals, ("error", "")):
        canvas.style(axes)
        canvas.label(axes, *labels)
    meshes.grid(False)
    canvas.show_dates(meshes, sampler)
    for step, mesh in zip(steps, history, strict=True):
        row = step - HALF_HEIGHT, step + HALF_HEIGHT
        for index in sampler.tracks:
            edges = canvas.abscissa(sampler, mesh.edges[index])
            edges = np.nan_to_num(edges).clip(-canvas.LARGEST, canvas.LARGEST)
            values = np.maximum(mesh.errors[index], SMALLEST_ERROR)[None]
            meshes.pcolormesh(edges, row, values, norm=shades.norm, cmap=shades.cmap)
            # On a fine mesh the edges keep to the foot of the row, so as not to hide the colours.
            meshes.vlines(edges, step + 0.1, row[1], colors="black", linewidths=0.5)
        failed = "" if mesh.status.success else f", {mesh.status}"
        totals.annotate(
            f"{mesh.size:,} intervals{failed}",
            (1.04, step),
            xycoords=("axes fraction", "data"),
            verticalalignment="center",
            fontsize="small",
            color=canvas.RED if failed else canvas.GREY,
        )
    totals.semilogx(errors, steps, "o-", color=canvas.BLUE, markersize=4)
    totals.set_xlim(errors.min() / 10, errors.max() * 10)
    meshes.set_ylim(len(history) + 0.6, 0.4)
    meshes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    bar = figure.colorbar(shades, ax=meshes, pad=0.02, label="error of an interval")
    bar.ax.tick_params(labelsize="small")
    canvas.entitle(meshes, sampler)
    return canvas.finish(meshes, path)
