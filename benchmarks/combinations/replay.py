"""What plans lead to, by NumPy and SciPy alone.

All the plans are integrated together, each on its own clock, from one break to the next. Every
branch is held over such a stretch. If one should have changed, the stretch ends there instead.
"""

from functools import cache

import numpy as np
from numpy.polynomial import polynomial
from scipy.integrate import simpson, solve_ivp
from scipy.interpolate import CubicSpline

from benchmarks.combinations.plans import NODES, SAME_TIME, Plans
from benchmarks.combinations.statement import STEP, Statement

SHARES = np.linspace(0, 1, 33)  # of a stretch, at which costs and limits are read
WEIGHTS = simpson(np.eye(SHARES.size), x=SHARES)
TO_POWERS = np.linalg.inv(polynomial.polyvander(NODES, NODES.size - 1))
PATH_TO_POWERS = np.linalg.pinv(polynomial.polyvander(2 * SHARES - 1, 10))
CLEARLY = 1e-7  # past its level, for a switching function to change branch
MOST_EVENTS, MOST_ECHOES = 60, 20
# The shares of an interval at which a controller imposes its limits, by method and substeps.
LIMITED_AT = {("rk4", 1): [0], ("rk4", 2): [0, 0.5, 1], ("radau", 1): [0, 0.155051, 0.644949, 1]}
SLIVER = 2e-6  # of time: by about this much, a plan's switch may miss the event that it belongs to
SHORT_PIECE = 1e-5  # in which the slope of a control is mostly the noise of its values


class Undecided(Exception):
    """The plans cannot be integrated."""


@cache
def _spline(grid: tuple, values: tuple) -> CubicSpline:
    return CubicSpline(grid, values)


class Along:
    """Values at some times, and the operations on them.

    `middle` is a time inside the stretch, which decides the branches of time. `modes` holds the
    other branches in the order of their use; if it is None they follow the values.
    """

    sin, cos, sinh, asinh, abs, maximum = np.sin, np.cos, np.sinh, np.arcsinh, np.abs, np.maximum

    def __init__(self, s: Statement, values: dict, t, middle, modes=None, slopes=None) -> None:
        vars(self).update(values)
        self.s, self.t, self.middle, self.modes, self.slopes = s, t, middle, modes, slopes
        self.switching = []
        self.late = 1.0 * (middle >= values["split"]) if "split" in values else 0.0
        for name, formula in s.inputs.items():
            setattr(self, name, formula(self))
        for name, each in s.algebraics.items():
            setattr(self, name, each.inverse(self, getattr(self, each.of)))

    def above(self, a, b):
        if self.modes is None:
            return 1.0 * (a > b)
        self.switching.append(a - b)
        if len(self.modes) < len(self.switching):
            self.modes.append(np.atleast_2d(a > b)[0] + 0.0 * self.middle)
        return self.modes[len(self.switching) - 1]

    def sign(self, a):
        return 2 * self.above(a, 0) - 1

    def floor(self, a):
        """Of a number between 0 and 6."""
        return self._passed(a, range(1, 6))

    def inside(self, a, centre, width):
        return self.above(a, centre - width) - self.above(a, centre + width)

    def after(self, time):
        return 1.0 * (self.middle >= time)

    def table(self, grid, values, kind, a):
        if kind == "cubic":
            return _spline(tuple(grid), tuple(values))(a)
        if kind == "hold":
            return values[self._passed(a, grid[1:])]
        k = self._passed(a, grid[1:-1])
        return values[k] + (values[k + 1] - values[k]) / (grid[k + 1] - grid[k]) * (a - grid[k])

    def _passed(self, a, levels):
        """How many of the levels it is above. The integrator's own calls need only the modes."""
        start, stop = len(self.switching), len(self.switching) + len(levels)
        if self.slopes is None and len(self.modes or ()) >= stop:
            self.switching += [None] * len(levels)
            return np.add.reduce(self.modes[start:stop]).astype(int)
        return np.asarray(sum(self.above(a, each) for each in levels), int)

    def forecast(self, grid, values, kind):
        if kind == "hold":
            return values[grid.searchsorted(self.middle, "right") - 1]
        return np.interp(self.t, grid, values)

    def change(self, name, before):
        starts, now = np.append(0, self.s.controls[name].changes), getattr(self, name)
        start = starts[starts.searchsorted(self.middle, "right") - 1]
        piece = (self.plans.edges[1:-1] < start - SAME_TIME).sum(axis=0)
        previous = self.plans.controls[name][piece, 0, np.arange(piece.size)]
        return now - np.where(start > 0, previous, now if before is None else before)

    def delayed(self, name):
        delay = self.s.delays[name]
        t, middle = self.t - delay.lag(self), self.middle - delay.lag(self) + SAME_TIME / 4
        before = delay.before(self, t) if delay.before else self.plans.values[name]
        return np.where(middle < 0, before, self.recall(name, t, middle))

    def rate(self, name):
        return self.s.rates[name](self) if name in self.s.rates else self.slopes[name]


