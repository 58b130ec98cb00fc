"""Plans from a mixed-integer linear program: the relaxed NLP, linearised, with whole values.

Unlike the forward search, this moves the continuous controls with the plan, and sees every
constraint. It needs periods, since the switching times are not variables in it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from discretize import Attempt, Transcription
from ocp.integers.plans import TIE, Integer, Plan, Runs
from ocp.integers.relaxation import MOST_WEIGHTS, Weights
from solvers import Array, Indices

TANGENTS = np.outer([-1, 1], [0.01, 0.04, 0.12, 0.3, 0.7]).ravel()  # in sizes of a variable
GAP = 1e-4
MOST_ROUNDS = 4


class _Program:
    """Columns and rows, added in blocks."""

    def __init__(self) -> None:
        self._columns: list[Any] = []
        self._rows: list[tuple[Any, ...]] = []
        self.size = 0

    def columns(self, count: int, lower: Any, upper: Any, cost: Any, whole: Any) -> Indices:
        self._columns.append(np.broadcast_arrays(np.zeros(count), lower, upper, cost, whole)[1:])
        self.size += count
        return np.arange(self.size - count, self.size)

    def rows(self, matrix: Any, lower: Any, upper: Any) -> None:
        self._rows.append((matrix, *(np.broadcast_to(a, matrix.shape[0]) for a in (lower, upper))))

    def sums(self, columns: Indices, factors: Any, lower: Any, upper: Any) -> None:
        """A row for each row of `columns`."""
        rows = np.broadcast_to(np.arange(len(columns))[:, None], columns.shape)
        entries = (factors + 0.0 * columns).ravel(), (rows.ravel(), columns.ravel())
        self.rows(sparse.coo_array(entries, shape=(len(columns), self.size)), lower, upper)

    def solve(self, seconds: float) -> Array | None:
        lower, upper, cost, whole = np.hstack(self._columns)
        matrices, *limits = zip(*self._rows, strict=True)
        for each in matrices:
            each.resize((each.shape[0], self.size))
        rows = LinearConstraint(sparse.vstack(matrices), *map(np.concatenate, limits))
        bounds, options = Bounds(lower, upper), {"time_limit": seconds, "mip_rel_gap": GAP}
        return milp(cost, integrality=whole, bounds=bounds, constraints=rows, options=options).x


def linear_plans(
    relaxed: Attempt, integers: list[Integer], weights: list[Weights], seconds: Callable[[], float]
) -> Iterator[Plan]:
    """One plan after another, each from the model linearised at the one before."""
    nlp, x = Transcription(relaxed.layout), relaxed.result.x
    nlp.load(relaxed.limits, x)
    periods = {each: _periods(relaxed, each) for each in integers}
    sizes, whole = relaxed.sizes.scaling.x.copy(), np.zeros(x.size, dtype=bool)
    for each, (columns, _) in periods.items():
        sizes[columns], whole[columns] = 1.0, not (each.values % 1).any()
    for group in weights:
        part = relaxed.layout.phases[group.integers[0].phase]
        columns = part.own[:, next(a.span for a in part.phase.quantities if a.name == group.name)]
        sizes[columns], whole[columns] = 1.0, nlp.lbx[columns] < nlp.ubx[columns]
    earlier: list[dict[Integer, Indices]] = []
    for _ in range(MOST_ROUNDS):
        program = _linearised(nlp, relaxed, x, sizes, whole)
        flags = {a: _with_rules(program, a, *b, relaxed) for a, b in periods.items()}
        for chosen in earlier:  # no plan twice
            same = [
                row[chosen[a][k]] for a, b in flags.items() if b.size for k, row in enumerate(b)
            ]
            program.sums(np.array([same], dtype=int), 1.0, -np.inf, max(len(same) - 1, 0))
        if (found := program.solve(seconds())) is None:
            return
        x = found[: x.size] * sizes
        earlier.append({a: abs(x[b[0], None] - a.values).argmin(1) for a, b in periods.items()})
        yield {a: Runs(periods[a][1][1:], a.values[b]).merged() for a, b in earlier[-1].items()}


def _periods(relaxed: Attempt, integer: Integer) -> tuple[Indices, Array]:
    """The variable of each period, and the position at which it starts."""
    part = relaxed.layout.phases[integer.phase]
    nodes = part.grid.first[:-1] + (not part.grid.scheme.holds_control)
    columns, first = np.unique(part.columns[nodes, integer.column(relaxed.trajectory)], True)
    return columns, part.grid.edges[first]


def _linearised(
    nlp: Transcription, relaxed: Attempt, x: Array, sizes: Array, whole: Array
) -> _Program:
    """In scaled variables. The Lagrangian's curvature by each is kept, by tangents."""
    scaling, program = relaxed.sizes.scaling, _Program()
    f, g = nlp.values(x)
    derivatives = nlp.derivatives(x, 1.0, relaxed.result.multipliers)
    gradient, slopes, hessian = (np.nan_to_num(np.array(each)) for each in derivatives)
    unit = scaling.f / scaling.terms
    program.columns(x.size, nlp.lbx / sizes, nlp.ubx / sizes, gradient * sizes / unit, whole)
    program.columns(1, 1.0, 1.0, (f - gradient @ x) / unit, False)  # for the relative gap
    rows, columns = nlp.jacobian_pattern
    offset = np.bincount(rows, slopes * x[columns], g.size) - g
    scaled = slopes * sizes[columns] / scaling.g[rows]
    matrix = sparse.coo_array((scaled, (rows, columns)), (g.size, x.size))
    program.rows(matrix, (nlp.lbg + offset) / scaling.g, (nlp.ubg + offset) / scaling.g)
    diagonal = nlp.hessian_diagonal
    summed = np.bincount(nlp.hessian_pattern.rows[diagonal], hessian[diagonal], x.size)
    curvature = summed * scaling.x**2 / unit
    curved = np.flatnonzero((curvature > GAP) & (nlp.lbx < nlp.ubx))
    heights = program.columns(curved.size, 0.0, np.inf, curvature[curved], False)
    size = scaling.x[curved]
    for d in TANGENTS:
        factors = np.c_[np.ones(curved.size), -d * sizes[curved] / size]
        program.sums(np.c_[heights, curved], factors, -d * x[curved] / size - d**2 / 2, np.inf)
    return program


