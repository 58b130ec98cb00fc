"""Drive a car over a hill, trading time against fuel, with four gears to choose from.

The gear picks a ratio from a table, and the engine's torque and fuel depend on its speed. A gear
is kept for two seconds or more, and the solver finds both the order and the times of the shifts.
"""

import ocp

MASS, DRAG, WHEEL = 1300, 0.4, 0.3  # kg, kg/m, m
RATIOS = ocp.table([1, 2, 3, 4], [13.6, 8.2, 5.5, 3.9], "linear")

p = ocp.Problem("Gears", tf=ocp.free(guess=50), t_unit="s")
distance = p.state("distance", initial=0, final=1000, unit="m")
speed = p.state("speed", initial=3, bounds=(1, None), unit="m/s")
gear = p.control("gear", bounds=(1, 4), integer=True, dwell=2)
throttle = p.control("throttle", bounds=(0, 1))
engine = speed * RATIOS(gear) / WHEEL  # rad/s
torque = 150 * throttle * (1 - ((engine - 400) / 450) ** 2)
slope = 0.25 * ocp.exp(-(((distance - 550) / 130) ** 2))
force = torque * RATIOS(gear) / WHEEL - DRAG * speed**2 - MASS * 9.81 * (0.012 + slope)
p.dynamics(distance=speed, speed=force / MASS)
p.subject_to(engine <= 600, name="red line")
p.minimize(p.tf + p.integral(engine / 600 * (0.3 + 1.5 * throttle**2)))

solution = p.solve()
print(solution, *solution.switches, sep="\n")
solution.plot("speed", "gear", "throttle", {"engine (rpm)": engine * 30 / ocp.pi}, path="gears.png")
