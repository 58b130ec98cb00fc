"""Chemical and biological reactors, heat and flow."""

import casadi as ca
import numpy as np

import ocp
from benchmarks.collection.common import FORUMS, entry


@entry(6.1516007, "Lee and Ramirez; data and guess from PSOPT `bioreactor`")
def fed_batch():
    """Feed and induce a culture to make the most protein. Both controls have singular arcs.

    PSOPT's penalty on the controls' rates is left out. The reference is from IPOPT with controls
    that are constant on 600 intervals; collocated controls on a fixed mesh can exceed it.
    """
    initial = [1, 0.1, 40, 0, 0, 1, 0]
    p = ocp.Problem("Fed batch", tf=10)
    x = p.state("x", 7, initial=initial, bounds=(-10, [10, 10, 50, 10, 10, 10, 10]), guess=initial)
    feeding = p.control("feed", bounds=(0, 1), guess=p.t / 30)
    inducing = p.control("induce", bounds=(0, 1), guess=0)
    volume, cells, glucose, protein, inducer, shock, recovery = ca.vertsplit(x)
    dilution = (feeding + inducing) / volume
    haldane = glucose / (14.35 + glucose + glucose**2 / 111.5)
    growth = haldane * (shock + 0.22 * recovery / (0.22 + inducer))
    production = 0.233 * haldane * (0.0005 + inducer) / (0.022 + inducer)
    adaptation = 0.09 * inducer / (0.034 + inducer)
    rates = [
        feeding + inducing,
        (growth - dilution) * cells,
        100 * feeding / volume - dilution * glucose - growth * cells / 0.51,
        production * cells - dilution * protein,
        4 * inducing / volume - dilution * inducer,
        -adaptation * shock,
        adaptation * (1 - recovery),
    ]
    p.dynamics(x=ocp.vertcat(*rates))
    p.maximize(p.final(volume * protein))
    return p


def _batch_reactor(guesses):
    mixture = [1.5776, 8.32, 0, 0, 0]
    limits = [-ocp.inf, 5, -ocp.inf, -ocp.inf, -ocp.inf, -ocp.inf], [2, 10, 2, 2, 2, 0.1]
    p = ocp.Problem("Kinetic batch reactor")
    catalyst = p.variable("catalyst", bounds=(0, 0.0262), guess=guesses.get("catalyst"))
    first = p.phase("a", tf=0.01)
    second = p.phase("b", tf=ocp.free(0.02, None, guesses.get("b")))
    last = p.phase("c", tf=ocp.free(1.5, None, guesses.get("c")))
    for phase in (first, second, last):
        initial = [*mixture, None] if phase is first else None
        y = phase.state("y", 6, initial=initial, bounds=limits, guess=guesses.get("y"))
        ph = phase.algebraic("ph", bounds=(0, 15), guess=guesses.get("ph"))
        ions = phase.algebraic("z", 3, bounds=(0, [0.02, 5e-5, 5e-5]))
        kelvin = phase.control("T", bounds=(293.15, 393.15), guess=guesses.get("T"))
        k1, reverse, k2 = (
            factor * ocp.exp(-activation / kelvin)
            for factor, activation in ((1.3708e12, 9298.4), (1.6215e20, 13108), (5.2282e12, 9599.9))
        )
        r1 = k1 * y[1] * y[5] - reverse * ions[2]
        r2 = k2 * y[1] * ions[0]
        r3 = k1 * y[3] * y[5] - reverse / 2 * ions[1]
        phase.dynamics(y=ocp.vertcat(-r2, -r1 - r2, r2 + r3, -r3, r1, -r1 - r3))
        protons = 10 ** (-ph)
        phase.subject_to(catalyst - y[5] + protons - ions[0] - ions[1] - ions[2] == 0)  # no charge
        for i, constant in enumerate((4.876e-14, 1.7884e-16, 2.575e-16)):
            phase.subject_to(ions[i] == constant * y[2 * i] / (constant + protons))
        if phase is not last:
            phase.subject_to(y[3] <= 2 * phase.t**2)
    p.link(first, second)
    p.link(second, last)
    charged, done = first.initial(first["y"][5]) == catalyst, last.final(last["y"][3]) >= 1
    p.subject_to([charged, done, last.tf == 4 * second.tf])
    p.minimize(last.tf + 100 * catalyst)
    return p


@entry(3.164624, "Betts; data from TrajectoLab (now MAPTOR)")
def batch_reactor():
    """A stiff DAE over three phases, without any guess. IPOPT on 60 intervals in each.

    The source quotes 3.1646691 from Betts. The three conditions at the ends are attributed to him
    too, but were not checked against his book.
    """
    return _batch_reactor({})


@entry(3.164624, "Betts; data from TrajectoLab (now MAPTOR)")
def batch_reactor_guessed():
    """The same reactor, guessed to stay as it starts, at 373 K."""
    mixture = [1.5776, 8.32, 0, 0, 0, 0.0131]
    return _batch_reactor({"catalyst": 0.0131, "b": 0.5, "c": 2, "y": mixture, "ph": 7.8, "T": 373})


