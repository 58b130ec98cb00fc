"""The figures of a solution. Importing this package imports Matplotlib."""

from ocp.plots.meshes import refinement
from ocp.plots.plane import phase_plane
from ocp.plots.series import against_time, costates, drift, overlay

__all__ = ["against_time", "costates", "drift", "overlay", "phase_plane", "refinement"]
