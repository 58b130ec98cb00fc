"""Run a home battery for two days, under hourly prices and forecasts of sun and demand.

Each forecast is a table that holds its value for an hour, and so does each decision. The prices are
a parameter, so `solve(parameters={"prices": ...})` plans for new ones with nothing rebuilt.
"""

import numpy as np

import ocp

CAPACITY, POWER, EFFICIENCY, FEED_IN = 10, 3, 0.95, 0.05  # kWh, kW, each way, per kWh
hours = np.arange(48)
evening = np.exp(-((hours % 24 - 19) ** 2) / 6)
tariff = 0.2 + 0.25 * evening - 0.1 * (hours % 24 < 6)
sun = np.maximum(0, -np.cos(hours * np.pi / 12)) * np.where(hours < 24, 3, 0.7)  # clear, then dull
demand = 0.5 + 2 * evening

p = ocp.Problem("Home battery", tf=48, t_unit="h")
price = ocp.table(hours, p.parameter("prices", tariff), "hold")(p.t)
shortfall = ocp.table(hours, demand - sun, "hold")(p.t)
stored = p.state("stored", bounds=(0, CAPACITY), unit="kWh")
charge, discharge = ocp.split(p.control(["charge", "discharge"], bounds=(0, POWER), hold=1))
buy, sell = ocp.split(p.control(["buy", "sell"], bounds=(0, None), hold=1))
p.dynamics(stored=EFFICIENCY * charge - discharge / EFFICIENCY)
p.subject_to(buy - sell == shortfall + charge - discharge, name="balance")
p.periodic(stored)
p.minimize(p.integral(price * buy - FEED_IN * sell))

solution = p.solve()
without = tariff @ np.maximum(demand - sun, 0) - FEED_IN * np.maximum(sun - demand, 0).sum()
print(f"The bill is {solution.objective:.2f}, against {without:.2f} without a battery.")
panels = {
    "price (per kWh)": price,
    "demand - sun (kW)": shortfall,
    "from the grid (kW)": buy - sell,
}
solution.plot(panels, "stored", path="battery.png")
