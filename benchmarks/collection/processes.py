"""Process engineering: fed batches, temperature profiles, columns, tanks and cells."""

import casadi as ca
import numpy as np

import ocp
from benchmarks.collection.common import FORUMS, OWN, entry
from benchmarks.large_models import COLUMN, REACTOR


@entry(32.69519, "Park and Ramirez")
def park_ramirez():
    """Feed a yeast so that it secretes the most protein, along a singular arc. IPOPT."""
    p = ocp.Problem("Secreted protein", tf=15)
    secreted, made = p.state("secreted", initial=0), p.state("total", initial=0)
    cells, volume = p.state("cells", initial=1), p.state("volume", initial=1)
    glucose = p.state("glucose", initial=5, bounds=(0, None))
    feed = p.control("feed", bounds=(0, 2))
    dilution, growth = feed / volume, 21.87 * glucose / ((glucose + 0.4) * (glucose + 62.5))
    expression = glucose / (0.1 + glucose) * ocp.exp(-5 * glucose)
    p.dynamics(
        secreted=4.75 * growth / (0.12 + growth) * (made - secreted) - dilution * secreted,
        total=expression * cells - dilution * made,
        cells=(growth - dilution) * cells,
        glucose=dilution * (20 - glucose) - 7.3 * growth * cells,
        volume=feed,
    )
    p.maximize(p.final(secreted * volume))
    return p


@entry(20842.28, "Chen and Hwang")
def ethanol_fed_batch():
    """The most ethanol from a tank that may not overflow, in a free time. IPOPT."""
    p = ocp.Problem("Ethanol", tf=ocp.free(20, 100, 50))
    contents = p.state(["cells", "sugar", "ethanol"], initial=[1, 150, 0], bounds=(0, None))
    cells, sugar, ethanol = ocp.split(contents)
    volume, feed = p.state("volume", initial=10, bounds=(0, 200)), p.control("feed", bounds=(0, 12))
    growth = 0.408 / (1 + ethanol / 16) * sugar / (0.22 + sugar)
    production, dilution = sugar / (0.44 + sugar) / (1 + ethanol / 71.5), feed / volume
    p.dynamics(
        cells=(growth - dilution) * cells,
        sugar=dilution * (150 - sugar) - 10 * growth * cells,
        ethanol=production * cells - dilution * ethanol,
        volume=feed,
    )
    p.maximize(p.final(ethanol * volume))
    return p


@entry(0.6693937, "Denbigh")
def denbigh():
    """The temperature for a -> b -> c, where a and b also turn to waste. By simulation."""
    p = ocp.Problem("Denbigh's reactions", tf=1000)
    a, b, c = ocp.split(p.state(["a", "b", "c"], initial=[1, 0, 0]))
    cold = ocp.exp(-3000 / p.control("T", bounds=(273, 415)))
    a_to_b, b_to_c = 1e3 * cold * a, 10 * cold * b
    p.dynamics(a=-a_to_b - 1e7 * cold**2 * a, b=a_to_b - b_to_c - 1e-3 * b, c=b_to_c)
    p.maximize(p.final(c))
    return p


@entry(0.6772888, "Ko and Stevens")
def plug_flow_cooling():
    """Cool a reversible reaction along a tube, with a singular arc and a hot limit. IPOPT."""
    p = ocp.Problem("Plug flow", tf=5)
    done, kelvin = p.state("conversion", initial=0), p.state("T", initial=380, bounds=(None, 460))
    cooling, arrhenius = p.control("cooling", bounds=(0, 0.5)), ocp.exp(-11374 / 1.9872 / kelvin)
    reaction = 1.7536e5 * arrhenius * (1 - done) - 2.4885e10 * arrhenius**2 * done
    p.dynamics(conversion=reaction, T=300 * reaction - cooling * (kelvin - 290))
    p.maximize(p.final(done))
    return p


