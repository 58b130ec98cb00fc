"""The least distancing that keeps an epidemic within the capacity of the hospitals.

A bound on a state does the work, and a sweep compares three capacities. Each plan must end with so
few people susceptible that no second wave can follow.
"""

import ocp

CONTACT, RECOVERY = 0.3, 0.1  # per day

p = ocp.Problem("Flattening the curve", tf=240, t_unit="days")
capacity = p.parameter("capacity", 0.1)
susceptible = p.state("susceptible", initial=0.999, final=ocp.free(upper=RECOVERY / CONTACT))
infected = p.state("infected", initial=0.001, bounds=(0, capacity))
distancing = p.control("distancing", bounds=(0, 0.8))
infections = CONTACT * (1 - distancing) * susceptible * infected
p.dynamics(susceptible=-infections, infected=infections - RECOVERY * infected)
p.minimize(p.integral(distancing**2))

solutions = ocp.sweep(p, {"capacity": [0.05, 0.1, 0.2]})
for solution in solutions:
    print(f"capacity {solution['capacity']}: {solution.status}, cost {solution.objective:.3f}")
ocp.plot(solutions, "infected", "distancing", path="epidemic.png")
