"""Plan a year of weekly releases from a hydroelectric reservoir, in discrete time.

The snow melts in spring, but power is dearest in winter. Boaters want a high lake in summer. That
is a soft constraint: it is met unless the power lost would be worth more than the penalty.
"""

import numpy as np

import ocp

weeks = np.arange(52)
inflows = 2 + 14 * np.exp(-(((weeks - 20) / 5) ** 2))
prices = 50 + 20 * np.cos(2 * np.pi * weeks / 52)
targets = np.where((weeks >= 24) & (weeks < 36), 90, 0)

p = ocp.Problem("Reservoir", steps=52, t_name="week")
inflow, price, target = ocp.split(ocp.table(weeks, np.c_[inflows, prices, targets], "hold")(p.t))
volume = p.state("volume", bounds=(10, 100), unit="hm³")
release = p.control("release", bounds=(1, 10), unit="hm³")
p.next(volume=volume + inflow - release)
p.periodic(volume)
p.subject_to(volume >= target, name="boating", penalty=p.parameter("penalty", 2))
energy = release * (1 - 0.02 * release)  # The turbines lose efficiency at high flows.
p.maximize(p.integral(price * energy))

solution = p.solve()
print(solution)
solution.plot({"inflow (hm³)": inflow, "price": price}, "release", "volume", path="reservoir.png")
