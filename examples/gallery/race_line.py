"""The quickest lap of a circuit, for a car with limited grip and power.

The independent variable is the angle round the circuit, so the edges of the track are plain
functions of it. Time is then an integral, and the lap must end in the state in which it began.
"""

import matplotlib.pyplot as plt
import numpy as np

import ocp

GRIP, POWER, HALF_WIDTH = 12, 120, 7  # m/s^2, W/kg, m


def centre(angle):
    return 110 + 35 * ocp.cos(2 * angle) + 18 * ocp.sin(3 * angle) + 6 * ocp.cos(5 * angle)


p = ocp.Problem("Race line", tf=2 * ocp.pi, t_name="angle", t_unit="rad")
offset = p.state("offset", bounds=(-HALF_WIDTH, HALF_WIDTH), unit="m")
v = p.state("v", 2, bounds=([None, 1], None), guess=[0, 20], unit="m/s")  # outwards, and round
a = p.control("a", 2, unit="m/s^2")
radius = centre(p.t) + offset
pace = radius / v[1]  # seconds for each radian
p.dynamics(
    offset=pace * v[0] - ocp.jacobian(centre(p.t), p.t), v=pace * a + ocp.vertcat(v[1], -v[0])
)
p.subject_to([ocp.norm(a) <= GRIP, ocp.dot(a, v) <= POWER])
p.periodic()
p.minimize(p.integral(pace))

solution = p.solve(method="rk4", intervals=400)  # The driver acts about every two metres.
print(f"{solution.status}: {solution.objective:.2f} s")

angle = np.linspace(0, 2 * np.pi, 1500)
direction = np.array([np.cos(angle), np.sin(angle)])
figure, ax = plt.subplots(figsize=(8, 4.8), layout="constrained")
edges = [(centre(angle) + side * HALF_WIDTH) * direction for side in (1, -1)]
ax.fill(*np.hstack([edges[0], edges[1][:, ::-1]]), color="0.88", linewidth=0)
speed = 3.6 * solution(ocp.norm(v), angle)
dots = ax.scatter(*solution(radius, angle) * direction, c=speed, s=5, cmap="plasma")
figure.colorbar(dots, label="speed (km/h)")
ax.set(aspect="equal", xlabel="m", title=f"An anticlockwise lap in {solution.objective:.2f} s")
figure.savefig("race_line.png")
