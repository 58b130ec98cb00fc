"""IPOPT on one of our transcriptions, stated in CasADi with each kernel mapped over its nodes."""

import casadi as ca
import numpy as np
from scipy import sparse

import ocp
from discretize.scaling.a_priori import cold_point
from discretize.transcription.kernels import VALUES
from discretize.transcription.nlp import Transcription


def _matrix(rows, cols, values, shape) -> ca.DM:
    return ca.DM(sparse.csc_matrix((values, (rows, cols)), shape))


def solve_with_ipopt(solution: ocp.Solution, time_limit: float = 20) -> tuple[bool, float]:
    """Solve the solution's last mesh from the problem's own guess. Return success and objective.

    IPOPT gets the variables scaled as we scale them, and takes its own derivatives.
    """
    attempt = solution._record.attempt
    layout, limits, scaling = attempt.layout, attempt.limits, attempt.sizes.scaling
    nlp = Transcription(layout)
    nlp.load(limits, cold_point(layout, limits))
    scaled = ca.MX.sym("x", layout.n)
    x, linear = scaled * scaling.x, layout.linear()
    f, g = 0, _matrix(linear.rows, linear.cols, linear.values, (layout.m, layout.n)) @ x
    for block in layout.blocks():
        count, size = block.rows.shape[0], block.rows.size
        z = ca.reshape(x[block.columns.ravel()], -1, count)
        mapped = block.kernel.written_out().program.mapped(VALUES, count)
        costs, terms = mapped(z, block.data.T, limits.p, 0, 0)
        f += ca.sum2(costs)
        g += _matrix(block.rows.ravel(), np.arange(size), np.ones(size), (layout.m, size)) @ ca.vec(
            terms
        )
    kept = np.flatnonzero(np.isfinite(nlp.lbg) | np.isfinite(nlp.ubg))
    options = {"print_level": 0, "sb": "yes", "max_wall_time": time_limit}
    solver = ca.nlpsol(
        "ipopt",
        "ipopt",
        {"x": scaled, "f": f, "g": (g / scaling.g)[kept]},
        {"ipopt": options, "print_time": False, "show_eval_warnings": False},
    )
    result = solver(
        x0=nlp.x0 / scaling.x,
        lbx=nlp.lbx / scaling.x,
        ubx=nlp.ubx / scaling.x,
        lbg=(nlp.lbg / scaling.g)[kept],
        ubg=(nlp.ubg / scaling.g)[kept],
    )
    return solver.stats()["success"], layout.model.sign * float(result["f"])
