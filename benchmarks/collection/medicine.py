"""Drugs: fits of their kinetics, and schedules of doses."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

import ocp
from benchmarks.collection.common import OWN, entry
from benchmarks.simulation import SAMPLES, TRUTH

STATES = "gut", "amount", "response"
PERIOD, DOSES = 12, 4  # hours between doses, and how many a subject of a fit takes


def _rates(x, absorption, clearance, volume, half_effect, turnover):
    """A drug passes from the gut into one compartment, where it inhibits a response."""
    level, absorbed = x[1] / volume, absorption * x[0]
    target = 100 * half_effect / (half_effect + level)
    return [-absorbed, absorbed - clearance * level, turnover * (target - x[2])]


def _readings(subject: int, dose: float) -> np.ndarray:
    """The level and the response at each sample. Sines stand for the spread and the noise."""
    q = TRUTH * [1, np.exp(0.25 * np.sin(2.1 * subject + 1)), 1, 1, 1]
    x, found = np.array([0, 0, 100.0]), {}
    for span in pairwise(np.union1d(SAMPLES, PERIOD * np.arange(DOSES))):
        x[0] += dose * (span[0] % PERIOD == 0)
        run = solve_ivp(lambda t, x: _rates(x, *q), span, x, "DOP853", rtol=1e-10, atol=1e-10)
        x = run.y[:, -1]
        found[span[1]] = x[1] / q[2], x[2]
    exact = np.array([found[each] for each in SAMPLES])
    counts = exact.size * subject + np.arange(exact.size).reshape(exact.shape)
    return exact + np.sin(1.7 * counts**2) * _deviations(exact)


def _deviations(readings: np.ndarray) -> np.ndarray:
    return readings * [0.1, 0] + [0, 2]


def _course(p, name, doses, constants, first):
    """A phase for each dose, of which all but the first are added by links."""
    phases = [p.phase(f"{name}{k}", t0=PERIOD * k, tf=PERIOD * (k + 1)) for k in range(len(doses))]
    for each in phases:
        x = each.state(list(STATES), initial=[first, 0, 100] if each is phases[0] else None)
        each.dynamics({STATES: _rates(x, *constants)})
    for (before, after), dose in zip(pairwise(phases), doses[1:], strict=True):
        p.link(before, after, jumps={"gut": dose})
    return phases


def _population(subjects: int, guess):
    p = ocp.Problem("Population")
    q, own = p.variable("q", 5, bounds=(1e-3, None), guess=guess), p.variable("own", subjects)
    total = ocp.sumsqr(own / 0.25)
    for i in range(subjects):
        dose, constants = 50 * (1 + i % 4), ocp.split(q * ocp.exp(np.eye(5)[1] * own[i]))
        readings = _readings(i, dose)
        for k, phase in enumerate(_course(p, f"subject {i}, ", [dose] * DOSES, constants, dose)):
            now = np.ceil(SAMPLES / PERIOD) == k + 1
            outputs, seen = [phase["amount"] / q[2], phase["response"]], readings[now]
            total += phase.misfit(outputs, SAMPLES[now], seen, sigma=_deviations(seen))
    p.minimize(total)
    return p


@entry(49.2543535, OWN)
def pkpd_four_subjects():
    """A fit over 16 linked phases, guessed at the truth. SciPy's least squares, by shooting."""
    return _population(4, TRUTH)


@entry(158.097834, OWN)
def pkpd_twelve_subjects():
    """The same over 48 phases, from a crude guess."""
    return _population(12, [0.5, 2, 20, 1, 0.3])


@entry(11215.50, OWN)
def dose_schedule_week():
    """Fourteen doses that hold the response near 40, under a limit on the level. By SLSQP."""
    p = ocp.Problem("A week of doses")
    doses = ocp.split(p.variable("doses", 14, bounds=(0, 400), guess=100))
    phases = _course(p, "dose ", doses, TRUTH, None)
    p.subject_to(phases[0].initial(phases[0]["gut"]) == doses[0])
    for each in phases:
        each.subject_to(each["amount"] / TRUTH[2] <= 7)
    p.minimize(sum(each.integral((each["response"] - 40) ** 2) for each in phases))
    return p


@entry(17.476, "Martin", tolerance=0.025)
def martin_chemotherapy():
    """Shrink a tumour with a drug that acts only above a threshold, which is a concave corner.

    The reference was not checked against the source. The tolerance admits the local optima.
    """
    p = ocp.Problem("Chemotherapy", tf=84)
    shrinkage = p.state("shrinkage", initial=np.log(100))
    drug, infusion = p.state("drug", initial=0, bounds=(0, 50)), p.control("u", bounds=(0, 100))
    effect = 8.4e-3 * ocp.maximum(drug - 10, 0)
    p.dynamics(shrinkage=effect - 9.9e-4 * shrinkage, drug=infusion - 0.27 * drug)
    p.subject_to(p.integral(drug) <= 2100)
    p.subject_to(p.at([21, 42, 63], shrinkage) >= np.log([200, 400, 800]))
    p.maximize(p.final(shrinkage))
    return p