class Replay:
    """The outcome of each plan, and the scope of what is counted once.

    Attributes
    ----------
    objective, size
        With the penalties; and the sum of its terms' magnitudes.
    excess
        By limit, how far it is passed: a row for each entry, or along the path for each piece.
    """

    abs, maximum = np.abs, np.maximum

    def __init__(self, s: Statement, plans: Plans) -> None:
        self.s, self._plans = s, plans
        vars(self).update(plans.values)
        self._each = np.arange(plans.edges.shape[1])
        self._marks = np.array(sorted(s.marks))
        self._marked = np.full((len(s.initial), self._marks.size, self._each.size), np.nan)
        self._path = {name: each for name, each in s.limits.items() if each.along}
        self._integrals = dict.fromkeys([*s.integrands, *self._path], 0.0)
        self.excess = {name: np.full(plans.edges.shape, -np.inf) for name in self._path}
        y = np.array([plans.values[name] for name in s.initial])
        self._ends, self._paths = 0 * y[:1], np.zeros((0, *y.shape, len(PATH_TO_POWERS)))
        self._last = self._step(y) if s.discrete else self._integrate(y)
        for name, each in self._path.items():  # a limit that needs a control is NaN here
            self.excess[name][-1] = np.fmax(self.final(each.formula) - plans.values[name], -np.inf)
        terms = [each(self) for each in s.costs] + [self._integrals.get("cost", 0.0)]
        for name, each in s.limits.items():
            if not each.along:
                self.excess[name] = np.atleast_2d(each.formula(self) - plans.values[name])
                self._integrals[name] = self.excess[name].clip(0).sum(axis=0)
            if each.penalty:
                terms.append(each.penalty * self._integrals[name])
        self.objective, self.size = sum(terms), sum(map(np.abs, terms))

    def at(self, times, formula):
        y = self._marked[:, self._marks.searchsorted(times)]
        return formula(self._instant(y, times[:, None]))

    def final(self, formula):
        return formula(self._instant(self._last, self._plans.values["tf"]))

    def integral(self, name):
        return self._integrals[name]

    def total(self, rows):
        return rows.sum(axis=0)

    def residuals(self, name):
        data = self.s.measured[name]
        misses = self.at(data.times, data.formula) - data.values[:, None]
        return misses[np.isfinite(data.values)] / (data.sigma or 1)

    def misfit(self, name):
        return self.total(self.residuals(name) ** 2)

    def _scope(self, y, controls: dict, *where) -> Along:
        states = dict(zip(self.s.initial, y, strict=True))
        values = (
            self._plans.values | states | controls | {"plans": self._plans, "recall": self._recall}
        )
        return Along(self.s, values, *where)

    def _remember(self, end, path) -> None:
        """Keep the states of a stretch, by state, share and plan, for the delays."""
        if self.s.delays:
            self._ends = np.vstack([self._ends, end])
            self._paths = np.vstack([self._paths, (PATH_TO_POWERS @ path).swapaxes(1, 2)[None]])

    def _recall(self, name, t, middle):
        """A state or a control at earlier times, which lie in the one piece that has `middle`."""
        edges = self._plans.edges if name in self.s.controls else self._ends
        if len(edges) < 2:
            return np.nan
        piece = (edges[1:-1] < middle).sum(axis=0)
        if name in self.s.controls:
            powers = TO_POWERS @ self._plans.controls[name][piece, :, self._each].T
        else:
            powers = self._paths[piece, list(self.s.initial).index(name), self._each].T
        start, stop = edges[piece, self._each], edges[piece + 1, self._each]
        local = 2 * (t - start) / np.maximum(stop - start, SAME_TIME) - 1
        return polynomial.polyval(local.clip(-1, 1), powers, False)

    def _echoes(self) -> list:
        """The times at which a delay passes from one piece of its source to the next."""
        return [
            (self._plans.edges if name in self.s.controls else self._ends) + each.lag(self)
            for name, each in self.s.delays.items()
        ]

    def _instant(self, y, t) -> Along:
        unknown = dict.fromkeys(self.s.controls, np.nan)
        return self._scope(y, unknown, t, t + SAME_TIME * self.s.discrete, None, unknown)

    def _read(self, m: Along) -> tuple[dict, dict]:
        """The integrands and the excesses along the path."""
        excess = {name: a.formula(m) - self._plans.values[name] for name, a in self._path.items()}
        integrands = {name: formula(m) for name, formula in self.s.integrands.items()}
        return integrands | {name: a.clip(0) for name, a in excess.items()}, excess

    def _arrive(self, y, t, moved):
        """Note the states at a mark, and let them jump."""
        k, each = np.nonzero((np.abs(self._marks[:, None] - t) < 2 * SAME_TIME) & moved)
        self._marked[:, k, each] = y[:, each]
        y = y.copy()
        for jump in self.s.jumps:
            due = moved & (np.abs(self._plans.values.get(jump.time, jump.time) - t) < SAME_TIME)
            y[list(self.s.initial).index(jump.state)] += due * jump.increase(self)
        return y

    def _step(self, y):
        controls = {name: each[:, 0] for name, each in self._plans.controls.items()}
        slopes = {name: np.diff(u, axis=0, append=u[-1:]) / STEP for name, u in controls.items()}
        split = self._plans.values.get("split", np.nan)
        for k, t in enumerate(self._plans.edges[:-1]):
            inner = t + STEP != split  # no control is tied to the next phase's
            own = [{name: each[k] for name, each in a.items()} for a in (controls, slopes)]
            m = self._scope(y, own[0], t, t, None, {name: a * inner for name, a in own[1].items()})
            integrands, excess = self._read(m)
            self._remember(t + STEP, y[:, None].repeat(SHARES.size, axis=1))
            y = y + STEP * np.array([rate(m) for rate in self.s.rates.values()])
            for name, each in integrands.items():
                self._integrals[name] = self._integrals[name] + STEP * each
            for name, each in excess.items():
                self.excess[name][k] = each
            if not np.all(inner):  # the first phase's limits hold at its last step too
                m = self._instant(y, t + STEP)
                m.late = 0.0
                for name, each in self._read(m)[1].items():
                    self.excess[name][k] = np.fmax(self.excess[name][k], each)
            y = self._arrive(y, t + STEP, True)
        return y

    def _integrate(self, y):
        edges, tf = self._plans.edges, self._plans.values["tf"]
        known = np.vstack([edges, self._marks[:, None] + 0 * tf])
        t, modes = 0 * tf, []
        for _ in range((len(known) + MOST_EVENTS) * (MOST_ECHOES if self.s.delays else 1)):
            if (t >= tf - SAME_TIME).all():
                return y
            breaks = np.vstack([known, *self._echoes()])
            end = np.minimum(np.where(breaks > t + SAME_TIME, breaks, np.inf).min(axis=0), tf)
            piece = (edges[1:-1] < (t + end) / 2).sum(axis=0)
            middle = (t + end) / 2
            path, m, readings = self._stretch(y, t, end, middle, piece, modes)
            roots = [_root(g + 0 * m.t, mode) for g, mode in zip(m.switching, modes, strict=True)]
            first = np.min([*roots, 1 + 0 * t], axis=0)
            if (first < 1).any():
                end = t + first * (end - t)
                path, m, readings = self._stretch(y, t, end, middle, piece, modes)
            self._count(*readings, end - t, piece)
            self._remember(end, path)
            modes = [np.where(a <= first, 1 - b, b) for a, b in zip(roots, modes, strict=True)]
            y, t = self._arrive(path[:, -1], end, end > t + SAME_TIME / 2), end
        raise Undecided("a state slides along a jump")

    def _stretch(self, y, t, end, middle, piece, modes):
        start, stop = (self._plans.edges[piece + k, self._each] for k in (0, 1))
        half, length = np.maximum(stop - start, SAME_TIME) / 2, end - t
        powers = {k: TO_POWERS @ u[piece, :, self._each].T for k, u in self._plans.controls.items()}
        per_time = (half > SHORT_PIECE) / half
        slopes = {name: polynomial.polyder(each) * per_time for name, each in powers.items()}

        def evaluate(polynomials, times):
            local = ((times - start) / half - 1).clip(-1, 1)
            return {name: polynomial.polyval(local, a, False) for name, a in polynomials.items()}

        def rates(share, flat):
            now = t + share * length
            m = self._scope(flat.reshape(y.shape), evaluate(powers, now), now, middle, modes)
            return np.concatenate([length * rate(m) for rate in self.s.rates.values()])

        run = solve_ivp(
            rates, (0, 1), y.ravel(), "DOP853", SHARES, first_step=1, rtol=1e-9, atol=1e-9
        )
        if not run.success:
            raise Undecided(run.message)
        path, times = run.y.reshape(*y.shape, -1).swapaxes(1, 2), t + SHARES[:, None] * length
        continuous = {name: slopes[name] for name, a in self.s.controls.items() if a.continuous}
        scope = evaluate(powers, times), times, middle, modes, evaluate(continuous, times)
        m = self._scope(path, *scope)
        for rate in self.s.rates.values():  # so that their branches come first, as above
            rate(m)
        return path, m, self._read(m)

    def _count(self, integrands: dict, excess: dict, length, piece) -> None:
        for name, each in integrands.items():
            mean = WEIGHTS @ np.broadcast_to(each, (SHARES.size, length.size))
            self._integrals[name] = self._integrals[name] + length * mean
        for name, each in excess.items():
            worst = each.max(axis=0)
            if options := self.s.compiled:  # only at the scheme's own points, and at the very end
                shares = LIMITED_AT[options["method"], options.get("substeps", 1)]
                worst = CubicSpline(SHARES, each)(shares).max(axis=0)
                worst = np.where(
                    piece == len(self._plans.edges) - 2, np.fmax(worst, each[-1]), worst
                )
            worst = np.where(length > SLIVER, worst, -np.inf)
            np.maximum.at(self.excess[name], (piece, self._each), worst)


def _root(g: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """The share of the stretch at which each column of g first leaves its mode's side, or inf."""
    g = g * (1 - 2 * mode)
    left = g[1:] > CLEARLY
    if not left.any():
        return np.full(mode.size, np.inf)
    each, k = np.arange(mode.size), left.argmax(axis=0)
    centre = k.clip(1, SHARES.size - 2)
    a, b, c = (g[centre + offset, each] for offset in (-1, 0, 1))
    root = k + 0.5 - centre
    with np.errstate(all="ignore"):
        for _ in range(3):  # Newton's method, on the parabola through three readings
            bend = (a - 2 * b + c) * root
            root = root - (b + ((c - a) + bend) * root / 2) / ((c - a) / 2 + bend)
    root = np.where(g[0] >= 0, np.where(k == 0, 0, centre + root), centre + root)
    return np.where(left.any(axis=0), np.nan_to_num(root).clip(0, k + 1) * SHARES[1], np.inf)
