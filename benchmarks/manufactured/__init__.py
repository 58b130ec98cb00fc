"""Convex optimal-control problems with known answers, by the method of manufactured solutions.

    case = generate(seed)
    solution = case.problem().solve(**case.options)
    case.misses(solution)  # each error over its allowance: after a success, none may exceed 1

A case is made in four steps, the first three in units where everything is of order one.

- `recipe` draws the kind of problem.
- `model` chooses a solution, and derives dynamics, costs and limits for which it meets
  Pontryagin's conditions. For a convex problem those conditions are sufficient.
- `extremal` follows that solution over the horizon, and `ends` derives the end conditions.
- `case` states the problem in awkward units, and judges an answer to it.
"""

import numpy as np

from benchmarks.manufactured.case import Case, draw_case
from benchmarks.manufactured.ends import derive_ends
from benchmarks.manufactured.extremal import Degenerate, Extremal
from benchmarks.manufactured.model import derive_model
from benchmarks.manufactured.recipe import draw_recipe

__all__ = ["Case", "generate"]

# Keeping a recipe through several degenerate draws stops the easy kinds from crowding out the rest.
DRAWS_PER_RECIPE = 30


def generate(seed: int) -> Case:
    """The case of a seed. It is always the same, and no solver has a part in making it."""
    rng = np.random.default_rng(seed)
    while True:
        recipe = draw_recipe(rng)
        for _ in range(DRAWS_PER_RECIPE):
            try:
                extremal = Extremal(derive_model(recipe, rng))
            except Degenerate:
                continue
            return draw_case(recipe, extremal, derive_ends(extremal, rng), rng)
