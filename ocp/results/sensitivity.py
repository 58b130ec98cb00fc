"""The derivatives of an optimum by a parameter."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np

from discretize import Attempt, Quantity, Tangent, Trajectory, Variation, jump_places
from ocp.diagnosis import switch_name
from ocp.results.record import attempt_of
from ocp.results.sampling import Sampler, entry_names
from solvers import Array, ModelError, unknown


class Sensitivity:
    """Returned by `Solution.sensitivity`: how the optimum moves with one parameter.

    ``sens["x"]`` is the derivative of ``sol["x"]``, and ``sens("x", t)`` that of ``sol("x", t)``.
    Both are taken **at a fixed share of the phase**, not at a fixed time: if `t0` or `tf` moves,
    the point moves with it. For a vector parameter, every result gains a last axis.

    The set of active constraints is held as it is, and so is a mesh that was given.

    Attributes
    ----------
    name
        The parameter's.
    objective
        The derivative of the objective, in the user's sign.
    """

    def __init__(self, sampler: Sampler, attempt: Attempt, parameter: Quantity) -> None:
        self.name, self._sampler, self._refined = parameter.name, sampler, attempt.smoothed
        self._nodes = attempt.layout.grids
        with np.errstate(all="ignore"):
            self._variation = Variation.with_all_knots(attempt, parameter)
            rates = sampler.record.sign * self._variation.objective() + 0.0
        if not np.isfinite(rates).all():
            raise ModelError(
                f"The objective has no derivative by {self.name!r}: the model's derivative by it "
                "is NaN or infinite at the solution."
            )
        self.objective = _stacked(rates.tolist())

    @property
    def t0(self) -> Any:
        """The derivative of the initial time."""
        tracks = self._sampler.tracks
        first = min(tracks, key=lambda index: tracks[index].t0)
        return _stacked([_rate(a, lambda path: path.tracks[first].t0) for a in self._tangents])

    @property
    def tf(self) -> Any:
        """The derivative of the final time."""
        tracks = self._sampler.tracks
        last = max(tracks, key=lambda index: tracks[index].tf)
        return _stacked([_rate(a, lambda path: path.tracks[last].tf) for a in self._tangents])

    def __getitem__(self, name: Any) -> Any:
        """The derivative of a variable, or of a trajectory at the nodes."""
        return self(name)

    def __call__(self, name: Any, t: Any = None) -> Any:
        """The derivative of a name, at the points that this solution passes at the times `t`."""
        sampler = self._sampler
        if names := entry_names(name):
            return np.stack(
                [self(each, t) for each in names], axis=-1 - (np.ndim(self.objective) > 0)
            )
        constants, key = sampler.constants(), _name_of(name)
        if isinstance(key, str) and key in constants:
            quantity = constants[key][0]
            vector = "p" if quantity in sampler.record.trajectory.parameters else "w"
            rates = [_rate(a, lambda path: getattr(path, vector)) for a in self._tangents]
            return _stacked([sampler.constant(each[quantity.span], t) for each in rates])
        found = sampler.find(name, others=constants)
        return _stacked(
            [
                sampler.over({i: partial(_along, each, i, q.span) for i, q in found.items()}, t)
                for each in self._tangents
            ]
        )

    def __repr__(self) -> str:
        return f"<ocp.Sensitivity by {self.name!r}: objective {self.objective}>"

    @cached_property
    def _tangents(self) -> list[Tangent]:
        # Left until asked for: the objective has a derivative even where the trajectory has none.
        try:
            with np.errstate(all="ignore"):
                error = self._sampler.record.error if self._refined else 0.0
                return self._variation.tangents(error, self._nodes)
        except ModelError as reason:
            raise ModelError(
                f"The trajectory has no derivative by {self.name!r}: {reason}. Compare solves "
                "at nearby values instead, with ocp.sweep."
            ) from None


def sensitivity(sampler: Sampler, name: Any) -> Sensitivity:
    attempt, status = attempt_of(sampler.record, "sensitivity"), sampler.record.status
    parameters = {each.name: each for each in attempt.layout.model.parameters}
    name = _name_of(name)
    if not isinstance(name, str) or name not in parameters:
        raise unknown("parameter", name, parameters)
    if not status.success:
        raise ModelError(f"A sensitivity needs an optimum, but this solve ended as {status!r}.")
    _require_followed(attempt, parameters[name])
    return Sensitivity(sampler, attempt, parameters[name])


def _require_followed(attempt: Attempt, parameter: Quantity) -> None:
    """Between the nodes of a mesh that stands still, a jump moves unseen."""
    model = attempt.layout.model
    for index, (phase, grid) in enumerate(zip(model.phases, attempt.layout.grids, strict=True)):
        inputs = phase.branches.inputs[:, phase.ny + 1 + model.nw :]
        moved = phase.branches.jumps & inputs[:, parameter.span].any(axis=1)
        if moved.any() and not (grid.knots.moving or model.discrete):
            met = jump_places(attempt, index)[0].functions
            for function in np.intersect1d(met, np.flatnonzero(moved)):
                raise ModelError(
                    f"{parameter.name!r} moves the jump of {switch_name(phase.branches, function)}"
                    ", which a given mesh cannot follow. Leave out intervals=, or add accuracy=."
                )


def _name_of(what: Any) -> Any:
    """A declared symbol stands for its name."""
    if not (isinstance(what, ca.SX) and what.numel() and what.is_symbolic()) or entry_names(what):
        return what
    return what.name() if what.numel() == 1 else what[0].name().removesuffix("[0]")


def _rate(tangent: Tangent, read: Callable[[Trajectory], Any]) -> Any:
    return (read(tangent.above) - read(tangent.below)) / tangent.width


def _along(tangent: Tangent, index: int, span: slice, tau: Array | None) -> Array:
    return tangent.along(index, tau)[:, span]


def _stacked(rates: list[Any]) -> Any:
    return rates[0] if len(rates) == 1 else np.stack(rates, axis=-1)
