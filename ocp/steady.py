"""Steady states: the points at which the rates vanish."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from discretize import Kind, Model, Program, Quantity, Stated, inside, linearize, shown, stack
from ocp.inputs.numbers import read_column, read_vector
from ocp.modelling.arguments import by_name
from ocp.wording import aligned, amount, listing
from solvers import NLP, Array, Mask, ModelError, Result, Settings, run, unknown

STARTS, ITERATIONS = 8, 300
SINGULAR = 1e-9  # of a scaled matrix: a singular value that counts as zero
BINDING = 1e-6  # of its size: a value this near a limit is on it
MOST_NAMED = 6


class SteadyState(Mapping[str, Any]):
    """Returned by `Problem.steady`. ``rest["x"]`` reads a name, and ``rest(e)`` an expression.

    It maps the names of states, controls, algebraic variables and variables to their values. It
    serves as the `initial` and the `values` of `Problem.simulate`, and as a `guess`.

    Attributes
    ----------
    objective
        The running cost, in the user's sign.
    """

    def __init__(self, model: Model, point: Array, p: Array) -> None:
        phase, ny = model.phases[0], model.phases[0].ny
        self._model, self._at = model, (point[:ny], point[ny], point[ny + 1 :], p)
        self._places = {a.name: (a, start) for a, start in _named(model)}
        self._point = point
        self.objective = float(model.sign * phase.point.at(*self._at)[1][0] + 0.0)

    def __getitem__(self, name: Any) -> Any:
        if not isinstance(name, str):
            return self(name)
        if name not in self._places:
            raise _Missing(*unknown("name", name, self._places).args)
        each, start = self._places[name]
        return (
            self._point[start : start + each.size].copy()
            if each.size > 1
            else float(self._point[start])
        )

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __call__(self, expression: Any) -> Any:
        """The value of a name or an expression."""
        if isinstance(expression, str):
            return self[expression]
        inputs = stack(self._model.phases[0].point.function.sx_in()).elements()
        known = dict(zip((a.name() for a in inputs), np.hstack(self._at), strict=True))
        symbols = ca.symvar(column := read_column(expression, "the expression"))
        for each in (a.name() for a in symbols if a.name() not in known):
            raise ModelError(f"{each} has no value in a steady state.")
        (values,) = Program.of([stack(symbols)], [column]).at(
            np.array([known[a.name()] for a in symbols])
        )
        return values if values.size > 1 else values.item()

    def linearize(self) -> tuple[Array, Array]:
        """The matrices A and B here, as `Solution.linearize` gives them."""
        return linearize(self._model, 0, *self._at)

    def __repr__(self) -> str:
        rows = [
            (
                name,
                str(a.kind),
                " ".join(amount(v, digits=7) for v in np.ravel(self[name])),
                a.unit or "",
            )
            for name, (a, _) in self._places.items()
        ]
        title = "Steady state" + f", running cost {self.objective:.7g}" * bool(self.objective)
        return "\n".join([title, *aligned(rows)])


def part_of(rest: SteadyState, *kinds: Kind) -> dict[str, Any]:
    """The values of the quantities of some kinds."""
    return {name: rest[name] for name, (each, _) in rest._places.items() if each.kind in kinds}


class _Missing(ModelError, KeyError):
    """A name that a mapping lacks."""

    __str__ = ModelError.__str__


def _named(model: Model) -> list[tuple[Quantity, int]]:
    """The user's quantities, and where each starts in (y, t, w)."""
    variables = [a for a in model.decisions if a.kind is Kind.VARIABLE]
    phase = model.phases[0]
    return [(a, a.start) for a in shown(phase.quantities)] + [
        (a, phase.ny + 1 + a.start) for a in variables
    ]


