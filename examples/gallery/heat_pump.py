"""Run a heat pump through a week of hourly prices, at the least cost.

It is either on or off in each hour, and to spare its compressor it stays so for three hours or
more. A tank of water bridges the dear hours, and must end as warm as it began.
"""

import numpy as np
import pandas as pd

import ocp

hours = pd.date_range("2026-01-12", periods=168, freq="h", tz="Europe/Berlin")
day, noise = 2 * np.pi * hours.hour.to_numpy() / 24, np.random.default_rng(1).normal(size=168)
prices = pd.Series(0.26 - 0.05 * np.cos(day) - 0.06 * np.cos(2 * day - 0.8) + 0.02 * noise, hours)
outside = pd.Series(3 - 4 * np.cos(day - 0.8) - 3 * np.sin(np.arange(168) / 30), hours)  # °C
POWER, HEAT, CAPACITY = 2.0, 6.0, 1.2  # kW taken, kW given, kWh/K

p = ocp.Problem("Heat pump", t0=hours[0], tf=pd.Timedelta("7D"), t_unit="h")
tank = p.state("tank", initial=45, final=ocp.free(lower=45), bounds=(35, 55), unit="°C")
on = p.control("on", values=[0, 1], hold=pd.Timedelta("1h"), dwell=pd.Timedelta("3h"))
price = ocp.table(prices, kind="hold")(p.t)
demand = 0.15 * (20 - ocp.table(outside, kind="hold")(p.t))
p.dynamics(tank=(HEAT * on - demand - 0.01 * (tank - 18)) / CAPACITY)
p.minimize(p.integral(price * POWER * on))

solution = p.solve()
print(solution)
solution.plot({"price (€/kWh)": price}, "on", "tank", path="heat_pump.png")
