"""Heat a steel slab from one face, to an even 800 degrees in least time.

The heat equation becomes a vector state with an entry for each layer. It is stiff, which the
default method takes in its stride. The heated face may not pass 1000 degrees.
"""

import numpy as np

import ocp

LAYERS, THICKNESS = 10, 0.1  # m
CONDUCTIVITY, CAPACITY = 30, 5e6  # W/(m K), J/(m^3 K)
dx = THICKNESS / LAYERS
difference = np.diff(np.eye(LAYERS), axis=0)

p = ocp.Problem("Heating a slab", tf=ocp.free(guess=2000), t_unit="s")
T = p.state("T", LAYERS, initial=20, unit="°C")
flux = p.control("flux", bounds=(0, 500), unit="kW/m²")
heat = -CONDUCTIVITY / dx * difference.T @ difference @ T + 1000 * flux * np.eye(LAYERS)[0]
p.dynamics(T=heat / (CAPACITY * dx))
p.subject_to(T[0] <= 1000, name="face")
p.subject_to(ocp.between(790, p.final(T), 810), name="even")
p.minimize(p.tf)

solution = p.solve()
print(solution)
solution.plot(path="heating.png")
