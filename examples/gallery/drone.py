"""Fly a drone through three waypoints at given times, and back to where it started.

`at` constrains the position at those times. A cost on the `rate` of the thrust keeps the motors'
commands continuous.
"""

import matplotlib.pyplot as plt
import numpy as np

import ocp

GRAVITY = 9.81
TIMES, WAYPOINTS = [1.5, 2.5, 3.5], np.array([[4, 1], [6, 4], [2, 3]])

p = ocp.Problem("Drone", tf=5, t_unit="s")
position = p.state(["x", "height"], initial=0, final=0, unit="m")
velocity = p.state("velocity", 2, initial=0, final=0, unit="m/s")
tilt = p.state("tilt", initial=0, final=0, unit="rad")
spin = p.control("spin", bounds=(-3, 3), unit="rad/s")
thrust = p.control("thrust", bounds=(0, 2 * GRAVITY), unit="N/kg")
up = ocp.vertcat(ocp.sin(tilt), ocp.cos(tilt))
p.dynamics({("x", "height"): velocity, "velocity": thrust * up - [0, GRAVITY], "tilt": spin})
p.subject_to(p.at(TIMES, position) == WAYPOINTS)
p.subject_to([p.initial(thrust) == GRAVITY, p.final(thrust) == GRAVITY])
p.minimize(p.integral(spin**2 + (p.rate(thrust) / GRAVITY) ** 2))

solution = p.solve()
print(solution)

figure, axes = plt.subplot_mosaic("ab;ac", figsize=(9, 4), layout="constrained")
solution.plot_phase_plane("x", "height", ax=axes["a"])
t = np.linspace(0, 5, 31)
axes["a"].quiver(*solution(position, t).T, *solution(thrust * up, t).T, color="0.6", width=0.004)
axes["a"].plot(*WAYPOINTS.T, "*", color="C3", markersize=12)
axes["a"].set(aspect="equal", ylim=(-0.5, 5), title="The path, and the thrust along it")
solution.plot("thrust", "tilt", ax=[axes["b"], axes["c"]])
figure.savefig("drone.png")
