"""Plans as plain numbers: all that is chosen, and small moves of it."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.combinations.statement import COMPILED_INTERVALS, HORIZON, STEP, Control, Statement

# A control is a polynomial on each piece, given at these points of (-1, 1).
NODES = np.polynomial.chebyshev.chebpts1(11)
LONGEST_PIECE = STEP
SAME_TIME = 1e-9
BUMPS = 8  # smooth moves of a control that is not held
JUMP = 0.05  # a control that changes by more at an edge has a switch there, which may move


@dataclass(frozen=True)
class Plans:
    """Several plans, one for each entry of the last axis of every array.

    Attributes
    ----------
    edges, controls
        The ends of the pieces, and each control by piece and node.
    values
        By name: the variables, the parameters, the `ends`, the initial states and limits' levels.
    """

    edges: np.ndarray
    controls: dict[str, np.ndarray]
    values: dict[str, np.ndarray]


def _changes(s: Statement, control: Control) -> np.ndarray | None:
    """The times at which a piecewise constant control may change."""
    if control.changes is not None:
        return control.changes
    if s.discrete:
        return np.arange(STEP, HORIZON, STEP)
    if s.compiled and not control.continuous:
        return np.linspace(0, HORIZON, COMPILED_INTERVALS + 1)[1:-1]
    return None


def _periods(s: Statement, control: Control, values: dict) -> np.ndarray | None:
    if (changes := _changes(s, control)) is None:
        return None
    return _distinct([0, *changes, *(values[name] for name in s.ends)], values["tf"])


def _distinct(times, last: float) -> np.ndarray:
    times = np.unique(np.clip(times, 0, last))
    return times[np.diff(times, append=np.inf) > SAME_TIME]


def _node_times(edges: np.ndarray) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * (NODES + 1) / 2


def _plan(s: Statement, chosen: dict, mesh, control_at) -> Plans:
    values = s.parameters | s.initial | {name: a.level for name, a in s.limits.items()} | chosen
    periods = {name: _periods(s, each, values) for name, each in s.controls.items()}
    times = [0, *(values[name] for name in s.ends)]
    times.extend(mesh if s.compiled else [])
    for each in periods.values():
        times.extend(mesh if each is None else each)
    edges = _distinct(times, values["tf"])
    counts = np.ceil(np.diff(edges) / LONGEST_PIECE - SAME_TIME).astype(int).clip(1)
    edges = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), edges)
    controls = {}
    for name, own in periods.items():
        t = _node_times(edges)
        if own is not None:  # one reading for each period, so that a broken hold shows as drift
            k = own.searchsorted(t[:, NODES.size // 2]) - 1
            t = (own[k] if s.discrete else (own[k] + own[k + 1]) / 2)[:, None] + 0 * t
        controls[name] = control_at(name, t.ravel()).reshape(*t.shape, 1)
    return Plans(
        edges[:, None], controls, {name: np.array([a], float) for name, a in values.items()}
    )


def typical_plan(s: Statement) -> Plans:
    chosen = {name: each.typical for name, each in (s.ends | s.variables).items()}
    return _plan(s, chosen, [], lambda name, t: np.full(t.size, s.controls[name].typical))


def plan_of(s: Statement, solution) -> Plans:
    """What a solution says to do."""
    chosen = {name: float(solution[name]) for name in s.variables}
    chosen["tf"] = (solution.tf - s.origin) / s.unit
    if "split" in s.ends:
        chosen["split"] = (solution.phase("early").tf - s.origin) / s.unit
    mesh = (solution.mesh - s.origin) / s.unit

    def control_at(name: str, t: np.ndarray) -> np.ndarray:
        if "split" not in s.ends:
            return solution(name, s.clock(t))
        u, late = np.empty(t.size), t >= chosen["split"]
        for phase, own in ("early", ~late), ("late", late):
            u[own] = solution.phase(phase)(name, s.clock(t[own]))
        return u

    return _plan(s, chosen, mesh, control_at)


class Moves:
    """The ways to change one plan that keep its bounds, its holds and its continuity.

    The first `size` are the optimiser's own: variables, times, switches and pieces of controls.
    The `dials` follow, which change the problem: parameters, initial states and limits' levels.
    """

    def __init__(self, s: Statement, plan: Plans) -> None:
        self.s, self.plan, edges = s, plan, plan.edges[:, 0]
        values = {name: each[0] for name, each in plan.values.items()}
        self._end_edges = {name: np.abs(edges - values[name]).argmin() for name in s.ends}
        self._unknowns = {name: a for name, a in (s.variables | s.ends).items() if a.is_free}
        self._shapes, switches, t = {}, set(), _node_times(edges)
        pinned = set(self._end_edges.values())  # an edge takes every control's jump there with it
        for name, control in s.controls.items():
            u = plan.controls[name][..., 0]
            jumps = set(1 + np.flatnonzero(np.abs(u[1:, 0] - u[:-1, -1]) > JUMP))
            if control.values:
                self._shapes[name] = np.zeros((*t.shape, 0))
                switches.update(movable := set(_movable(s, control, values, edges, u[:, 0])))
                pinned |= jumps - movable
                continue
            if (periods := _periods(s, control, values)) is not None:
                k = periods.searchsorted(t[:, NODES.size // 2]) - 1
                self._shapes[name] = (k[:, None] == np.unique(k))[:, None] + 0 * t[..., None]
                pinned |= jumps
                continue
            distances = t[..., None] / edges[-1] * (BUMPS - 1) - np.arange(BUMPS)
            self._shapes[name] = np.exp(-2 * distances**2)
            switches.update(() if control.continuous else jumps)
        self._switches = sorted(switches - pinned)
        self.names = [*self._unknowns, *(f"the switch at {edges[k]:.4g}" for k in self._switches)]
        for name, shapes in self._shapes.items():
            self.names += [f"{name}, piece {k}" for k in range(shapes.shape[-1])]
        self.size = len(self.names)
        self.dials = [*s.parameters, *s.initial, *s.limits]
        self.names += self.dials

    def __call__(self, amounts: np.ndarray) -> Plans:
        """The plans after these moves: a row for each name, and a column for each plan."""
        by_name, zeros = dict(zip(self.names, amounts, strict=True)), np.zeros(amounts.shape[1])
        values = {name: a + by_name.get(name, zeros) for name, a in self.plan.values.items()}
        for name, each in self._unknowns.items():
            values[name] = values[name].clip(each.lower, each.upper)
        edges, row = self.plan.edges + zeros, len(self._unknowns)
        for k, amount in zip(self._switches, amounts[row:], strict=False):
            _place(edges, k, (edges[k] + amount).clip(0, edges[-1]))
        for name, k in self._end_edges.items():
            _place(edges, k, values[name])
        controls, row = {}, row + len(self._switches)
        for name, shapes in self._shapes.items():
            own, row = amounts[row : row + shapes.shape[-1]], row + shapes.shape[-1]
            u, bound = self.plan.controls[name], self.s.controls[name].bound
            # A share of the room that is left, since clipping would make corners.
            up, down = (1 - u / bound) * (shapes @ own.clip(0)), shapes @ own.clip(None, 0)
            controls[name] = u + up + (1 + u / bound) * down
        return replace(self.plan, edges=edges, controls=controls, values=values)


def switches_of(edges: np.ndarray, u: np.ndarray, split: float) -> list[np.ndarray]:
    """For each phase, the edges at which an integer control changes."""
    k = 1 + np.flatnonzero(np.diff(u))
    return [k[edges[k] < split - SAME_TIME], k[edges[k] > split + SAME_TIME]]


def _movable(s: Statement, control: Control, values: dict, edges, u) -> list[int]:
    """The switches that can move some way without breaking a dwell, or moving another's period."""
    if _changes(s, control) is not None:
        return []
    k = np.concatenate(switches_of(edges, u, values.get("split", np.inf)))
    periods = [a for each in s.controls.values() if (a := _periods(s, each, values)) is not None]
    room = np.abs(edges[k, None] - np.concatenate([[np.inf], *periods])).min(axis=1)
    if control.dwell:
        runs = np.diff(edges[k], prepend=-np.inf, append=np.inf) - control.dwell
        room = np.min([room, runs[:-1], runs[1:]], axis=0)
    return k[room > LONGEST_PIECE / 2].tolist()


def _place(edges: np.ndarray, k: int, times: np.ndarray) -> None:
    """Move an edge. The pieces that it passes vanish."""
    edges[:k], edges[k], edges[k + 1 :] = (
        np.minimum(edges[:k], times),
        times,
        np.maximum(edges[k + 1 :], times),
    )
