"""Fit a predator-prey model to noisy counts, some of them missing.

The four rates are variables, and the first populations are free. The summary gives each rate with
its standard error. The counts are simulated here, so that you can compare with the truth.
"""

import numpy as np
from scipy.integrate import solve_ivp

import ocp

TRUTH, NOISE = [0.6, 0.03, 0.8, 0.025], 2


def rates(populations, k):
    prey, predators = populations[0], populations[1]
    return [prey * (k[0] - k[1] * predators), predators * (k[3] * prey - k[2])]


years = np.arange(21)
counts = solve_ivp(lambda t, x: rates(x, TRUTH), (0, 20), [30, 6], t_eval=years, rtol=1e-9).y.T
counts += np.random.default_rng(0).normal(0, NOISE, counts.shape)
counts[8:12, 1] = np.nan  # Nobody counted the predators in these years.

p = ocp.Problem("Predators and prey", tf=20, t_unit="years")
k = p.variable(["birth", "predation", "death", "growth"], bounds=(0, None))
x = p.state(["prey", "predators"])
p.dynamics({("prey", "predators"): rates(x, k)})
p.minimize(p.misfit(x, years, counts, sigma=NOISE))

solution = p.solve()
print(solution)
solution.plot(path="fit.png")
