"""Values of names and expressions along a trajectory."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import casadi as ca
import numpy as np

from discretize import (
    PANELS,
    Branches,
    Kind,
    Program,
    Quantity,
    Run,
    Samples,
    Track,
    adaptive_quadrature,
    quadrature,
    stack,
)
from ocp.inputs.dates import Clock
from ocp.inputs.numbers import read_array, read_column
from ocp.modelling.symbols import (
    VARYING,
    Meaning,
    Role,
    Sampling,
    Symbols,
    qualified,
)
from ocp.results.delays import delayed
from ocp.results.record import Record
from solvers import Array, ModelError, unknown

OVERHANG = 1e-4  # of a phase: a time this far outside it is read at its end

# Gives a row of values for each position in a phase, or for each of its nodes if these are None.
Source = Callable[[Array | None], Array]


def entry_meanings(role: Role, phase: str, quantity: Quantity) -> list[Meaning]:
    entries = [None] if quantity.size == 1 else range(quantity.size)
    return [Meaning(role, phase, quantity.name, entry) for entry in entries]


def entry_names(what: Any) -> list[ca.SX]:
    """The entries of a vector of symbols that have names of their own; none for anything else."""
    if not (isinstance(what, ca.SX) and what.numel() > 1 and what.is_symbolic()):
        return []
    entries = what.elements()
    return entries if not any(each.name().endswith("]") for each in entries) else []


class Sampler:
    """Reads a record, or one `phase` of it. Without `symbols`, it knows a symbol by its name."""

    def __init__(self, record: Record, symbols: Symbols | None, phase: int | None = None) -> None:
        self.record, self.symbols, self.phase = record, symbols, phase
        self._samples: dict[int, Array] = {}
        self._run: Run | None = getattr(record, "run", None)  # if the record is a simulation's

    def __reduce__(self) -> tuple[Any, ...]:
        # Symbols are known by their addresses, which another process does not share.
        return Sampler, (self.record, None, self.phase)

    def only(self, phase: int) -> Sampler:
        return Sampler(self.record, self.symbols, phase)

    @property
    def tracks(self) -> dict[int, Track]:
        """The phases that are read, by their number in the whole problem."""
        tracks = self.record.trajectory.tracks
        return dict(enumerate(tracks)) if self.phase is None else {self.phase: tracks[self.phase]}

    @property
    def t0(self) -> float:
        return min(each.t0 for each in self.tracks.values())

    @property
    def tf(self) -> float:
        return max(each.tf for each in self.tracks.values())

    @property
    def t(self) -> Array:
        return np.concatenate([each.round_time(each.grid.tau) for each in self.tracks.values()])

    @property
    def clock(self) -> Clock:
        return self.record.independent.clock

    def times(self, t: Any) -> Array:
        """Times that a user asks for, as numbers."""
        return read_array(t, "t", clock=self.clock, text=True)

    def constants(self) -> dict[str, tuple[Quantity, Array]]:
        """The variables and the parameters, with their values."""
        trajectory = self.record.trajectory
        variables = [q for q in trajectory.statics if q.kind is Kind.VARIABLE and not q.hidden]
        named = {q.name: (q, trajectory.w[q.span]) for q in variables}
        return named | {q.name: (q, trajectory.p[q.span]) for q in trajectory.parameters}

    def find(
        self, name: Any, kind: Kind | None = None, others: Iterable[str] = ()
    ) -> dict[int, Quantity]:
        """The state, control or algebraic variable of this name, in each phase that has it."""
        if isinstance(name, ca.SX) and name.is_symbolic():
            meaning = self._meaning(name[0])
            name = qualified(meaning.phase, meaning.name)
        choices = [
            (index, q, (q.name, qualified(track.name, q.name)))
            for index, track in self.tracks.items()
            for q in track.shown
            if kind in (None, q.kind)
        ]
        found = {index: q for index, q, names in choices if isinstance(name, str) and name in names}
        if not found:
            raise unknown(
                kind or "name", name, dict.fromkeys([*(c[1].name for c in choices), *others])
            )
        if len({each.size for each in found.values()}) > 1:
            raise ModelError(f"{name!r} has different sizes in different phases. Read one phase.")
        return found

    def value(self, what: Any, t: Any) -> Any:
        if isinstance(what, str):
            if what in (constants := self.constants()):
                quantity, values = constants[what][0], self.constant(constants[what][1].copy(), t)
                if quantity.columns > 1:
                    return values.reshape(*values.shape[:-1], -1, quantity.columns)
                return values
            if what in ("t0", "tf"):
                tracks = list(self.tracks.values())
                return self.constant(np.array([tracks[0].t0 if what == "t0" else tracks[-1].tf]), t)
            found = self.find(what, others=constants)
            return self.over({i: self._columns(i, q.span) for i, q in found.items()}, t)
        if (shape := _matrix_shape(what)) is not None:
            by_rows = ca.vec(what.T) if isinstance(what, ca.SX) else what.ravel()
            values = self.value(by_rows, t)
            return values.reshape(values.shape[:-1] + shape)
        expression = read_column(what, "the expression")
        symbols = ca.symvar(expression)
        meanings = [self._meaning(each) for each in symbols]
        if not any(each.role in VARYING for each in meanings):
            numbers = np.array([self._number(each) for each in meanings])
            return self.constant(Program.of([stack(symbols)], [expression]).at(numbers)[0], t)
        sources, t = {}, None if t is None else self.times(t)
        if self._has_delay(meanings):
            (index,) = self._phases_of(meanings)
            return self.over({index: partial(self._delayed, expression, index)}, t)
        for index in self._phases_of(meanings):
            program = Program(self._function(expression, index))
            sources[index] = self._evaluated(program, index, t)
        return self.over(sources, t, any_phase=all(a.role is not Role.ALONG for a in meanings))

    def over(self, sources: dict[int, Source], t: Any, any_phase: bool = False) -> Any:
        """Read each time from the phase that it falls in; with no times, read all the nodes.

        Where one phase ends as another starts, the one declared first is read. Where two run
        side by side the time is refused, unless `any_phase` will do.
        """
        if t is None:
            values = np.concatenate([source(None) for source in sources.values()])
            return values[:, 0] if values.shape[1] == 1 else values
        times = self.times(t)
        flat, tracks = times.ravel(), [self.tracks[index] for index in sources]
        outside = np.array(
            [np.maximum(a.t0 - flat, flat - a.tf) / (a.duration or 1.0) for a in tracks]
        )
        for i in np.flatnonzero(~(outside.min(axis=0) <= OVERHANG)):
            text = self.clock.text
            spans = ", ".join(f"[{text(each.t0)}, {text(each.tf)}]" for each in tracks)
            whole = "solution, which covers"
            if len(tracks) < len(self.tracks):
                whole = "phases in which that has a value, which cover"
            noun = self.record.independent.noun
            raise ModelError(f"The {noun} {text(flat[i])} is outside the {whole} {spans}.")
        if not any_phase:
            self._refuse_overlaps(tracks, flat)
        owner = np.maximum(outside, 0.0).argmin(axis=0)
        parts = [
            source(np.clip((flat[owner == i] - track.t0) / (track.duration or 1.0), 0.0, 1.0))
            for i, (source, track) in enumerate(zip(sources.values(), tracks, strict=True))
        ]
        values = np.empty((flat.size, parts[0].shape[1]))
        values[owner.argsort(kind="stable")] = np.concatenate(parts)
        return _shaped(values, times.shape)

    def _refuse_overlaps(self, tracks: list[Track], times: Array) -> None:
        for a, b in combinations(tracks, 2):
            start, stop = max(a.t0, b.t0), min(a.tf, b.tf)
            if stop - start <= OVERHANG * max(a.duration, b.duration):
                continue
            for time in times[(start <= times) & (times <= stop)]:
                raise ModelError(
                    f"The phases {a.name!r} and {b.name!r} both cover "
                    f"{self.record.independent.name} = {self.clock.text(time)}. Say which to "
                    f"read, as in solution.phase({b.name!r})."
                )

    def constant(self, values: Array, t: Any) -> Any:
        """The same values at each time; with no times, once."""
        shape = () if t is None else self.times(t).shape
        return _shaped(np.tile(values, (int(np.prod(shape)), 1)), shape)

    def _columns(self, index: int, span: slice) -> Source:
        track = self.record.trajectory.tracks[index]
        return lambda tau: (track.readings if tau is None else track.at(tau))[:, span]

    def _evaluated(self, program: Program, index: int, asked: Any) -> Source:
        trajectory = self.record.trajectory
        track = trajectory.tracks[index]

        def source(tau: Array | None) -> Array:
            y = self._columns(index, slice(None))(tau)
            t = track.round_time(track.grid.tau if tau is None else tau)
            if (
                tau is not None and tau.size
            ):  # the very times asked for, which may be those of jumps
                exact = np.unique(asked.clip(track.t0, max(track.t0, track.tf)))
                t = np.interp(tau, (exact - track.t0) / (track.duration or 1.0), exact)
            return program(y, t[:, None], trajectory.w, trajectory.p)[0]

        return source

    def _has_delay(self, meanings: list[Meaning]) -> bool:
        return bool(self.symbols and any(map(self.symbols.delay_of, meanings)))

    def _delayed(self, expression: ca.SX, index: int, tau: Array | None) -> Array:
        assert self.symbols
        track = self.record.trajectory.tracks[index]
        t = track.round_time(track.grid.tau if tau is None else tau)
        return delayed(self.symbols, expression, t, self.only(index).value)

    def _phases_of(self, meanings: list[Meaning]) -> list[int]:
        along = {each.phase: each.label for each in meanings if each.role is Role.ALONG}
        phases = [i for i, track in self.tracks.items() if set(along) <= {track.name}]
        if not phases:
            raise ModelError(f"No one phase of this solution has {' and '.join(along.values())}.")
        return phases

    def _function(self, expression: ca.SX, index: int) -> ca.Function:
        """The expression as a function of (y, t, w, p), with all that is constant filled in."""
        trajectory = self.record.trajectory
        sizes = trajectory.tracks[index].values.shape[1], 1, trajectory.w.size, trajectory.p.size
        inputs = [ca.SX.sym(name, size) for name, size in zip("ytwp", sizes, strict=True)]
        symbols, values, parameters = ca.symvar(expression), [], inputs[3].elements()
        starts = {each.name: each.start for each in trajectory.parameters}
        for meaning in map(self._meaning, symbols):
            if meaning.role is Role.ALONG and (rate := self._rate(meaning, inputs)) is not None:
                values.append(rate)
            elif meaning.role is Role.ALONG:
                values.append(inputs[0][int(self._lookup(meaning))])
            elif meaning.role is Role.PARAMETER and meaning in self._table:
                values.append(parameters[starts[meaning.name] + (meaning.entry or 0)])
            else:
                values.append(inputs[1] if meaning.role is Role.NOW else self._number(meaning))
        return ca.Function(
            "sample", inputs, [ca.substitute(expression, stack(symbols), stack(values))]
        )

    def _rate(self, meaning: Meaning, inputs: list[Any]) -> Any:
        """If a symbol is the rate of a state, its dynamics at (y, t, w, p)."""
        attempt, state = self.record.attempt, meaning.name.removeprefix("rate(")[:-1]
        source = self._run or (attempt.layout if attempt else None)
        if meaning in self._table or source is None or not meaning.name.startswith("rate("):
            return None
        for phase in source.model.phases:
            states = [label for each in phase.quantities for label in each.labels][: phase.nx]
            if phase.name == meaning.phase and state in states:
                return phase.point.function(*inputs)[0][states.index(state)]
        return None

    def _sampled(self, sampling: Sampling) -> Array:
        """The values of a sampling's symbols."""
        self._lookup(Meaning(Role.START, sampling.phase))
        whole, count = Sampler(self.record, self.symbols), sampling.times.size
        index = [each.name for each in whole.tracks.values()].index(sampling.phase)
        values = whole.only(index).value(sampling.expression, sampling.times).reshape(count, -1)
        if (fit := sampling.measured) is None:
            return values.ravel()
        data = {each.element_hash() for each in fit.datum.elements()}
        symbols = [
            a for a in ca.symvar(stack([fit.values, fit.sigma])) if a.element_hash() not in data
        ]
        numbers = np.array([self._number(self._meaning(each)) for each in symbols])
        program = Program.of([fit.datum, stack(symbols)], [fit.values, fit.sigma])
        measured, sigma = program(fit.data, numbers)
        return np.array([np.nansum(((values - measured) / sigma) ** 2)])

    def _number(self, meaning: Meaning) -> float:
        attempt = self.record.attempt
        if meaning.role is Role.SAMPLE and self.symbols is not None:
            number, place = self.symbols.samples[meaning.entry or 0]
            if number not in self._samples:
                self._samples[number] = self._sampled(self.symbols.samplings[number])
            return float(self._samples[number][place])
        if self.symbols and (delay := self.symbols.delay_of(meaning)):
            time = Meaning(Role.START if meaning.role is Role.INITIAL else Role.STOP, meaning.phase)
            return float(Sampler(self.record, self.symbols).value(delay.symbol, self._lookup(time)))
        if meaning.role in (Role.INITIAL, Role.FINAL) and meaning not in self._table:
            end, trajectory = -(meaning.role is Role.FINAL), self.record.trajectory
            for track in (each for each in trajectory.tracks if each.name == meaning.phase):
                at = [track.values[end], (track.t0, track.tf)[end], trajectory.w, trajectory.p]
                if (rate := self._rate(meaning, at)) is not None:
                    return float(rate)
        if meaning.role is not Role.INTEGRAL or self.symbols is None or not (attempt or self._run):
            return self._lookup(meaning)
        self._lookup(Meaning(Role.START, meaning.phase))
        index = [each.name for each in self.record.trajectory.tracks].index(meaning.phase)
        integrand = self.symbols.integrals[meaning].integrand
        if self._has_delay(self.symbols.meanings(integrand)):
            track = self.record.trajectory.tracks[index]
            if self.record.discrete:
                return float(self._delayed(integrand, index, None)[:-1].sum())
            gauss = Samples(track, 10 * PANELS)
            return float(gauss.weighted(self._delayed(integrand, index, gauss.tau)).sum())
        integrand = self._function(integrand, index)
        if self._needs_resolving(meaning, integrand):
            value = adaptive_quadrature(self.record.trajectory, index, integrand)
            if np.isfinite(value):  # the interpolant may stray from the integrand's domain
                return value
        if self._run:
            return self._run.integral(meaning.phase, integrand)
        assert attempt is not None
        return float(quadrature(attempt.layout.model, index, attempt.trajectory, integrand).sum())

    def _needs_resolving(self, integral: Meaning, integrand: ca.Function) -> bool:
        """Whether an integrand is new to the mesh. A given mesh keeps its own rule where it can."""
        attempt = self.record.attempt
        model = attempt.layout.model if attempt else self._run and self._run.model
        if not model or model.discrete or integral in model.stated_integrals:
            return False
        timed = integrand.jac_sparsity(0, 1).nnz() > 0
        return not attempt or attempt.smoothed or timed or bool(Branches(integrand).jumps.any())

    def _lookup(self, meaning: Meaning) -> float:
        if meaning not in self._table:
            raise ModelError(f"{meaning.label} was declared after this solve, so it has no value.")
        return self._table[meaning]

    @cached_property
    def _table(self) -> dict[Meaning, float]:
        """The value of each constant symbol, and the place in y of each varying one."""
        tracks = self.record.trajectory.tracks
        table = {self.record.independent.meaning: 0.0}
        table |= {Meaning(Role.START): tracks[0].t0, Meaning(Role.STOP): tracks[-1].tf}
        for quantity, values in self.constants().values():
            role = Role.VARIABLE if quantity.kind is Kind.VARIABLE else Role.PARAMETER
            table.update(zip(entry_meanings(role, "", quantity), values.tolist(), strict=True))
        for track in tracks:
            table[Meaning(Role.START, track.name)] = track.t0
            table[Meaning(Role.STOP, track.name)] = track.tf
            rows = np.arange(track.values.shape[1]), track.values[0], track.values[-1]
            for role, row in zip((Role.ALONG, Role.INITIAL, Role.FINAL), rows, strict=True):
                meanings = [
                    m for q in track.quantities for m in entry_meanings(role, track.name, q)
                ]
                table.update(zip(meanings, row.tolist(), strict=True))
        return table

    def _meaning(self, symbol: ca.SX) -> Meaning:
        if self.symbols is not None:
            return self.symbols.meaning(symbol)
        labelled = {each.label: each for each in self._table}
        if symbol.name() not in labelled:
            raise unknown("symbol", symbol.name(), labelled)
        return labelled[symbol.name()]


def _matrix_shape(value: Any) -> tuple[int, ...] | None:
    """The shape of a matrix of expressions; None for anything else, rows and columns included."""
    is_matrix = isinstance(value, ca.SX | np.ndarray) and len(value.shape) == 2
    return value.shape if is_matrix and min(value.shape) > 1 else None


def _shaped(values: Array, shape: tuple[int, ...]) -> Any:
    """Time comes first; a scalar has no axis of its own, and a scalar at one time is a float."""
    values = values.reshape(shape + (values.shape[1:] if values.shape[1] > 1 else ()))
    return values if values.ndim else float(values)
