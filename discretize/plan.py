"""The order of the NLP's variables and constraints.

x = [ y at each node of each phase | w ]
g = [ defects, path functions and ties of each phase | integrals | point functions ]
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from discretize.grid import Grid
from discretize.layout import Layout
from discretize.model import Model
from solvers.nlp import ModelError

MOST_VARIABLES = 20_000_000


class Plan:
    """Where everything stands in x and g.

    Attributes
    ----------
    statics, ends
        The columns of w and of e.
    integrals, points
        The rows that define each phase's integrals, and those of the point functions.
    """

    def __init__(self, model: Model, grids: Sequence[Grid]) -> None:
        size = sum(grid.size * phase.ny for grid, phase in zip(grids, model.phases, strict=True))
        if size > MOST_VARIABLES:
            raise ModelError(
                f"This mesh gives {size:,} variables, beyond the limit of {MOST_VARIABLES:,}. "
                "Use fewer intervals."
            )
        self.model, self.grids = model, tuple(grids)
        self.layouts: list[Layout] = []
        column = row = 0
        for index, grid in enumerate(grids):
            self.layouts.append(Layout(model, index, grid, column, row))
            column, row = self.layouts[-1].stop
        self.statics = column + np.arange(model.nw)
        self.ends = np.concatenate([each.columns[[0, -1]].ravel() for each in self.layouts])
        self.integrals = []
        for phase in model.phases:
            self.integrals.append(row + np.arange(phase.integrals.size))
            row += phase.integrals.size
        self.points = row + np.arange(model.ends.widths[1])
        self.n, self.m = column + model.nw, row + self.points.size

    def __reduce__(self) -> tuple[type[Plan], tuple[Model, tuple[Grid, ...]]]:
        return Plan, (self.model, self.grids)
