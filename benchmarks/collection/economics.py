"""Energy storage, investment and insurance."""

import numpy as np

import ocp
from benchmarks.collection.common import FORUMS, entry

WEEK = 168  # hours


def _hourly(t, values):
    """Hold each value for an hour, by nested `where`, as a user without a table would."""
    held = values[0]
    for hour, value in enumerate(values[1:], start=1):
        held = ocp.where(t >= hour, value, held)
    return held


@entry(-54440.854706, FORUMS)
def arbitrage_week():
    """A lossy battery trades on a week of noisy hourly prices."""
    hours, noise = np.arange(WEEK), np.random.RandomState(2).normal(0, 5, WEEK)
    daily, twice_daily = np.sin(2 * np.pi * (hours - 9) / 24), np.sin(4 * np.pi * hours / 24)
    prices = np.round(40 + 15 * daily + 8 * twice_daily + noise, 1)
    p = ocp.Problem("A week of arbitrage", tf=WEEK)
    p.state("E", initial=0, bounds=(0, 366.2))
    charge = p.control("c", bounds=(0, 50))
    discharge = p.control("d", bounds=(0, 36.6))
    p.dynamics(E=0.85 * charge - discharge)
    p.minimize(p.integral(_hourly(p.t, prices) * (charge - discharge)))
    return p


@entry(-202, FORUMS)
def stepped_data():
    """A small, lossless store, under prices that change every hour for a week."""
    p = ocp.Problem("Stepped prices", tf=WEEK)
    p.state("E", initial=0, bounds=(0, 2))
    purchase = p.control("u", bounds=(-1, 1))
    p.dynamics(E=purchase)
    p.minimize(p.integral(_hourly(p.t, 1.0 + 7 * np.arange(WEEK) % 5) * purchase))
    return p


@entry(-1.44401842, FORUMS)
def solar_battery():
    """A day of a house with panels and a battery. Steps enter both the cost and an equality."""
    sun = [0] * 6 + [0.2, 0.8, 1.7, 2.6, 3.3, 3.7, 3.8, 3.5, 2.9, 2, 1.1, 0.4] + [0] * 6
    demand = [0.4, 0.3, 0.3, 0.3, 0.4, 0.6, 1.2, 1.6, 1, 0.7, 0.6, 0.7]
    demand += [0.9, 0.7, 0.6, 0.8, 1.3, 2.2, 2.6, 2.3, 1.8, 1.3, 0.8, 0.5]
    prices = [0.11, 0.1, 0.09, 0.09, 0.1, 0.13, 0.19, 0.25, 0.24, 0.2, 0.17, 0.15]
    prices += [0.13, 0.12, 0.13, 0.16, 0.21, 0.29, 0.33, 0.3, 0.24, 0.19, 0.15, 0.12]
    p = ocp.Problem("Solar battery", tf=24)
    p.state("soc", initial=0.5, final=0.5, bounds=(0.1, 1))
    charge, discharge = (p.control(name, bounds=(0, 3)) for name in ("c", "d"))
    buy, sell = (p.control(name, bounds=(0, 10)) for name in ("buy", "sell"))
    p.dynamics(soc=(0.95 * charge - discharge / 0.95) / 10)
    p.subject_to(_hourly(p.t, demand) + charge + sell == _hourly(p.t, sun) + buy + discharge)
    p.minimize(p.integral(_hourly(p.t, prices) * (buy - sell)))
    return p


@entry(2.06, "OptimalControlProblems.jl `insurance`", tolerance=2e-3)
def insurance():
    """Design a health insurance contract. The "time" is the severity of an illness.

    The reference has not converged: IPOPT's objective falls from 2.0660 on 200 intervals to 2.0629
    on 400 and 2.0607 on 800.
    """
    p = ocp.Problem("Insurance", tf=10)
    premium = p.variable("premium", bounds=(0, None))
    indemnity = p.state("cover", initial=0, bounds=(0, 1.5))
    care = p.state("expense", initial=0.001, bounds=(0, 1.5))
    payout = p.state("paid", initial=0)
    more_care = p.control("slope", bounds=(0, 25))
    wealth = p.algebraic("revenue", bounds=(0, None))
    health = p.algebraic("health", bounds=(0, None))
    utility = p.algebraic("utility", bounds=(0, None))
    marginal_utility = p.algebraic("marginal", bounds=(0.001, None))
    likelihood = 0.25 * ocp.exp(-0.25 * p.t) + np.exp(-2.5) / 10
    relief, marginal_relief = care**2 / (1 + care**2), 2 * care / (1 + care**2) ** 2
    p.subject_to(wealth == 1 - premium + indemnity - care)
    p.subject_to(health == 1.5 - 0.2 * p.t * (1 - relief))
    p.subject_to(utility == 1 - ocp.exp(-10 * wealth) + health)
    p.subject_to(marginal_utility == 10 * ocp.exp(-10 * wealth))
    p.subject_to(p.final(payout) == premium)
    p.dynamics(
        cover=(1 - 0.2 * p.t * marginal_relief / marginal_utility) * more_care,
        expense=more_care,
        paid=indemnity * likelihood,
    )
    p.maximize(p.integral(utility * likelihood))
    return p


@entry(0.7614835193, FORUMS, tolerance=1e-6)
def firm():
    """Investment with a cost of adjustment, which divides by a capital that has no bound."""
    p = ocp.Problem("Firm", tf=120)
    capital, investment = p.state("k", initial=1), p.control("i")
    p.dynamics(k=investment - 0.1 * capital)
    profit = 0.2 * capital - investment - capital * (investment / capital - 0.1) ** 2
    p.maximize(p.integral(ocp.exp(-0.15 * p.t) * profit))
    return p


@entry(0.5366568026, FORUMS, tolerance=1e-6)
def pole_crossed():
    """Extraction grows dearer as a stock runs out. The reference keeps the stock positive."""
    p = ocp.Problem("Extraction", tf=30)
    stock, extraction = p.state("x", initial=1), p.control("u")
    p.dynamics(x=-extraction)
    p.maximize(p.integral(ocp.exp(-0.1 * p.t) * (extraction - extraction**2 / stock)))
    return p


@entry(np.inf, FORUMS, tolerance=0)
def slowly_unbounded():
    """Nothing limits the debt, so the utility has no maximum, though it grows only as a log."""
    p = ocp.Problem("Unlimited consumption", tf=1)
    consumption = p.control("c")
    p.state("k", initial=1)
    p.dynamics(k=-consumption)
    p.maximize(p.integral(ocp.log(consumption)))
    return p


@entry(0.81274256, FORUMS, tolerance=3e-6)
def thermostat():
    """Heat a house at least cost, above a limit that steps. An LP on the exact flow."""
    p, hours = ocp.Problem("Thermostat", tf=23), np.arange(24)
    schedule = np.repeat([25, 55, 68, 55, 68, 55], [1, 6, 4, 2, 4, 7])
    weather = np.round(45 - 10 * np.cos(np.pi * (hours - 3) / 12), 1)
    tariff = np.repeat([0.1, 0.3, 0.1], [7, 12, 5])
    wanted, outside, price = (ocp.table(hours, a, "hold")(p.t) for a in (schedule, weather, tariff))
    inside, heater = p.state("T", initial=53), p.control("heater", bounds=(0, 1))
    p.dynamics(T=5 * heater - 0.05 * (inside - outside))
    p.subject_to(ocp.between(wanted, inside, 75))
    p.minimize(p.integral(price * heater))
    return p
