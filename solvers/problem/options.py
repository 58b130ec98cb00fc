"""The variants of the algorithms that a kind of problem may ask for."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """The defaults are those of Waechter and Biegler (2006), for a problem of unknown scale.

    Attributes
    ----------
    scaled_tolerances
        Apply the tolerances in the units of the NLP's `scaling` alone, and not in its own too.
    centred_start
        Start the multipliers of distant bounds on the central path, and push off a bound by a
        share of the variable's size rather than of the bound's value.
    stabilised
        Limit the steps by a trust radius and by damping, and regularise the multipliers.
    on_mesh
        The constraints are a recurrence: one conflict is spread over many rows, each variable's
        curvature is of order one, and the KKT matrix is nearly banded.
    """

    scaled_tolerances: bool = False
    centred_start: bool = False
    stabilised: bool = False
    on_mesh: bool = False


WELL_SCALED = Options(True, True, True)
ON_MESH = Options(True, True, True, on_mesh=True)
