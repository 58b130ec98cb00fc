"""Trim a stirred reactor, linearise it, and run it in open and closed loop, all from one model.

The reaction gives off heat, so the operating point is unstable. Left alone the reactor ignites,
and its equations turn stiff.
"""

import numpy as np
from scipy.linalg import solve_continuous_are

import ocp

p = ocp.Problem("Reactor", tf=4, t_unit="min")
x = p.state(["reactant", "temperature"], guess=[0.5, 350], unit=["mol/l", "K"])
coolant = p.control("coolant", bounds=(250, 350), hold=0.05, unit="K")
reaction = 7.2e10 * ocp.exp(-8750 / x[1]) * x[0]
heat = 5e4 * reaction + 500 * (coolant - x[1])
p.dynamics(reactant=1 - x[0] - reaction, temperature=350 - x[1] + heat / 239)

rest = p.steady({"temperature": 350})
A, B = rest.linearize()
print(rest, f"The eigenvalues are {np.linalg.eigvals(A).round(2)}.", sep="\n")

# The coolant is held, so the regulator's law is read once in each period.
K = B.T @ solve_continuous_are(A, B, np.diag([1e4, 10]), 1)
law = rest["coolant"] - K @ (x - rest(x))
upset = {"reactant": 0.6, "temperature": 353}
runs = {
    "left alone": p.simulate(rest, initial=upset),
    "regulated": p.simulate({"coolant": ocp.maximum(law, 250)}, initial=upset),
}
print(runs["regulated"])
ocp.plot(runs, path="reactor.png")