# From one species to another, the coefficients of the rate constant as a cubic in the blend.
REFORMING = {
    (0, 1): (0.2918487e-2, -0.8045787e-2, 0.6749947e-2, -0.1416647e-2),
    (1, 2): (9.509977, -35.00994, 42.83329, -17.33333),
    (1, 4): (26.82093, -95.56079, 113.0398, -44.29997),
    (4, 1): (208.7241, -719.8052, 827.7466, -316.6655),
    (4, 3): (1.350005, -6.850027, 12.16671, -6.666689),
    (3, 4): (0.01921995, -0.07945320, 0.1105666, -0.05033333),
    (5, 4): (0.1323596, -0.4696255, 0.5539323, -0.2166664),
    (4, 5): (7.339981, -25.27328, 29.93329, -11.99999),
    (4, 6): (-0.3950534, 1.679353, -1.777829, 0.4974987),
    (6, 4): (-0.2504665e-4, 0.01005854, -0.01986696, 0.009833470),
}


@entry(0.010104, "Luus", tolerance=0.04)
def bifunctional_catalyst():
    """Blend a catalyst for the most benzene. The tolerance admits its many local optima.

    The reference is the best that IPOPT found.
    """
    p, unit = ocp.Problem("Bifunctional catalyst", tf=2000), ca.DM.eye(7)
    x, blend = p.state("x", 7, initial=np.eye(7)[0]), p.control("blend", bounds=(0.6, 0.9))
    powers = ocp.vertcat(1, blend, blend**2, blend**3)
    flows = {(i, j): ocp.dot(c, powers) * x[i] for (i, j), c in REFORMING.items()}
    p.dynamics(x=sum((unit[:, j] - unit[:, i]) * flow for (i, j), flow in flows.items()))
    p.maximize(p.final(x[6]))
    return p


@entry(0.8318403962, FORUMS, tolerance=3e-6)
def biodiesel_polynomial():
    """Three reversible steps, under a temperature that is a quadratic in time. SciPy's shooting.

    The three coefficients have bounds far wider than the temperature allows.
    """
    p = ocp.Problem("Biodiesel", tf=100)
    legendre = 0.1, 3**0.5 * (p.t - 50) / 500, 3 * (p.t**2 - 100 * p.t + 5000 / 3) / 5e8**0.5
    kelvin = ocp.dot(p.variable("c", 3, bounds=(-12, 3400)), ocp.vertcat(*legendre))
    p.subject_to(ocp.between(298, kelvin, 338))
    glycerides = p.state("glycerides", 4, initial=[0.3226, 0, 0, 0])  # the last is glycerol
    ester, alcohol = p.state("ester", initial=0), p.state("alcohol", initial=1.9356)
    forth = ca.DM([3.92e7, 5.88e12, 5.35e3]) * ocp.exp(-ca.DM([6614.83, 9993.96, 3231.18]) / kelvin)
    back = ca.DM([5.77e5, 0.98e10, 2.15e4]) * ocp.exp(-ca.DM([4997.98, 7366.64, 4824.87]) / kelvin)
    steps = forth * glycerides[:3] * alcohol - back * glycerides[1:] * ester
    p.dynamics(glycerides=ocp.vertcat(0, steps) - ocp.vertcat(steps, 0))
    p.dynamics(ester=ca.sum1(steps), alcohol=-ca.sum1(steps))
    p.maximize(p.final(ester))
    return p


@entry(2.318727483, FORUMS, tolerance=3e-6)
def sulfur_cell():
    """The mean voltage of a lithium-sulfur cell at 1.7 A: a stiff DAE in which species run out.

    Nothing is left to choose. The reference is from SciPy's Radau, in logarithms.
    """
    faraday = 96485.3399
    thermal, grams = 8.314462175 * 298 / (4 * faraday), 32 / (4 * faraday)
    p, masses = ocp.Problem("Sulfur cell", tf=3600), [2.673, 0.0128, 4.3321e-6, 1.6321e-6, 2.7e-6]
    species = p.state(["S8", "S4", "S2", "S", "solid"], initial=masses, bounds=(0, None))
    s8, s4, s2, s, solid = ocp.split(species)
    voltage = p.algebraic("V", guess=2.4)
    high, low = p.algebraic("high", guess=1.7), p.algebraic("low", guess=0)
    first, second = 8 * grams * high + 2e-4 * s8, 2 * grams * low
    precipitation = 100 * solid * (s - 1e-4) / (0.0114 * 2000)
    p.dynamics(
        S8=-first, S4=first - 2 * second, S2=second, S=second - precipitation, solid=precipitation
    )
    for current, exchange, standard, quotient in (
        (high, 10, 2.35, 0.7296 * s8 / s4**2),
        (low, 5, 2.195, 0.06654 * s4 / (s**2 * s2)),
    ):
        excess = voltage - standard - thermal * ocp.log(quotient)
        p.subject_to(current == -2 * 0.96 * exchange * ocp.sinh(excess / (2 * thermal)))
    p.subject_to(high + low == 1.7)
    p.maximize(p.integral(voltage) / 3600)
    return p


