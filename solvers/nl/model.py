"""An .nl file as an NLP."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from solvers.nl.header import Header, read_header
from solvers.nl.network import Network
from solvers.nl.operators import NUMBER
from solvers.nl.parser import Expression, Segments
from solvers.nl.source import without_byte_order_mark
from solvers.nl.terms import Sums
from solvers.problem.arrays import Array, Derivatives, ModelError
from solvers.problem.nlp import NLP


def read_nl(path: str | os.PathLike[str]) -> AmplNLP:
    """Read a model from an AMPL .nl file, text or binary.

    The first objective is used. Names come from the .col and .row files beside it, if any.

    Parameters
    ----------
    path
        The file, as AMPL, Pyomo or JuMP writes it.

    Raises
    ------
    ModelError
        If the file is unreadable, truncated or malformed, or has integer variables,
        complementarity, logical constraints or imported functions.
    """
    path = Path(path)
    header, source = read_header(str(path), _read(path))
    return AmplNLP(path, header, Segments(header, source))


class AmplNLP(NLP):
    """The NLP that `read_nl` returns."""

    def __init__(self, path: Path, header: Header, segments: Segments) -> None:
        self.header = header
        self.maximize = segments.maximize
        self._sign = -1.0 if self.maximize else 1.0
        self.x0 = segments.x0
        self.lbx, self.ubx = segments.variable_bounds
        self.lbg, self.ubg = segments.constraint_bounds
        self.y0 = None if segments.duals is None else self.convert_duals(segments.duals)
        self._variable_names = _names(path.with_suffix(".col"), header.variables)
        self._constraint_names = _names(path.with_suffix(".row"), header.constraints)
        objective = segments.objectives[:1] or [Expression([NUMBER], [0.0])]
        try:
            self.check_numbers()
            with np.errstate(all="ignore"):
                self._network = Network(
                    Sums(header.variables, objective + segments.constraints, segments.defined)
                )
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None
        self.jacobian_pattern = self._network.jacobian_pattern
        self.hessian_pattern = self._network.hessian_pattern

    def convert_duals(self, duals: Array) -> Array:
        """Turn AMPL's duals into our multipliers, or back.

        AMPL's are the slopes of the user's optimal objective by the constraints' bounds.
        """
        return -self._sign * duals

    def values(self, x: Array) -> tuple[float, Array]:
        outputs = self._network.values(x)
        return self._sign * float(outputs[0]), outputs[1:]

    def derivatives(self, x: Array, weight: float = 1.0, y: Array | None = None) -> Derivatives:
        weights = None if y is None else np.concatenate([[self._sign * weight], y])
        gradient, jacobian, hessian = self._network.derivatives(x, weights)
        return Derivatives(self._sign * gradient, jacobian, hessian)

    def variable_name(self, index: int) -> str:
        names = self._variable_names
        return names[index] if names else super().variable_name(index)

    def constraint_name(self, index: int) -> str:
        names = self._constraint_names
        return names[index] if names else super().constraint_name(index)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}.") from None


def _names(path: Path, count: int) -> list[str]:
    """One name a line. A .row file goes on to name the objectives."""
    if not path.is_file():
        return []
    data = without_byte_order_mark(_read(path))
    try:
        text = data.decode()
    except UnicodeDecodeError:  # Python and AMPL on Windows write the local code page by default
        text = data.decode("cp1252", errors="replace")
    names = [line.strip() for line in text.splitlines() if line.strip()]
    # Too few names belong to another model, and would mislead. The model is sound without them.
    return names[:count] if len(names) >= count else []
