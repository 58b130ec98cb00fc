"""Plan a quadrotor's flight for still air, and then fly it in wind, with and without feedback.

The wind is a parameter, so the model that made the plan is also the plant. The feedback is the
plan's own `gain`, which comes from the same objective.
"""

import matplotlib.pyplot as plt
import numpy as np

import ocp

GRAVITY, DRAG, GOAL = 9.81, 0.3, np.array([8, 3])

p = ocp.Problem("Quadrotor", tf=4, t_unit="s")
position = p.state(["x", "height"], initial=0, unit="m")
velocity = p.state("velocity", 2, initial=0, unit="m/s")
tilt, spin = p.state("tilt", initial=0, unit="rad"), p.state("spin", initial=0, unit="rad/s")
rotors = p.control("rotors", 2, bounds=(0, GRAVITY), guess=GRAVITY / 2, unit="N/kg")
air = p.parameter("wind", [0, 0], unit="m/s") - velocity
thrust = (rotors[0] + rotors[1]) * ocp.vertcat(ocp.sin(tilt), ocp.cos(tilt))
p.dynamics({("x", "height"): velocity, "velocity": thrust + DRAG * air - [0, GRAVITY]})
p.dynamics(tilt=spin, spin=15 * (rotors[0] - rotors[1]))
effort = p.integral(ocp.sumsqr(rotors - GRAVITY / 2) + spin**2)
p.minimize(effort + 300 * p.final(ocp.sumsqr(position - GOAL) + ocp.sumsqr(velocity) + tilt**2))

plan, windy = p.solve(), {"wind": [-3, -0.5]}
flights = {
    "plan": plan,
    "in wind": plan.simulate(parameters=windy, rtol=1e-6),
    "in wind, with feedback": plan.simulate(parameters=windy, feedback=True, rtol=1e-6),
}

figure, axes = plt.subplot_mosaic("ab", figsize=(9, 3.4), width_ratios=[3, 2], layout="constrained")
t = np.linspace(0, 4, 201)
for label, flight in flights.items():
    print(f"{label}: misses by {np.linalg.norm(flight(position, 4) - GOAL):.2f} m")
    axes["a"].plot(*flight(position, t).T, label=label)
    axes["b"].plot(t, flight("tilt", t), linestyle="--" if label == "in wind" else "-")
axes["a"].plot(*GOAL, "*", color="C3", markersize=12)
axes["a"].set(xlabel="x (m)", ylabel="height (m)")
axes["a"].legend(frameon=False)
axes["b"].set(xlabel="time (s)", ylabel="tilt (rad)")
figure.savefig("quadrotor.png")
