"""Time `Problem.simulate` beside `solve_ivp`, and fits of more and more subjects.

python -m benchmarks.simulation
"""

from functools import partial
from time import process_time

import numpy as np
from scipy.integrate import solve_ivp

import ocp
from benchmarks.timing import heading, row

RTOL = 1e-8
PERIODS, ROUNDS = 40, 10
METHODS = "RK45", "DOP853", "LSODA"
SUBJECTS = 4, 40
TRUTH = np.array([1.2, 4, 30, 2.5, 0.15])
SAMPLES = np.array([0.5, 1, 2, 4, 8, 11.5, 14, 23.5, 26, 35.5, 38, 42, 48])


def cart_pole(m, x, force):
    sin, cos = m.sin(x[1]), m.cos(x[1])
    push = (force + 0.1 * sin * (0.8 * x[3] ** 2 - 9.81 * cos)) / (1 + 0.1 * sin**2)
    return [x[2], x[3], push, (9.81 * sin - push * cos) / 0.8]


def reactor(m, x, coolant):
    rate = 7.2e10 * m.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - rate, 350 - x[1] + (5e4 * rate + 500 * (coolant - x[1])) / 239]


# The rates, the start, the sample period, and a law that is applied once in each period.
PLANTS = {
    "cart-pole": (cart_pole, [0, 0.3, 0, 0], 0.05, lambda x: x @ [1, 35, 2.5, 10]),
    "reactor": (reactor, [0.5, 355], 0.05, lambda x: 300 - 8 * (x[1] - 350)),
}


def closed_loops(plants, start, law):
    """For each plant, its last state and its least time for a period. They take turns."""
    ends, seconds = {}, dict.fromkeys(plants, np.inf)
    for _ in range(ROUNDS):
        for name, advance in plants.items():
            x, began = np.array(start, dtype=float), process_time()
            for _ in range(PERIODS):
                x = advance(x, law(x))
            ends[name], seconds[name] = x, min(seconds[name], (process_time() - began) / PERIODS)
    return ends, seconds


def sample_period(rates, start, period, law):
    """The time for a period by each way, and how far apart their final states are."""
    p = ocp.Problem(tf=period)
    p.dynamics(x=rates(ocp, p.state("x", len(start)), p.control("u")))

    def ours(x, u):
        return p.simulate({"u": u}, initial={"x": x}, rtol=RTOL)["x"][-1]

    def theirs(x, u, method):
        options = {"method": method, "rtol": RTOL, "atol": 1e-3 * RTOL}
        return solve_ivp(lambda t, x: rates(np, x, u), (0, period), x, **options).y[:, -1]

    plants = {"ours": ours} | {a: partial(theirs, method=a) for a in METHODS}
    ends, seconds = closed_loops(plants, start, law)
    return seconds, np.ptp(list(ends.values()), axis=0).max() / np.abs(ends["ours"]).max()


def population(subjects):
    """Four oral doses each, with the level and a response measured, and a crude guess."""

    def course(phase, q, dose):
        x = phase.state(["gut", "amount", "response"], initial=[0, 0, 100])
        level = x[1] / q[2]
        phase.dynamics(gut=-q[0] * x[0], amount=q[0] * x[0] - q[1] * level)
        phase.dynamics(response=q[4] * (100 * q[3] / (q[3] + level) - x[2]))
        phase.jump([0, 12, 24, 36], gut=dose)
        return ocp.vertcat(level, x[2])

    p, rng = ocp.Problem(), np.random.default_rng(0)
    q = p.variable("q", 5, bounds=(1e-3, None), guess=[0.5, 2, 20, 1, 0.3])
    own = p.variable("own", subjects)
    total, second = ocp.sumsqr(own / 0.25), np.eye(5)[1]
    for i in range(subjects):
        person, dose = ocp.Problem(tf=48), 50 * (1 + i % 4)
        outputs = course(person, TRUTH * np.exp(second * rng.normal(0, 0.25)), dose)
        sigma = (true := person.simulate()(outputs, SAMPLES)) * [0.1, 0] + [0, 2]
        phase = p.phase(f"subject {i}", t0=0, tf=48)
        outputs = course(phase, q * ocp.exp(second * own[i]), dose)
        total += phase.misfit(outputs, SAMPLES, rng.normal(true, sigma), sigma=sigma)
    p.minimize(total)
    return p


def main():
    heading("One sample period, in microseconds:", "Plant", *METHODS, "ocp", "Ratio")
    for name, plant in PLANTS.items():
        seconds, gap = sample_period(*plant)
        if gap > 1e-6:
            raise RuntimeError(f"The final states of the {name} differ by {gap:.1e}.")
        ratio = min(seconds[each] for each in METHODS) / seconds["ours"]
        row(name, *(f"{1e6 * seconds[each]:.0f}" for each in (*METHODS, "ours")), f"{ratio:.2f}")
    population(2).solve()  # loads libraries, outside the timing
    heading("A fit, from symbols to answer:", "Subjects", "Seconds", "Seconds for a subject")
    for subjects in SUBJECTS:
        p, began = population(subjects), process_time()
        fit = p.solve(verbose=False)
        seconds = process_time() - began
        if not (fit.success and np.allclose(fit["q"], TRUTH, rtol=0.2)):
            raise RuntimeError(f"The fit of {subjects} subjects found {fit['q']}: {fit!r}.")
        row(subjects, f"{seconds:.2f}", f"{seconds / subjects:.3f}")


if __name__ == "__main__":
    main()
