"""From the orbit of Earth to that of Mars, on the least fuel for an ion engine.

The fuel flow is the norm of the thrust, typed as it is printed. Nothing tells the solver when to
burn: it finds that the engine is either off or at full thrust. Lengths are in astronomical units,
and a year lasts 2 pi.
"""

import matplotlib.pyplot as plt
import numpy as np

import ocp

MARS, MAX_THRUST, EXHAUST_SPEED = 1.524, 0.03, 1.0

p = ocp.Problem("Earth to Mars", tf=12)
r = p.state("r", initial=1, final=MARS)
angle = p.state("angle", initial=0)
climb = p.state("climb", initial=0, final=0)
speed = p.state("speed", initial=1, final=MARS**-0.5)
mass = p.state("mass", initial=1)
thrust = p.control("thrust", 2)  # outwards, and along the orbit
p.dynamics(
    r=climb,
    angle=speed / r,
    climb=speed**2 / r - 1 / r**2 + thrust[0] / mass,
    speed=-climb * speed / r + thrust[1] / mass,
    mass=-ocp.norm(thrust) / EXHAUST_SPEED,
)
p.subject_to(ocp.norm(thrust) <= MAX_THRUST)
p.maximize(p.final(mass))

solution = p.solve()
print(solution)

figure, axes = plt.subplot_mosaic("ab;ac", figsize=(9, 4.2), layout="constrained")
t = np.linspace(0, solution.tf, 1000)
x, y = solution(r * ocp.cos(angle), t), solution(r * ocp.sin(angle), t)
burning = solution(ocp.norm(thrust), t) > MAX_THRUST / 2
for orbit in 1, MARS:
    axes["a"].add_patch(plt.Circle((0, 0), orbit, fill=False, color="0.7", linestyle=":"))
axes["a"].plot(x, y, label="coast")
axes["a"].plot(np.where(burning, x, np.nan), y, linewidth=3, label="burn")
axes["a"].set(aspect="equal", xlabel="AU")
axes["a"].legend(loc="center")
solution.plot({"thrust": ocp.norm(thrust)}, "mass", ax=[axes["b"], axes["c"]])
figure.savefig("low_thrust.png")
