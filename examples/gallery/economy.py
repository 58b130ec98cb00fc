"""Ramsey's growth model: how much should an economy consume, and how much invest?

From a poor start or a rich one, the best plan heads for the same steady state, and leaves it only
to use up the capital before the horizon. This is the turnpike property.
"""

import ocp

SHARE, DEPRECIATION, DISCOUNT = 0.33, 0.06, 0.03

p = ocp.Problem("Ramsey growth", tf=100, t_unit="years")
capital = p.state("capital", initial=p.parameter("start", 1), final=1, bounds=(0, None))
consumption = p.control("consumption", bounds=(0, None))
p.dynamics(capital=capital**SHARE - DEPRECIATION * capital - consumption)
p.maximize(p.integral(ocp.exp(-DISCOUNT * p.t) * ocp.log(consumption)))

solutions = ocp.sweep(p, {"start": [1, 5, 12]})
steady = (SHARE / (DISCOUNT + DEPRECIATION)) ** (1 / (1 - SHARE))
print(f"steady state {steady:.2f}; at 50 years", *(f"{s('capital', 50):.2f}" for s in solutions))
ocp.plot(solutions, path="economy.png")
