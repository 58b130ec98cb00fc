"""Cross a short arc, such as a plant's sample period, in one call of SciPy's compiled DOP853.

That takes a fifth of the time of its Python form, but has no interpolant. So a copy of the system
is sent to each node, all in unit time, and the leap stands if one polynomial resolves the arc.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from discretize.mesh.schemes import SCHEMES
from solvers import Array, Workspace

DEGREE = 7  # that of DOP853's interpolant, which the values at so many nodes hold exactly
NODES = SCHEMES["radau"].element(DEGREE).nodes[1:]
_HIGHEST = SCHEMES["radau"].element(DEGREE).node_fit[-1, 1:] / 2 ** (DEGREE - 1)  # Chebyshev's
MOST_CALLS = 40  # three steps
DECAY = 20.0  # the highest coefficient over the polynomial's error, which is about the next
SMALL = 300  # instructions: then the loop over the copies costs more than they do
HUGE = 1e30


def leap_function(function: ca.Function) -> ca.Function:
    """From (y, t, w, p, modes) -> (rates, ...), where y is constant but for the states, make
    (moves, nodes, share, length, sizes, y, t, w, p, modes) -> the rates of the moves.

    A move is that of one copy's states since `t`, in units of their sizes.
    """
    (y, t, *_), nx = (inputs := function.sx_in()), function.nnz_out(0)
    move, sizes = ca.SX.sym("move", nx), ca.SX.sym("sizes", nx)
    node, share, length = ca.SX.sym("time", 3).elements()
    moved = y + ca.vertcat(move * sizes, ca.SX(y.numel() - nx, 1))
    rates = function(moved, t + share * node * length, *inputs[2:])[0] * node * length / sizes
    rates = ca.fmin(ca.fmax(rates, -HUGE), HUGE)  # which also takes the place of NaN
    one = ca.Function("leap", [move, node, share, length, sizes, *inputs], [rates])
    copies = one.map("leaps", "serial", DEGREE, list(range(2, one.n_in())), [])
    return copies.expand() if one.n_instructions() < SMALL else copies


class Leaper:
    """Integrates such a function, for one thread at a time."""

    def __init__(self, function: ca.Function, rtol: float) -> None:
        from scipy.integrate import ode

        self._work, self._rtol, self._calls = Workspace(function), rtol, 0
        self._moves, nodes, self._share, *self._others = self._work.inputs
        nodes[:], self._rest, (self._out,) = NODES, np.zeros(self._moves.size), self._work.outputs
        self._stepper = ode(self._rates).set_integrator(
            "dop853", rtol=rtol, atol=rtol, first_step=1.0
        )

    def _rates(self, share: float, moves: Array) -> Array:
        self._moves[:], self._share[0] = moves, share
        self._calls += 1
        self._work.run()
        return self._out if self._calls <= MOST_CALLS else self._rest  # which ends it at once

    def __call__(self, length: float, sizes: Array, inputs: list[Array]) -> Array | None:
        """The states at the nodes, a row each; None if the arc is too long."""
        for array, value in zip(self._others, [length, sizes, *inputs], strict=True):
            array[:] = value
        self._calls = 0
        moves = self._stepper.set_initial_value(self._rest).integrate(1.0).reshape(DEGREE, -1)
        tops, ends, allowed = _HIGHEST.dot(moves).tolist(), moves[-1].tolist(), DECAY * self._rtol
        resolved = all(abs(a) <= allowed * (1 + abs(b)) for a, b in zip(tops, ends, strict=True))
        if resolved and self._calls <= MOST_CALLS and self._out.dot(self._out) < HUGE:
            return inputs[0][: sizes.size] + moves * sizes
        return None