@entry(12072.2511, "mintOC, supermarket refrigeration")
def supermarket():
    """The cheapest cycle of two display cases and two compressors, all relaxed. IPOPT.

    Many orbits are equally good.
    """
    p = ocp.Problem("Supermarket", tf=ocp.free(650, 750, 700))
    pressure = p.state("pressure", bounds=(0, 1.7), guess=1.5)
    goods, wall = p.state("goods", 2, guess=3), p.state("wall", 2, guess=0)
    air, liquid = p.state("air", 2, bounds=(2, 5)), p.state("liquid", 2, bounds=(0, 1))
    valves, running = (p.control(name, 2, bounds=(0, 1)) for name in ("valves", "compressors"))

    def fitted(*coefficients):
        return ca.polyval(ca.SX(coefficients), pressure)

    to_goods, to_wall = 300 * (air - goods), 500 * (air - wall)
    to_liquid = 4000 * liquid * (wall - fitted(-4.3544, 29.224, -51.2005))
    boiled = to_liquid / (1e5 * fitted(0.0217, -0.1704, 2.2988))
    suction = 0.81 * 0.08 * ca.sum1(running) / 2
    surplus = ca.sum1(boiled) + 0.2 - suction * fitted(4.6073, 0.3798)
    p.dynamics(
        pressure=surplus / (5 * fitted(-0.0329, 0.2161, -0.4742, 5.4817)),
        goods=to_goods / 2e5,
        wall=(to_wall - to_liquid) / (260 * 385),
        air=(3000 - to_goods - to_wall) / 5e4,
        liquid=valves * (1 - liquid) / 40 - (1 - valves) * boiled,
    )
    p.periodic()
    p.minimize(p.integral(1e5 * suction * fitted(0.0265, -0.4346, 2.4923, 1.2189)) / p.tf)
    return p


@entry(4.731232, OWN)
def two_tanks():
    """Bring the lower of two tanks to a level, along a singular arc of second order. IPOPT."""
    p = ocp.Problem("Two tanks", tf=10)
    levels = p.state("h", 2, initial=2, bounds=(0, None))
    inflow, outflows = p.control("inflow", bounds=(0.5, 2)), ocp.sqrt(levels)
    p.dynamics(h=ocp.vertcat(inflow, outflows[0]) - outflows)
    p.minimize(p.integral(2 * (levels[1] - 3) ** 2))
    return p


def _column(cost, hold=None):
    p = ocp.Problem("Column", tf=COLUMN.horizon)
    x = p.state("x", 32, initial=COLUMN.start, bounds=(0, 1))
    reflux = p.control("reflux", bounds=(1, 5), hold=hold)
    p.dynamics(x=COLUMN.dynamics()(x, reflux))
    p.minimize(p.integral(cost(x, reflux)))
    return p


@entry(0.1438466, "Hahn and Edgar", tolerance=3e-5)
def column_absolute_error():
    """Move a column of 32 states to a new purity, with the least absolute error. IPOPT."""
    return _column(lambda x, reflux: ocp.abs(x[0] - 0.895814))


@entry(14.0873394, "Hahn and Edgar", tolerance=1e-6)
def column_held_reflux():
    """The same move at a quadratic cost, with the reflux held for each minute. IPOPT."""
    return _column(COLUMN.cost, hold=1)


@entry(0.032755, OWN, tolerance=3e-3)
def tubular_reactor_start_up():
    """120 states, and a limit on the hot spot. The reference is an upper bound, by shooting."""
    return REACTOR.problem()
