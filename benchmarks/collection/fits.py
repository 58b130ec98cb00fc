"""Estimating parameters from measurements. Most have a phase between each sample and the next."""

from itertools import pairwise

import casadi as ca
import numpy as np

import ocp
from benchmarks.collection.common import FORUMS, entry

# Time, and the shares of gas oil and of gasoline in parts per 10,000.
CRACKING = [
    [0.0, 10000, 0],
    [0.025, 8105, 2000],
    [0.05, 6208, 2886],
    [0.075, 5258, 3010],
    [0.1, 4345, 3215],
    [0.125, 3903, 3123],
    [0.15, 3342, 2716],
    [0.175, 3034, 2551],
    [0.2, 2735, 2258],
    [0.225, 2405, 1959],
    [0.25, 2283, 1789],
    [0.3, 2071, 1457],
    [0.35, 1669, 1198],
    [0.4, 1530, 909],
    [0.45, 1339, 719],
    [0.5, 1265, 561],
    [0.55, 1200, 460],
    [0.65, 990, 280],
    [0.75, 870, 190],
    [0.85, 770, 140],
    [0.95, 690, 100],
]

# The numbers at eight stages of life, every half unit of time.
POPULATIONS = [
    [20000, 17000, 10000, 15000, 12000, 9000, 7000, 3000],
    [12445, 15411, 13040, 13338, 13484, 8426, 6615, 4022],
    [7705, 13074, 14623, 11976, 12453, 9272, 6891, 5020],
    [4664, 8579, 12434, 12603, 11738, 9710, 6821, 5722],
    [2977, 7053, 11219, 11340, 13665, 8534, 6242, 5695],
    [1769, 5054, 10065, 11232, 12112, 9600, 6647, 7034],
    [943, 3907, 9473, 10334, 11115, 8826, 6842, 7348],
    [581, 2624, 7421, 10297, 12427, 8747, 7199, 7684],
    [355, 1744, 5369, 7748, 10057, 8698, 6542, 7410],
    [223, 1272, 4713, 6869, 9564, 8766, 6810, 6961],
    [137, 821, 3451, 6050, 8671, 8291, 6827, 7525],
    [87, 577, 2649, 5454, 8430, 7411, 6423, 8388],
    [49, 337, 2058, 4115, 7435, 7627, 6268, 7189],
    [32, 228, 1440, 3790, 6474, 6658, 5859, 7467],
    [17, 168, 1178, 3087, 6524, 5880, 5562, 7144],
    [11, 99, 919, 2596, 5360, 5762, 4480, 7256],
    [7, 65, 647, 1873, 4556, 5058, 4944, 7538],
    [4, 44, 509, 1571, 4009, 4527, 4233, 6649],
    [2, 27, 345, 1227, 3677, 4229, 3805, 6378],
    [1, 20, 231, 934, 3197, 3695, 3159, 6454],
    [1, 12, 198, 707, 2562, 3163, 3232, 5566],
]

# Four concentrations, by time.
CONCENTRATIONS = {
    0: [29.99, 92.16, 1.53, 0.0],
    15: [1.24, 34.96, 7.34, 38.49],
    30: [1.0, 15.87, 3.2, 51.29],
    60: [1.0, 0.0, 0.66, 57.66],
    120: [1.0, 0.0, 0.07, 60.87],
    180: [1.0, 0.0, 0.01, 64.9],
}

INFECTED = [45, 62, 121, 198, 291, 440, 571, 830, 1287, 1975, 2744, 4515]  # day by day


def _least_squares(p, rates, times, samples, initial=None):
    """Fit all the states to samples, the first at time zero. Each is the guess before its time."""
    previous = None
    for k in range(1, len(times)):
        phase = p.phase(f"to{k}", tf=times[k])
        y = phase.state("y", len(samples[k]), initial=initial if k == 1 else None, guess=samples[k])
        phase.dynamics(y=rates(y))
        if previous is None:
            squares = ocp.sumsqr(phase.initial(y) - samples[0])
        else:
            p.link(previous, phase)
        squares += ocp.sumsqr(phase.final(y) - samples[k])
        previous = phase
    p.minimize(squares)
    return p


@entry(5.236595834e-3, "COPS 3 `gasoil` (Dolan, More and Munson)")
def gas_oil():
    """Three rate constants of catalytic cracking. IPOPT on 1000 intervals."""
    p, data = ocp.Problem("Cracking of gas oil"), np.array(CRACKING)
    k = p.variable("k", 3, bounds=(0, None), guess=0)

    def cracking(y):
        oil, gasoline = y[0], y[1]
        return ocp.vertcat(-(k[0] + k[2]) * oil**2, k[0] * oil**2 - k[1] * gasoline)

    return _least_squares(p, cracking, data[:, 0], data[:, 1:] / 1e4, initial=[1, 0])


