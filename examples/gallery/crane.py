"""Move a crane's load over a wall quickly, with equations of motion derived by SymPy.

`sympy.lambdify` turns SymPy's expressions into ours, if it is given this package's functions.
This example needs `pip install sympy`.
"""

import matplotlib.pyplot as plt
import numpy as np
import sympy

import ocp

# Lagrange's equation for the swing, under a trolley at x and on a rope of changing length.
t = sympy.Symbol("t")
x, rope, swing = (sympy.Function(name)(t) for name in ("x", "rope", "swing"))
load = sympy.Matrix([x + rope * sympy.sin(swing), -rope * sympy.cos(swing)])
lagrangian = load.diff(t).dot(load.diff(t)) / 2 - 9.81 * load[1]
equation = sympy.simplify(lagrangian.diff(swing.diff(t), t) - lagrangian.diff(swing))
(swing_acceleration,) = sympy.solve(equation, swing.diff(t, 2))
arguments = [x.diff(t, 2), rope.diff(t), swing.diff(t), x, rope, swing]
derived = sympy.lambdify(arguments, [swing_acceleration, *load], modules=[vars(ocp)])

p = ocp.Problem("Crane", tf=ocp.free(guess=10), t_unit="s")
q = p.state("q", 3, initial=[0, 8, 0], final=[20, 8, 0], bounds=([None, 2, None], None))
v = p.state("v", 3, initial=0, final=0)
a = p.control("a", 2, bounds=(-1, 1), unit="m/s^2")  # of the trolley and the hoist
acceleration, across, height = derived(a[0], v[1], v[2], *ocp.split(q))
p.dynamics(q=v, v=[a[0], a[1], acceleration])


def wall(x):
    return -9 + 5 * ocp.exp(-(((x - 10) / 2.5) ** 4))


p.subject_to(height >= wall(across), name="wall")
p.minimize(p.tf + 0.1 * p.integral(ocp.sumsqr(a)))

solution = p.solve()
print(solution)

figure, (top, bottom) = plt.subplots(2, figsize=(8, 5.5), layout="constrained")
ground = np.linspace(-2, 22, 200)
top.fill_between(ground, -9.5, wall(ground), color="0.8")
for now in np.linspace(0, solution.tf, 21):
    ends = solution([q[0], across], now), solution([0, height], now)
    top.plot(*ends, "s-", color="C0", linewidth=0.8, markevery=[1])
top.set(aspect="equal", xlabel="m", title=f"Over the wall and at rest in {solution.tf:.2f} s")
solution.plot({"trolley": a[0], "hoist": a[1]}, ax=bottom)
bottom.set_ylabel("acceleration (m/s²)")
figure.savefig("crane.png")
