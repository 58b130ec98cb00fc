"""IPOPT and Fatrop, as CasADi ships them, on RK4 multiple shooting.

They get their best formulation: one step function mapped over the intervals, variables and
constraints in stage order, and bounds passed as bounds.
"""

import contextlib
import tempfile

import casadi as ca
import numpy as np

from benchmarks.speed_models import Transfer

WARM_IPOPT = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}
WARM_FATROP = {"mu_init": 1e-6, "bound_push": 1e-6}  # CasADi passes it no multipliers


def _step(model: Transfer, h: float) -> ca.Function:
    x, u = ca.SX.sym("x", model.start.size), ca.SX.sym("u", model.controls)
    slope, change, cost = 0, 0, 0
    for advance, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
        stage = x + advance * h * slope
        slope = model.rates(stage, u)
        change, cost = change + weight * slope, cost + weight * model.cost(stage, u)
    return ca.Function("step", [x, u], [x + h / 6 * change, h / 6 * cost], {"cse": True})


class Peer:
    """Builds `solver` for the model when it is made; `compiled` needs a C compiler."""

    def __init__(
        self,
        model: Transfer,
        intervals: int,
        solver: str,
        compiled: bool = False,
        warm: bool = False,
    ) -> None:
        nx, nu = model.start.size, model.controls
        self.model, self.width = model, nx + nu
        z, start = ca.MX.sym("z", intervals * self.width + nx), ca.MX.sym("start", nx)
        table = ca.reshape(z[:-nx], self.width, intervals)
        step = _step(model, model.horizon / intervals).map(intervals)
        ends, costs = step(table[:nx, :], table[nx:, :])
        defects = ca.horzcat(table[:nx, 1:], z[-nx:]) - ends
        rows = [defects[:, 0], z[:nx] - start, ca.vec(defects[:, 1:])]
        g = ca.vertcat(*rows, *([] if model.target is None else [z[-nx:] - model.target]))
        options = {"print_time": False}
        if solver == "ipopt":
            options["ipopt"] = {"print_level": 0, "sb": "yes", **(WARM_IPOPT if warm else {})}
        else:
            options["fatrop"] = {"print_level": 0, **(WARM_FATROP if warm else {"mu_init": 0.1})}
            options |= {"structure_detection": "auto", "equality": [True] * g.numel()}
        if compiled:
            flags = {"flags": ["-O2", "-march=native"], "cleanup": False}
            options |= {
                "jit": True,
                "compiler": "shell",
                "jit_cleanup": False,
                "jit_options": flags,
            }
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            nlp = {"x": z, "p": start, "f": ca.sum2(costs), "g": g}
            self.solver = ca.nlpsol("peer", solver, nlp, options)
        end = model.start if model.target is None else model.target
        states = np.linspace(model.start, end, intervals + 1)
        self.arguments = {"p": model.start, "lbg": 0, "ubg": 0}
        for name, x, u in (
            ("x0", states, model.idle),
            ("lbx", states - np.inf, model.limits[0]),
            ("ubx", states + np.inf, model.limits[1]),
        ):
            self.arguments[name] = ca.DM(
                np.pad(x, ((0, 0), (0, nu)), constant_values=u).ravel()[:-nu]
            )

    def solve(self, **changes) -> dict:
        result = self.solver(**(self.arguments | changes))
        if not self.solver.stats()["success"]:
            raise RuntimeError(f"The peer failed: {self.solver.stats()['return_status']}")
        return result

    def shifted(self, result: dict) -> dict:
        """The arguments that start from `result` one interval on, for a model with a free end."""
        x, bounds, rows = (result[name].full().ravel() for name in ("x", "lam_x", "lam_g"))
        nx, width = self.model.start.size, self.width
        defects = np.concatenate([rows[2 * nx :], rows[-nx:]])
        return {
            "x0": np.concatenate([x[width:], x[-width:]]),
            "lam_x0": np.concatenate([bounds[width:], bounds[-width:]]),
            "lam_g0": np.concatenate([defects[:nx], rows[:nx], defects[nx:]]),
        }