@entry(19746529.72, "COPS 3 `marine` (Dolan, More and Munson)")
def marine():
    """The rates of growth and of death at each stage of a species. IPOPT on 1000 intervals."""
    p = ocp.Problem("Marine populations")
    growth = p.variable("growth", 7, bounds=(0, None))
    mortality = p.variable("death", 8, bounds=(0, None))

    def ageing(y):
        promoted = growth * y[:7]
        return ocp.vertcat(0, promoted) - ocp.vertcat(promoted, 0) - mortality * y

    return _least_squares(p, ageing, np.arange(21) / 2, np.array(POPULATIONS, dtype=float))


@entry(0.0, "PSOPT `dae_i3`", tolerance=1e-8)
def index_three_fit():
    """The radius of a circular motion, a DAE of index 3. The samples are exact, so it fits them."""
    times = np.arange(1, 21) / 2
    samples = np.column_stack([np.sin(times + 0.5), np.cos(times + 0.5)])
    p, previous = ocp.Problem("Index-3 fit", t0=times[0]), None
    radius = p.variable("radius", bounds=(0, 5), guess=0.5)
    for k, (start, end) in enumerate(pairwise(samples)):
        phase = p.phase(f"gap{k}", tf=times[k + 1])
        position = phase.state("x", 2, bounds=(-2, 2), guess=ocp.line(start, end))
        velocity = phase.state("v", 2, bounds=(-2, 2), guess=1)
        tension = phase.control("pull", bounds=(-10, 10), guess=0)
        phase.dynamics(x=velocity, v=tension * position)
        phase.subject_to(ocp.sumsqr(position) == radius**2)
        if previous is None:
            squares = ocp.sumsqr(phase.initial(position) - start)
        else:
            p.link(previous, phase)
        squares += ocp.sumsqr(phase.final(position) - end)
        previous = phase
    p.minimize(squares)
    return p


@entry(64.32107455, FORUMS, tolerance=1e-6)
def kinetics_fit():
    """Five rates of a chain of reactions. At the default guess all is over before any sample."""
    samples = CONCENTRATIONS
    p, previous, squares = ocp.Problem("Kinetics"), None, 0
    k = p.variable("k", 5, bounds=(0, 10))
    for j, (t0, tf) in enumerate(pairwise(samples)):
        phase = p.phase(f"s{j}", t0=t0, tf=tf)
        c = phase.state("c", 4, initial=None if j else samples[0])
        formed = ocp.vertcat(0, k[0] * c[0], k[1] * c[1], k[3] * c[2])
        lost = ocp.vertcat(k[0] * c[0], (k[1] + k[2]) * c[1], (k[3] + k[4]) * c[2], 0)
        phase.dynamics(c=formed - lost)
        if j:
            p.link(previous, phase)
        squares += ocp.sumsqr(phase.final(c) - samples[tf])
        previous = phase
    p.minimize(squares)
    return p


def _epidemic(phase, contact, recovery, susceptible=None, infected=None):
    """Declare the SIR model from given initial numbers, and return the infected."""
    s, i = phase.state("S", initial=susceptible), phase.state("I", initial=infected)
    phase.dynamics(S=-contact * s * i, I=contact * s * i - recovery * i)
    return i


def _overestimated_rates(p):
    """The rates of contact and recovery. The guess of the first is a million times too high."""
    contact = p.variable("beta", bounds=(0, 0.1), guess=0.001)
    return contact, p.variable("gamma", bounds=(0, 0.5), guess=0.4)


def _follow(p, infected, counts):
    """Minimise the squared distance from straight lines through daily counts."""
    lines = ca.pw_lin(p.t, ca.DM(range(len(counts))), ca.DM(counts))
    p.minimize(p.integral((infected - lines) ** 2))
    return p


@entry(2755421.093, FORUMS, tolerance=1e-6)
def sir_fit():
    """An epidemic among 1.4 billion people, fitted to twelve daily counts."""
    p, previous, squares = ocp.Problem("Epidemic"), None, (INFECTED[0] - 1) ** 2
    rates = _overestimated_rates(p)
    for day, count in enumerate(INFECTED[1:]):
        phase = p.phase(f"d{day}", t0=day, tf=day + 1)
        infected = _epidemic(phase, *rates, *(() if day else (1.4e9 - 1, 1)))
        if day:
            p.link(previous, phase)
        squares += (phase.final(infected) - count) ** 2
        previous = phase
    p.minimize(squares)
    return p


@entry(2395066.711, FORUMS)
def sir_fit_linear():
    """The same epidemic in one phase, fitted to the interpolated counts."""
    p = ocp.Problem("Epidemic", tf=11)
    return _follow(p, _epidemic(p, *_overestimated_rates(p), 1.4e9 - 1, 1), INFECTED)


@entry(211745.9583, FORUMS)
def plateau():
    """A smaller epidemic with no guesses. Over most of the bounds the misfit is nearly flat."""
    p = ocp.Problem("Epidemic", tf=8)
    contact, recovery = p.variable("beta", bounds=(0, 1)), p.variable("g", bounds=(0, 1))
    infected = _epidemic(p, contact, recovery, 8e7, 1)
    return _follow(p, infected, [20, 35, 70, 110, 200, 330, 600, 900, 1700])
