"""Fits from crude guesses. The data are exact, so the answer is the truth."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ocp


def culture(x, q):
    growth = q[0] * x[0] * x[1] / (q[1] + x[1])
    return [growth, -q[2] * growth]


def neuron(x, q):
    return [q[2] * (x[0] - x[0] ** 3 / 3 + x[1]), -(x[0] - q[0] + q[1] * x[1]) / q[2]]


def predators(x, q):
    return [q[0] * x[0] - q[1] * x[0] * x[1], q[2] * x[0] * x[1] - q[3] * x[1]]


@pytest.mark.parametrize(
    ("rates", "start", "truth", "tf", "seen"),
    [
        (culture, [0.1, 10], [0.5, 1, 2], 14, [0]),
        (neuron, [-1, 1], [0.2, 0.2, 3], 20, [0]),
        (predators, [10, 5], [1.1, 0.4, 0.1, 0.4], 30, [0, 1]),
    ],
)
def test_guesses_that_are_off_by_a_factor_of_three(rates, start, truth, tf, seen):
    times = np.linspace(0, tf, 41)[1:]
    data = solve_ivp(lambda t, x: rates(x, truth), (0, tf), start, t_eval=times, rtol=1e-9).y.T
    p = ocp.Problem(tf=tf)
    x, guess = p.state("x", 2, initial=start), truth * 3 ** (-1.0) ** np.arange(len(truth))
    p.dynamics(x=rates(x, p.variable("q", len(truth), bounds=(0, None), guess=guess)))
    p.minimize(p.misfit(x[seen], times, data[:, seen]))
    assert p.solve(intervals=80)["q"] == pytest.approx(truth, rel=1e-2)


def test_experiments_in_linked_phases_with_an_output_that_is_no_state():
    """One-compartment kinetics after two oral doses, for which Bateman's formula is exact."""

    def level(t):
        return (t > 0) * 1.2 / (1.2 - 4 / 30) / 30 * (np.exp(-4 / 30 * t) - np.exp(-1.2 * t))

    p, total = ocp.Problem(), 0
    rate, clearance, volume = ocp.split(p.variable("q", 3, bounds=(0, None), guess=[1, 1, 10]))
    for dose in (50, 200):
        phases = [p.phase(f"{dose} at {t0}", t0=t0, tf=t0 + 12) for t0 in (0, 12)]
        for phase, t0 in zip(phases, (0, 12), strict=True):
            x = phase.state("x", 2, initial=None if t0 else [dose, 0])
            phase.dynamics(x=[-rate * x[0], rate * x[0] - clearance * x[1] / volume])
            t = t0 + np.array([0.5, 1, 2, 4, 11])
            seen = dose * (level(t) + level(t - 12))
            total += phase.misfit(x[1] / volume, t, seen, sigma=0.1 * seen)
        p.link(*phases, jumps={"x": [dose, 0]})
    p.minimize(total)
    assert p.solve(intervals=12)["q"] == pytest.approx([1.2, 4, 30], rel=1e-3)