def steady(model: Model, p: Array, values: Any, guess: Any, clock: Any) -> SteadyState:
    """Minimise the running cost over the steady states that have these `values`."""
    if len(model.phases) > 1:
        raise ModelError(f"steady is for a problem of one phase, but this has {len(model.phases)}.")
    phase, stated = model.phases[0], Stated(model, p)
    (y, t, w, parameters), ny = phase.point.function.sx_in(), phase.ny
    rates, integrands, path = phase.point.expressions
    lower, upper = (
        np.concatenate([a, [-np.inf if side == 0 else np.inf], b])
        for side, (a, b) in enumerate(
            zip(stated.of(phase.slots.along), stated.of(model.static_slots), strict=True)
        )
    )
    t0 = np.nan_to_num(model.span(stated.static_guess, p)[0, 0])
    start = np.concatenate([phase.guess.at(t0, 0.0, p)[0], [t0], stated.static_guess])
    for known in (phase.slots.final, phase.slots.initial):
        start[:ny] = np.where(np.isnan(start[:ny]), stated.fixed[known], start[:ny])
    start = np.where(np.isnan(start), inside(lower, upper), start)
    _assign(model, start, guess, "guess", clock)
    given = _assign(model, start, values, "values", clock)
    echoes = zip(phase.delays.targets, phase.delays.sources, strict=True) if phase.delays else ()
    z, held = stack([y, t, w]), [y[a] - y[b] for a, b in (*phase.schedule.previous, *echoes)]
    rows = stack([rates, path, *held])
    least, most = (
        np.concatenate([np.zeros(phase.nx), a, np.zeros(len(held))])
        for a in stated.of(phase.slots.path)
    )
    labels = [
        label
        for a in (*phase.quantities, Quantity(phase.t_name, Kind.TIME, 0, 1), *model.statics)
        for label in a.labels
    ]
    if not given[ny] and any(ca.is_equal(a, t) for a in ca.symvar(rates)):
        raise ModelError(
            f"The dynamics depend on {phase.t_name}, so they have no steady state. To freeze them "
            f"at one instant, give {phase.t_name!r} among the values."
        )
    for i in np.flatnonzero(given & ((start < lower) | (start > upper))):
        raise ModelError(
            f"The value {start[i]:g} of {labels[i]!r} is outside its bounds, "
            f"{lower[i]:g} and {upper[i]:g}."
        )
    free = ~given & (lower < upper)
    free[ny + 1 :] &= np.array(
        ca.which_depends(stack([integrands[0], rows]), w, 1, False), dtype=bool
    )
    free[ny], start = False, start.clip(lower, upper)
    fixed = stack([z[np.flatnonzero(~free).tolist(), 0], parameters])
    cost, rows = ca.substitute([integrands[0], rows], [fixed], [ca.SX(np.append(start[~free], p))])
    search = _Search(
        z[np.flatnonzero(free).tolist(), 0], cost, rows, (lower[free], upper[free]), (least, most)
    )
    with np.errstate(all="ignore"):
        start[free], misses = search.best(start[free])
    if misses.any():
        conditions = {a.slot: a.label for a in model.conditions}
        names = [f"the rate of {a!r}" for a in labels[: phase.nx]]
        names += [conditions[i] for i in np.r_[phase.slots.path]]
        worst, resting = (
            int(misses.argmax()),
            np.minimum(start - lower, upper - start) <= 1e-4 * np.abs(start).clip(1e-3),
        )
        amiss = search.functions.at(start[free])[0][worst]
        bounded = [repr(labels[i]) for i in np.flatnonzero(resting & free)][:MOST_NAMED]
        raise ModelError(
            "No steady state was found with these values. "
            f"At the nearest point, {names[worst]} is {amount(amiss)}"
            + f", and the bounds hold {listing(bounded)}" * bool(bounded)
            + ". Fix fewer names, widen the limits, or give another guess."
        )
    visible = np.zeros(free.size, dtype=bool)
    for each, first in _named(model):
        visible[first : first + each.size] = True
    count, loose = search.freedom(start[free])
    if open_ := [repr(labels[i]) for i in np.flatnonzero(free)[loose] if visible[i]]:
        raise ModelError(
            f"The steady state is not determined: {listing(open_[:MOST_NAMED])} can still move. "
            f"Fix {count} more among the values, or give a running cost that chooses."
        )
    return SteadyState(model, start, p)


def _assign(model: Model, point: Array, values: Any, what: str, clock: Any) -> Mask:
    """Put values by name into (y, t, w), and return which entries they are."""
    phase, given = model.phases[0], np.zeros(point.size, dtype=bool)
    places = {a.name: (a, start) for a, start in _named(model)}
    places.setdefault(phase.t_name, (Quantity(phase.t_name, Kind.TIME, 0, 1), phase.ny))
    for name, value in ({} if values is None else by_name(values, what)).items():
        if name not in places:
            raise unknown(f"name in the {what}", name, places)
        each, start = places[name]
        own = clock if each.kind is Kind.TIME else None
        numbers = read_vector(
            value, f"{name!r} in the {what}", each.size, each.labels, own, gaps=each.size > 1
        )
        entries = start + np.flatnonzero(~np.isnan(numbers))
        point[entries], given[entries] = numbers[~np.isnan(numbers)], True
    return given


