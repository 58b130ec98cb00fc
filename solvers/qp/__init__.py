"""The interior-point solver for quadratic and linear programs."""

from typing import Any


def __getattr__(name: str) -> Any:
    # `solve_qp` sits above the NLP solvers, and the SQP solver imports this package from below.
    if name != "solve_qp":
        raise AttributeError(name)
    from solvers.qp.solve import solve_qp

    return solve_qp
