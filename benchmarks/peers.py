"""IPOPT and Fatrop, as CasADi ships them, on RK4 multiple shooting.

They get their best formulation: variables and constraints in stage order, bounds passed as bounds,
and derivatives that are expanded to scalar expressions. CasADi's option `expand` would do that for
the whole mesh, whose C then takes minutes to compile. So one step is expanded and differentiated,
and the result is mapped over the intervals, which is the same arithmetic.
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


def _step(model: Transfer, h: float) -> tuple[ca.SX, ca.SX, ca.SX]:
    """The variables of one interval, the state at its end, and its cost."""
    x, u = ca.SX.sym("x", model.start.size), ca.SX.sym("u", model.controls)
    slope, change, cost = 0, 0, 0
    for advance, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
        stage = x + advance * h * slope
        slope = model.rates(stage, u)
        change, cost = change + weight * slope, cost + weight * model.cost(stage, u)
    return ca.vertcat(x, u), *ca.cse([x + h / 6 * change, h / 6 * cost])


def program(model: Transfer, intervals: int, solver: str) -> tuple[dict, dict]:
    """The nonlinear program, and its derivatives under the names by which `solver` asks."""
    (own, end, cost), nx = _step(model, model.horizon / intervals), model.start.size
    z, start = ca.MX.sym("z", intervals * own.numel() + nx), ca.MX.sym("start", nx)
    table = ca.reshape(z[:-nx], -1, intervals)

    def mapped(results, symbols=(), values=()):
        step = ca.Function("step", [own, *symbols], results, {"cse": True})
        return step.map(intervals).call([table, *values])

    def rows(ends):
        defects = ca.horzcat(table[:nx, 1:], z[-nx:]) - ends
        final = [] if model.target is None else [z[-nx:] - model.target]
        return ca.vertcat(defects[:, 0], z[:nx] - start, ca.vec(defects[:, 1:]), *final)

    def diagonal(blocks, places, height):
        """Move blocks that stand side by side down to these rows."""
        i, j = np.array(blocks.sparsity().get_triplet())
        i = places.reshape(intervals, -1)[j // own.numel(), i]
        return ca.sparsity_cast(blocks, ca.Sparsity.triplet(height, z.numel(), i, j))

    f, g = ca.sum2(*mapped([cost])), rows(*mapped([end]))
    defects = np.r_[:nx, 2 * nx : (intervals + 1) * nx]
    linear = ca.evalf(ca.jacobian(rows(0), z))
    ends, slopes = mapped([end, ca.jacobian(end, own)])
    costs, gradients = mapped([cost, ca.densify(ca.gradient(cost, own))])
    gradient = ca.vertcat(ca.vec(gradients), ca.DM.zeros(nx))
    weight, prices = ca.SX.sym("weight"), ca.SX.sym("prices", nx)
    lam_f, lam_g = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", g.numel())
    second, first = ca.hessian(weight * cost - ca.dot(prices, end), own)
    *firsts, seconds = mapped(
        [ca.triu(second)] if solver == "ipopt" else [ca.densify(first), second],
        (weight, prices),
        (lam_f, ca.reshape(lam_g[defects], nx, intervals)),
    )
    results = {
        "nlp_grad_f": [ca.sum2(costs), gradient] if solver == "ipopt" else [gradient],
        "nlp_jac_g": [rows(ends), linear - diagonal(slopes, defects, g.numel())],
        "nlp_hess_l": [
            *(ca.vertcat(ca.vec(a), ca.DM.zeros(nx)) + linear.T @ lam_g for a in firsts),
            diagonal(seconds, np.arange(table.numel()), z.numel()),
        ],
    }
    derivatives = {
        name: ca.Function(name, [z, start, lam_f, lam_g][: 4 if "hess" in name else 2], outputs)
        for name, outputs in results.items()
    }
    return {"x": z, "p": start, "f": f, "g": g}, derivatives


class Peer:
    """Builds `solver` for the model when it is made; `compiled` needs a C compiler.

    `call` reads `arguments` and fills `results` in place, so that Python converts nothing.
    """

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
        nlp, derivatives = program(model, intervals, solver)
        options = {"print_time": False, "cache": derivatives, "calc_lam_p": False}
        if solver == "ipopt":
            options["ipopt"] = {"print_level": 0, "sb": "yes", **(WARM_IPOPT if warm else {})}
        else:
            options["fatrop"] = {"print_level": 0, **(WARM_FATROP if warm else {"mu_init": 0.1})}
            options |= {"structure_detection": "auto", "equality": [True] * nlp["g"].numel()}
        if compiled:
            flags = {"flags": ["-O2", "-march=native"], "cleanup": False}
            options |= {
                "jit": True,
                "compiler": "shell",
                "jit_cleanup": False,
                "jit_options": flags,
            }
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            self.solver = ca.nlpsol("peer", solver, nlp, options)
        end = model.start if model.target is None else model.target
        states = np.linspace(model.start, end, intervals + 1)
        self.buffer, self._run = self.solver.buffer()
        self.arguments = {a: np.zeros(self.solver.nnz_in(a)) for a in self.solver.name_in()}
        self.results = {a: np.zeros(self.solver.nnz_out(a)) for a in self.solver.name_out()}
        for i, each in enumerate(self.arguments.values()):
            self.buffer.set_arg(i, memoryview(each))
        for i, each in enumerate(self.results.values()):
            self.buffer.set_res(i, memoryview(each))
        self.arguments["p"][:] = model.start
        for name, x, u in (
            ("x0", states, model.idle),
            ("lbx", states - np.inf, model.limits[0]),
            ("ubx", states + np.inf, model.limits[1]),
        ):
            table = np.pad(x, ((0, 0), (0, nu)), constant_values=u)
            self.arguments[name][:] = table.ravel()[:-nu]

    def call(self) -> None:
        self._run()  # which does not itself keep the arrays alive

    def objective(self) -> float:
        """That of the last call, which must have succeeded."""
        if not (stats := self.buffer.stats())["success"]:
            raise RuntimeError(f"The peer failed: {stats['return_status']}")
        return self.results["f"].item()

    def shift(self, start: np.ndarray) -> None:
        """Start the next call from the last one's results an interval on. The end must be free."""
        x, bounds, rows = (self.results[name] for name in ("x", "lam_x", "lam_g"))
        nx, width = self.model.start.size, self.width
        defects = np.concatenate([rows[2 * nx :], rows[-nx:]])
        self.arguments["p"][:] = start
        self.arguments["x0"][:] = np.concatenate([x[width:], x[-width:]])
        self.arguments["lam_x0"][:] = np.concatenate([bounds[width:], bounds[-width:]])
        self.arguments["lam_g0"][:] = np.concatenate([defects[:nx], rows[:nx], defects[nx:]])