class _Search:
    """The NLP of a steady state: minimise a cost, with `rows` between their limits."""

    def __init__(
        self,
        z: ca.SX,
        cost: ca.SX,
        rows: ca.SX,
        bounds: tuple[Array, Array],
        limits: tuple[Array, Array],
    ) -> None:
        self._z, self._cost, self._rows, self._bounds, self._limits = z, cost, rows, bounds, limits
        self.functions = Program.of(
            [z], [rows, ca.vec(ca.jacobian(rows, z).T), ca.gradient(cost, z)]
        )
        self._multipliers = np.zeros(rows.numel())

    def _slopes(self, z: Array) -> tuple[Array, Array, Array, Array]:
        """The rows, their Jacobian by z in units of its sizes, those sizes, and the rows' own."""
        values, slopes, _ = self.functions.at(z)
        sizes = np.maximum(np.abs(z), np.minimum(1.0, self._bounds[1] - self._bounds[0]))
        slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0).reshape(values.size, z.size) * sizes
        reach = np.abs(slopes).max(axis=1, initial=0.0)
        return values, slopes, sizes, np.where(reach > 0, reach, 1.0)

    def _solved(self, start: Array) -> tuple[Array, Result | None]:
        _, _, sizes, reach = self._slopes(start)
        varying = np.flatnonzero(
            np.array(ca.which_depends(self._rows, self._z, 1, True), dtype=bool)
        )
        if not start.size:
            return start, None
        worth = np.abs(np.nan_to_num(self.functions.at(start)[2]) * sizes).max() or 1.0
        scaled = ca.substitute(
            [self._cost / worth, (self._rows / reach)[varying.tolist(), 0]],
            [self._z],
            [self._z * sizes],
        )
        lbx, ubx = (a / sizes for a in self._bounds)
        lbg, ubg = ((a / reach)[varying] for a in self._limits)
        nlp = NLP.from_casadi(
            self._z, *scaled, x0=start / sizes, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg
        )
        result = run(nlp, Settings(tol=1e-10, max_iterations=ITERATIONS))
        self._multipliers[varying] = result.multipliers * worth / reach[varying]
        return (result.x * sizes).clip(*self._bounds), result

    def best(self, start: Array) -> tuple[Array, Array]:
        """The first success from the guess and from points around it, or else the nearest miss."""
        random, best, point = np.random.default_rng(0), None, start
        for _ in range(STARTS):
            z, result = self._solved(point)
            if result and result.success:  # again, as the sizes of the guess may have been wrong
                z, result = self._solved(z)
            values, _, _, reach = self._slopes(z)
            misses = np.maximum(self._limits[0] - values, values - self._limits[1]) / reach
            misses = np.where(misses <= 1e-8, 0.0, np.nan_to_num(misses, nan=np.inf))
            if not misses.any() and (not result or result.success):
                return z, misses
            if not misses.any() and result and result.status == "unbounded":
                raise ModelError(
                    "The running cost has no least value over the steady states. Add bounds."
                )
            if misses.any() and (best is None or misses.max() < best[1].max()):
                best = z, misses
            moved = start + random.normal(size=start.size) * (0.5 * np.abs(start) + 1.0)
            lower, upper = self._bounds
            point = np.where(
                upper - lower < np.inf, lower + random.random(start.size) * (upper - lower), moved
            )
            point = np.where(
                point < lower, 2 * lower - point, np.where(point > upper, 2 * upper - point, point)
            )
        if best is None:
            raise ModelError(
                f"The search for the best steady state failed: {result and result.message}"
            )
        return best

    def freedom(self, z: Array) -> tuple[int, Mask]:
        """In how many directions the point can move at no cost, and which entries then move."""
        values, slopes, sizes, reach = self._slopes(z)
        lagrangian = self._cost + ca.dot(ca.DM(self._multipliers), self._rows)
        (curvature,) = Program.of([self._z], [ca.vec(ca.hessian(lagrangian, self._z)[0])]).at(z)
        curvature = np.nan_to_num(curvature).reshape(z.size, z.size) * np.outer(sizes, sizes)
        pull = np.abs(self.functions.at(z)[2] * sizes).max(initial=0.0)
        equal, priced = np.equal(*self._limits), not self._cost.is_constant()
        near = np.minimum(values - self._limits[0], self._limits[1] - values) <= BINDING * reach
        resting = np.minimum(z - self._bounds[0], self._bounds[1] - z) <= BINDING * sizes
        rows = [(slopes / reach[:, None])[equal | near], np.eye(z.size)[resting]]
        rows.append(priced * curvature / (max(np.abs(curvature).max(initial=0.0), pull) + 1e-300))
        _, singular, directions = np.linalg.svd(np.vstack(rows))
        null = directions[(singular > SINGULAR).sum() :]
        return len(null), (np.abs(null) > 1e-4).any(axis=0)
