"""Classic benchmarks, each a script that solves and plots its problem.

`CLASSICS` lists them with their optima, which come from closed forms or from collocation refined
until the digits shown stopped changing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

import ocp


@dataclass(frozen=True)
class Classic:
    """A benchmark. Errors are judged relative to the optimum less `baseline`."""

    build: Callable[[], ocp.Problem]
    optimum: float
    baseline: float = 0.0

    def miss(self, objective: float) -> float:
        return abs(objective - self.optimum) / abs(self.optimum - self.baseline)


def _script(name: str, **options: float) -> Callable[[], ocp.Problem]:
    return lambda: import_module(f"{__name__}.{name}").build(**options)


CLASSICS = {
    "brachistochrone": Classic(_script("brachistochrone"), 1.801603122),
    "bryson_denham": Classic(_script("bryson_denham"), 4.0),
    "van_der_pol": Classic(_script("van_der_pol"), 2.86726105),
    "hypersensitive": Classic(_script("hypersensitive"), 3.362056905),
    "goddard": Classic(_script("goddard"), 1.0128369183, baseline=1.0),
    "orbit_raising": Classic(_script("orbit_raising"), 1.5252777),
    "shuttle": Classic(_script("shuttle"), 34.141184),
    "shuttle_heating": Classic(_script("shuttle", heating_limit=70), 30.6254738),
    "robot_arm": Classic(_script("robot_arm"), 9.140912),
    "hang_glider": Classic(_script("hang_glider"), 1247.9876),
    "cart_pole": Classic(_script("cart_pole"), 58.807667),
    "hanging_chain": Classic(_script("hanging_chain"), 5.068480111),
    "pendulum_dae": Classic(_script("pendulum_dae"), 12.873889),
    "time_to_climb": Classic(_script("time_to_climb"), 320.5058),
    "delta_iii": Classic(_script("delta_iii"), 7529.7123),
}
