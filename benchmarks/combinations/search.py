"""Direct search around a plan, by values alone.

Each move is tried alone, both ways and at several lengths. A linear program then mixes the trials
so that the limits stay as they were. That is only a proposal: a better plan counts once a replay
has shown it to be better.
"""

import numpy as np
from scipy.optimize import linprog

from benchmarks.combinations.plans import Moves, Plans
from benchmarks.combinations.replay import Replay
from benchmarks.combinations.statement import Statement

LENGTHS = np.array([2e-4, -2e-4, 2e-3, -2e-3, 2e-2, -2e-2])
TURN = 2e-4  # of a dial
SHARES = 0.5 ** np.arange(-3, 6)  # of a proposal, which are replayed
PRICE = 30.0  # of the objective's size, for a unit of violation: far above any multiplier here


class Search:
    """The trials around one plan. In `replay`, the plan itself is first."""

    def __init__(self, s: Statement, plan: Plans) -> None:
        self.s, self.moves = s, Moves(s, plan)
        unit, size = np.eye(len(self.moves.names)), self.moves.size
        self._trials = np.kron(unit[:, :size], LENGTHS)
        turns = np.kron(unit[:, size:], [TURN, -TURN])
        self.replay = Replay(s, self.moves(np.hstack([0 * unit[:, :1], self._trials, turns])))
        self.size = float(self.replay.size[0])
        self._costs = self.replay.objective - self.replay.objective[0]
        rows = self._rows(self.replay)
        self._base = rows[:, :1]
        # A piece that vanishes takes its limit with it.
        self._near = np.isfinite(rows[:, 0]) & (rows.max(axis=1, initial=-np.inf) > -LENGTHS.max())
        self._changes = self._changed(self.replay)
        self._room = np.where(self._signed(), 0.0, -rows[:, 0].clip(None, 0))[self._near]

    def _rows(self, replay: Replay) -> np.ndarray:
        """The hard limits as inequalities."""
        rows = [np.zeros((0, replay.objective.size))]
        for name, each in self.s.limits.items():
            if not each.penalty:
                rows += [replay.excess[name], -replay.excess[name]][: 1 + each.equality]
        return np.vstack(rows)

    def _signed(self) -> np.ndarray:
        """Which of those rows are sides of equalities."""
        hard = {name: each for name, each in self.s.limits.items() if not each.penalty}
        counts = [len(self.replay.excess[name]) * (1 + a.equality) for name, a in hard.items()]
        return np.repeat([each.equality for each in hard.values()], counts).astype(bool)

    def _changed(self, replay: Replay) -> np.ndarray:
        changes = self._rows(replay)[self._near] - self._base[self._near]
        return np.where(np.isfinite(changes), changes, 0.0)

    def _mix(self, offset: np.ndarray, longest: float = np.inf) -> tuple[float, np.ndarray | None]:
        """The least cost of a mixture of trials that makes up for `offset`, and its moves."""
        used = np.flatnonzero(np.tile(np.abs(LENGTHS) <= longest, self.moves.size))
        shares = used // LENGTHS.size == np.arange(self.moves.size)[:, None]
        matrix = np.vstack([self._changes[:, 1 + used] / TURN, shares])
        room = np.append((self._room - offset) / TURN, np.ones(len(shares)))
        best = linprog(self._costs[1 + used] / TURN, matrix, room)
        return (best.fun * TURN, self._trials[:, used] @ best.x) if best.success else (np.inf, None)

    def gain(self, enough: float) -> tuple[float, str]:
        """How much better a nearby plan is, and its largest move. Under `enough` may read as 0."""
        replays = [(self._trials, self._merits(self.replay)[1 : 1 + self._trials.shape[1]])]
        cost, step = self._mix(0 * self._room)
        if cost * SHARES[0] < -enough:
            steps = step[:, None] * SHARES
            replay = Replay(self.s, self.moves(steps))
            replays.append((steps, self._merits(replay)))
            if self._room.size and (replay.objective < self.replay.objective[0] - enough).any():
                steps = self._corrected(steps, replay)
                replays.append((steps, self._merits(Replay(self.s, self.moves(steps)))))
        steps, merits = (np.concatenate(each, axis=-1) for each in zip(*replays, strict=True))
        best = merits.argmin()
        return max(-merits[best], 0.0), self.moves.names[np.abs(steps[:, best]).argmax()]

    def _corrected(self, steps: np.ndarray, replay: Replay) -> np.ndarray:
        """The steps, with short moves added that restore the limits."""
        fixes = [self._mix(each, LENGTHS[2])[1] for each in self._changed(replay).T]
        return steps + np.column_stack([0 * steps[:, 0] if a is None else a for a in fixes])

    def _merits(self, replay: Replay) -> np.ndarray:
        allowed = np.where(self._signed()[:, None], self._base, self._base.clip(0))
        violation = (self._rows(replay) - allowed).max(axis=0, initial=0.0)
        return replay.objective - self.replay.objective[0] + PRICE * self.size * violation

    def slopes(self, dial: str) -> tuple[float, float]:
        """Bounds on the derivative of the optimum by a dial.

        With the dial turned either way, a plan that meets the limits is no better than the optimum.
        """
        column = 1 + self._trials.shape[1] + 2 * self.moves.dials.index(dial)
        up, down = self._costs[column : column + 2]
        if self._room.size:
            still, *turned = (
                self._mix(self._changes[:, k], LENGTHS[2])[0] for k in (0, column, column + 1)
            )
            up, down = up + turned[0] - still, down + turned[1] - still
        return tuple(sorted([-down / TURN, up / TURN]))

    def differences(self, rows: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The forward and the backward difference of rows of `replay` by a variable."""
        column = 1 + LENGTHS.size * self.moves.names.index(name)
        return tuple((rows[:, column + k] - rows[:, 0]) / LENGTHS[k] for k in (0, 1))