def _with_rules(
    program: _Program, integer: Integer, columns: Indices, starts: Array, relaxed: Attempt
) -> Indices:
    """Add a flag for each period and value, and on them the dwell times and the most switches.

    The rows for a dwell are those of Rajan and Takriti (2005), on flags for the starts of runs.
    """
    count, values = columns.size, integer.values
    if values.size > MOST_WEIGHTS:
        return np.zeros((count, 0), dtype=np.intp)
    flags = program.columns(count * values.size, 0.0, 1.0, 0.0, True).reshape(count, -1)
    program.sums(flags, 1.0, 1.0, 1.0)
    program.sums(np.c_[columns, flags], np.append(-1.0, values), 0.0, 0.0)
    if count > 1 and (integer.dwells.any() or integer.most < count):
        begun = program.columns(flags[1:].size, 0.0, 1.0, 0.0, False).reshape(count - 1, -1)
        triples = np.stack([begun, flags[1:], flags[:-1]], -1).reshape(-1, 3)
        program.sums(triples, np.array([1, -1, 1]), 0.0, np.inf)
        program.sums(begun.reshape(1, -1), 1.0, 0.0, integer.most)
        now, duration = np.arange(count - 1), relaxed.trajectory.tracks[integer.phase].duration
        for i, dwell in enumerate(integer.dwells / duration):
            first = np.minimum(starts[1:].searchsorted(starts[1:] - dwell + 10 * TIE), now)
            window = now[:, None] - np.arange((now - first).max() + 1)
            factors = np.c_[-np.ones(count - 1), window >= first[:, None]]
            program.sums(np.c_[flags[1:, i], begun[window.clip(0), i]], factors, -np.inf, 0.0)
    return flags
