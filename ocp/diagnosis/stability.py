"""The warning that an explicit method is unstable on a model."""

from __future__ import annotations

from discretize import Model, Trajectory, instability
from ocp.wording import amount


def unstable(model: Model, trajectory: Trajectory, substeps: int | None = None) -> str:
    """What is wrong and how to cure it, if anything is. `substeps` are those of a controller."""
    if (found := instability(model, trajectory)) is None:
        return ""
    grid = trajectory.tracks[found.phase].grid
    name = [label for each in model.phases[found.phase].quantities for label in each.labels]
    factor = max(2, round(min(found.rate * found.step, 1e9)))
    finer = f"substeps={substeps * factor}" if substeps else f"{grid.intervals * factor} intervals"
    return (
        f"The method {grid.scheme.name!r} is unstable on this model, so its answers cannot be "
        f"trusted: {name[found.state]} moves on a time scale of {amount(1 / found.rate, digits=2)}"
        f", and a step is {amount(found.step)} long. Use method='radau', or about {finer}."
    )
