"""Four fits of the collection, each restated in one phase with `misfit`.

python -m benchmarks.fits
"""

from time import perf_counter

import numpy as np

import ocp
from benchmarks.collection import COLLECTION
from benchmarks.collection.fits import CONCENTRATIONS, CRACKING, INFECTED, POPULATIONS
from benchmarks.timing import heading, row


def gas_oil():
    p, data = ocp.Problem("Cracking of gas oil", tf=0.95), np.array(CRACKING)
    k = p.variable("k", 3, bounds=(0, None), guess=0)
    oil, gasoline = p.state("oil", initial=1), p.state("gasoline", initial=0)
    p.dynamics(oil=-(k[0] + k[2]) * oil**2, gasoline=k[0] * oil**2 - k[1] * gasoline)
    p.minimize(p.misfit([oil, gasoline], data[:, 0], data[:, 1:] / 1e4))
    return p


def marine():
    p = ocp.Problem("Marine populations", tf=10)
    growth = p.variable("growth", 7, bounds=(0, None))
    mortality = p.variable("death", 8, bounds=(0, None))
    y = p.state("y", 8)
    promoted = growth * y[:7]
    p.dynamics(y=ocp.vertcat(0, promoted) - ocp.vertcat(promoted, 0) - mortality * y)
    p.minimize(p.misfit(y, np.arange(21) / 2, POPULATIONS))
    return p


def kinetics_fit():
    p = ocp.Problem("Kinetics", tf=180)
    k, c = p.variable("k", 5, bounds=(0, 10)), p.state("c", 4, initial=CONCENTRATIONS[0])
    formed = ocp.vertcat(0, k[0] * c[0], k[1] * c[1], k[3] * c[2])
    lost = ocp.vertcat(k[0] * c[0], (k[1] + k[2]) * c[1], (k[3] + k[4]) * c[2], 0)
    p.dynamics(c=formed - lost)
    p.minimize(p.misfit(c, list(CONCENTRATIONS), list(CONCENTRATIONS.values())))
    return p


def sir_fit():
    p = ocp.Problem("Epidemic", tf=11)
    contact = p.variable("beta", bounds=(0, 0.1), guess=0.001)
    recovery = p.variable("gamma", bounds=(0, 0.5), guess=0.4)
    s, i = p.state("S", initial=1.4e9 - 1), p.state("I", initial=1)
    p.dynamics(S=-contact * s * i, I=contact * s * i - recovery * i)
    p.minimize(p.misfit(i, range(12), INFECTED))
    return p


FITS = (gas_oil, marine, kinetics_fit, sir_fit)


def main() -> None:
    heading("Fits in one phase:", "Problem", "Status", "Objective", "Miss", "Iterations", "Seconds")
    for build in FITS:
        problem, began = build(), perf_counter()
        solution = problem.solve(time_limit=10, verbose=False)
        miss = COLLECTION[build.__name__].miss(solution.objective)
        figures = f"{solution.objective:.9g}", f"{miss:.0e}", solution.iterations
        row(build.__name__, solution.status, *figures, f"{perf_counter() - began:.2f}")


if __name__ == "__main__":
    main()