@entry(0.19181435, "OptimalControlProblems.jl `jackson`")
def jackson():
    """Blend two catalysts along a tube, for a <-> b -> c. IPOPT on 1000 intervals."""
    p = ocp.Problem("Jackson", tf=4)
    a = p.state("a", initial=1, bounds=(0, 1.1))
    b = p.state("b", initial=0, bounds=(0, 1.1))
    c = p.state("c", initial=0, bounds=(0, 1.1))
    blend = p.control("u", bounds=(0, 1))
    a_to_b, b_to_c = blend * (a - 10 * b), (1 - blend) * b
    p.dynamics(a=-a_to_b, b=a_to_b - b_to_c, c=b_to_c)
    p.maximize(p.final(c))
    return p


@entry(1129.0802, "OptimalControlProblems.jl `bioreactor`")
def algae_digester():
    """Algae grow by day and feed a digester, for a month.

    There are several local optima. The reference is the best known, by IPOPT on 2400 intervals.
    """
    p = ocp.Problem("Algae digester", tf=300)
    algae = p.state("algae", initial=ocp.free(0.05, 0.25), bounds=(0, None), guess=50)
    substrate = p.state("food", initial=ocp.free(0.5, 5), bounds=(0, None), guess=50)
    bacteria = p.state("biomass", initial=ocp.free(0.5, 3), bounds=(0.001, None), guess=50)
    dilution = p.control("flow", bounds=(0, 1), guess=0.5)
    daylight = ocp.maximum(0, ocp.sin(2 * np.pi * p.t / 10)) ** 2
    monod = 0.1 * substrate / (substrate + 0.05)
    p.dynamics(
        algae=daylight * algae / (1 + algae) - (0.005 + dilution) * algae,
        food=dilution * (algae - substrate) - monod * bacteria,
        biomass=(monod - dilution) * bacteria,
    )
    p.maximize(p.integral(bacteria / 3))
    return p


def _chemostat(nutrient_bounds):
    """Droop's model: cells grow on an internal quota of nutrient, which they take up quickly."""
    p = ocp.Problem("Chemostat", tf=60)
    cells = p.state("x", initial=0.2, bounds=(0, 100))
    quota = p.state("Q", initial=1.8, bounds=(1.8, 8.9969))
    nutrient = p.state("s", initial=0.01, bounds=nutrient_bounds)
    dilution = p.control("D", bounds=(0.001, 2), guess=0.1)
    growth = 2 * 0.6461 * (1 - 1.8 / quota)
    uptake = 9.3 * nutrient / (nutrient + 0.105)
    p.dynamics(
        x=(growth - dilution) * cells,
        Q=uptake - growth * quota,
        s=(100 - nutrient) * dilution - uptake * cells,
    )
    p.maximize(p.integral(dilution * cells))
    return p


@entry(970.2, FORUMS, tolerance=2e-5)
def algae():
    """The largest harvest from a stiff chemostat. No bound keeps the uptake from its pole."""
    return _chemostat(None)


@entry(970.2, FORUMS, tolerance=2e-5)
def stiff_uptake():
    """The same chemostat, with the nutrient kept positive."""
    return _chemostat((0, None))


@entry(4.3703485e-5, "Betts; data and guess from PSOPT `heat`")
def heat_diffusion():
    """Heat one end of a probe so that the other follows a target. IPOPT on 400 intervals.

    The probe has ten points. A ghost point beyond each end serves its boundary condition.
    """
    spacing, profile = 1 / 9, np.cos(np.pi * np.linspace(0, 1, 10))
    p = ocp.Problem("Heat diffusion", tf=0.5)
    y = p.state("y", 10, initial=2 + profile, bounds=(0, 3), guess=2 + profile)
    heater = p.control("u", bounds=(0, 0.1), guess=0.1)
    ghosts = p.algebraic("ghost", 2, bounds=(0, 3), guess=[3, 1])
    decay, mode, k = ocp.exp(-p.t), ca.DM(profile), np.pi**2
    source = (2 * k - 6) * decay * mode + k * decay**2 - (2 * k + 1) * decay**2 * mode**2
    padded = ocp.vertcat(ghosts[0], y, ghosts[1])
    y_x = (padded[2:] - padded[:10]) / (2 * spacing)
    y_xx = (padded[2:] - 2 * y + padded[:10]) / spacing**2
    flux = (4 - y) * y_x
    p.dynamics(y=(source + (4 - y) * y_xx - y_x**2) / (4 + y))
    p.subject_to([y[0] - heater == flux[0], flux[9] == 0])
    p.minimize(p.integral((y[9] - 2 + decay) ** 2 + 1e-3 * heater**2) / 2)
    return p


@entry(10.0367718, "COPS 3 `channel` (Dolan, More and Munson)")
def channel():
    """Flow in a channel at a Reynolds number of 10. IPOPT on 300 intervals.

    Nothing is left to choose, so the objective merely reports u''(0).
    """
    p = ocp.Problem("Flow in a channel", tf=1)
    cubic = ocp.vertcat(p.t**2 * (3 - 2 * p.t), 6 * p.t * (1 - p.t), 6 - 12 * p.t, -12)
    u = p.state("u", 4, initial=[0, 0, None, None], final=[1, 0, None, None], guess=cubic)
    p.dynamics(u=ocp.vertcat(u[1], u[2], u[3], 10 * (u[1] * u[2] - u[0] * u[3])))
    p.minimize(p.initial(u[2]))
    return p
