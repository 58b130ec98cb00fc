"""The answer to a problem."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from discretize import SLIVER, Seed, Shift
from ocp import files
from ocp.display import summary
from ocp.inputs.dates import is_time
from ocp.inputs.numbers import read_vector
from ocp.modelling.phase import key_of
from ocp.modelling.symbols import Symbols
from ocp.results import duals
from ocp.results.estimates import covariance_of
from ocp.results.feedback import gain, gains_of, linear_model
from ocp.results.pontryagin import PontryaginCheck, check
from ocp.results.record import MeshRecord, Record, continuous_attempt
from ocp.results.sampling import Sampler
from ocp.results.sensitivity import Sensitivity, sensitivity
from ocp.results.simulation import replay
from ocp.results.switches import Switch
from ocp.simulation import Readable, Simulation, simulation_of
from solvers import Array, Status, require_positive, unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Readable):
    """Returned by `Problem.solve` and `load`. It does not change when its problem does.

    ``sol["x"]`` gives the values at the times ``sol.t``, and ``sol(e, t)`` any name or expression
    at any times. Over several phases, a name covers every phase that has it, and "phase.name" one.
    """

    def __init__(
        self, record: Record, symbols: Symbols | None = None, phase: int | None = None
    ) -> None:
        self._record, self._sampler = record, Sampler(record, symbols, phase)

    @property
    def status(self) -> Status:
        """How the solve ended. It compares equal to a string such as "optimal"."""
        return self._record.status

    @property
    def success(self) -> bool:
        """Whether the status is "optimal" or "acceptable"."""
        return self.status.success

    @property
    def message(self) -> str:
        """Why the solve ended so, and what to try."""
        return self._record.message

    @property
    def objective(self) -> float:
        """The objective, in the user's sign."""
        return self._record.objective

    @property
    def bound(self) -> float | None:
        """With integer controls, the optimum if they could take any mixture of their values.

        No plan is better, if that optimum is global. Without integer controls this is None.
        """
        return self._record.bound

    @property
    def iterations(self) -> int:
        """The solver's iterations, summed over all the meshes."""
        return self._record.iterations

    @property
    def error(self) -> float:
        """The largest of the `errors`."""
        return self._record.error

    @property
    def errors(self) -> dict[str, float]:
        """The relative errors of the "objective", "dynamics", "constraints" and "states".

        They are estimated between the nodes too. That of the states is a thirtieth of how far any
        may be off, as a share of its range. A file from an earlier release has NaN for each.
        """
        return dict(self._record.errors)

    @property
    def history(self) -> list[MeshRecord]:
        """A record for each mesh: size, nodes, iterations, objective, error, seconds, status."""
        return list(self._record.history)

    @property
    def seconds(self) -> dict[str, float]:
        """Where the time of the solve went."""
        return dict(self._record.seconds)

    @property
    def method(self) -> str:
        """The name of the scheme."""
        return self._record.trajectory.tracks[0].grid.scheme.name

    @property
    def mesh(self) -> Any:
        """The times at which the intervals end."""
        times = []
        for track in self._sampler.tracks.values():
            sliver = np.isclose(np.append(0, track.grid.lengths), SLIVER, rtol=1e-3, atol=0)
            times.append(track.round_time(track.grid.edges[~sliver]))
        return self._sampler.clock.dates(np.concatenate(times))

    @property
    def switches(self) -> list[Switch]:
        """Where a control jumps or a state takes the model to another branch, in order.

        Each has the time `t`, the `phase`, and `changes`: by name, the values before and after.
        A refined solve makes these times variables. On a given mesh they are only estimated.
        """
        names = {each.name for each in self._sampler.tracks.values()}
        dates = self._sampler.clock.dates
        return [replace(a, t=dates(a.t)) for a in self._record.switches if a.phase in names]

    @property
    def phases(self) -> dict[str, Solution]:
        """The solution of each phase, by name."""
        tracks = self._sampler.tracks.items()
        return {each.name: Solution(self._record, self._sampler.symbols, i) for i, each in tracks}

    def phase(self, phase: Any) -> Solution:
        """The solution of one phase, given by name or as the `Phase` itself."""
        name, phases = key_of(phase), self.phases
        if not isinstance(name, str) or name not in phases:
            raise unknown("phase", name, phases)
        return phases[name]

    def costate(self, name: Any, t: Any = None) -> Any:
        """The derivative of the remaining objective by a state, in the user's sign and units."""
        return duals.costate(self._sampler, name, t)

    def hamiltonian(self, t: Any = None) -> Any:
        """H = L + costate . f. L includes any other integrands, times their multipliers."""
        return duals.hamiltonian(self._sampler, t)

    def multiplier(self, name: str, t: Any = None) -> Any:
        """The multiplier of a named constraint, or of the bounds on a named quantity.

        Along the path it is a density in time. Raising the limit that binds by d changes the
        objective by -d times the multiplier, integrated over time for a path constraint.
        """
        return duals.multiplier(self._sampler, name, t)

    def pontryagin(self) -> PontryaginCheck:
        """Measure how well the solution meets Pontryagin's necessary conditions."""
        return check(continuous_attempt(self._record, "pontryagin"), list(self._sampler.tracks))

    def simulate(
        self,
        *,
        initial: Any = None,
        parameters: Any = None,
        feedback: bool = False,
        rtol: float = 1e-10,
    ) -> Simulation:
        """Integrate the model under these controls. With no arguments, that checks the solution.

        Parameters
        ----------
        initial, parameters
            Other initial states and parameters, by name.
        feedback
            Whether to correct the controls by the `gain`, as far as their bounds allow.
        rtol
            The integrator's relative tolerance.
        """
        gains = gains_of(self._record, "feedback") if feedback else None
        run = replay(self._sampler, initial, parameters, gains, rtol)
        return simulation_of(run, self._record.independent, self._sampler.symbols, self._sampler)

    def linearize(self, t: Any) -> tuple[Array, Array]:
        """A and B at a time: the derivatives of the rates by the states and by the controls.

        Both are in the order of declaration, and algebraic variables are eliminated. In discrete
        time they are those of the next state. An array of times adds a first axis.
        """
        return linear_model(self._sampler, t)

    def gain(self, t: Any) -> Array:
        """The optimal feedback K at a time, a row for each control: u = u* + K (x - x*).

        A control on a bound has a row of zeros. Times and variables stay as planned. For a held
        control, x is the state at the start of its period. An array of times adds a first axis.
        """
        return gain(self._sampler, t)

    def sensitivity(self, name: str) -> Sensitivity:
        """The derivatives of the optimum by a parameter."""
        return sensitivity(self._sampler, name)

    def covariance(self, *names: Any) -> Array:
        """The covariance matrix of fitted variables, by default all, by the Gauss-Newton method.

        It has a row for each entry, in the order of the names. If any `misfit` has no `sigma`, it
        is scaled by the variance of the residuals, as in SciPy's `curve_fit`.

        Raises
        ------
        ModelError
            If the data do not determine one of these variables.
        """
        return covariance_of(self._record, names)

    def shift(self, dt: Any) -> Shift | Seed:
        """A `guess` for the same horizon `dt` later, as in model-predictive control.

        The last values are held to fill the end.
        """
        if is_time(dt):
            dt = read_vector(dt, "dt", 1, clock=self._sampler.clock.lengths).item()
        if dt != 0:
            require_positive("dt", dt)
        if self._record.attempt is None:
            return replace(self._record.seed, shift=float(dt))
        return Shift(self._record.attempt, float(dt))

    def plot_costates(
        self, *, ax: Any = None, path: str | os.PathLike[str] | None = None
    ) -> Figure:
        """Plot the costates and the Hamiltonian against time. The keywords are those of `plot`."""
        from ocp import plots

        return plots.costates(self._sampler, ax, path)

    def plot_refinement(self, *, path: str | os.PathLike[str] | None = None) -> Figure:
        """Plot the mesh and its errors at each step of the refinement."""
        from ocp import plots

        return plots.refinement(self._sampler, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the phases to an `.npz` file that `ocp.load` reads without the model."""
        files.save(self._record, path)

    def __str__(self) -> str:
        return summary.as_text(self._sampler)

    def __repr__(self) -> str:
        return f"<ocp.Solution: {self.status}, objective {self.objective:.9g}>"

    def _repr_html_(self) -> str:
        return summary.as_html(self._sampler)

    def __reduce__(self) -> tuple[Any, ...]:
        # Symbols are known by their addresses, which another process does not share.
        return Solution, (self._record, None, self._sampler.phase)


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a file that `Solution.save` wrote. No model is needed, and no code is run.

    The result reads by name, interpolates, plots, saves and serves as a guess. What needs the
    model, such as `hamiltonian` and `sensitivity`, needs a solve with it as the guess.

    Raises
    ------
    ModelError
        If the file is missing, damaged, of another kind, or of a newer version.
    """
    return Solution(files.read(path))


def record_of(solution: Solution) -> Record:
    """What a solution is read from, for the rest of the package."""
    return solution._record
