"""Each example of the gallery runs, saves its picture, and obeys a law of its own field."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, linprog

import ocp
from examples.pictures import GALLERY, run


def race_line(script):
    """Timed along its path in the plane, the car takes that long, and uses all its grip."""
    place = script.solution(script.radius, script.angle) * np.exp(1j * script.angle)
    speed = script.speed / 3.6
    t = np.append(0, np.cumsum(2 * abs(np.diff(place)) / (speed[1:] + speed[:-1])))
    assert t[-1] == pytest.approx(script.solution.objective, rel=1e-4)
    acceleration = abs(np.gradient(np.gradient(place, t), t))
    assert np.percentile(acceleration, [50, 95]) == pytest.approx([script.GRIP] * 2, rel=1e-2)


def low_thrust(script):
    """Hohmann's two impulses are the least that any transfer needs, and these burns come close."""
    r = script.MARS
    hohmann = np.sqrt(2 * r / (1 + r)) - 1 + (1 - np.sqrt(2 / (1 + r))) / np.sqrt(r)
    assert hohmann < -script.EXHAUST_SPEED * np.log(script.solution.objective) < 1.02 * hohmann


def walker(script):
    """The work of the joints makes up for the energy that the heel strike takes."""
    solution, w = script.solution, script.w
    t = np.linspace(0, script.DURATION, 2001)
    power = solution(ocp.dot(script.torque, w[1:] - w[:-1]), t)
    kinetic = solution(w.T @ script.M @ w / 2)
    assert kinetic[-1] > kinetic[0]
    assert np.sum(power[1:] + power[:-1]) * t[1] / 2 == pytest.approx(
        kinetic[-1] - kinetic[0], rel=1e-2
    )


def crane(script):
    """The load accelerates as gravity and a pull along the rope allow."""
    solution, t = script.solution, np.linspace(0, script.solution.tf, 201)
    x, y = (np.gradient(np.gradient(solution(a, t), t), t) for a in (script.across, script.height))
    swing = solution("q", t)[:, 2]
    assert np.median(abs(x * np.cos(swing) + (y + 9.81) * np.sin(swing))) < 0.02
    assert solution.tf > 2 * np.sqrt(20)  # the trolley alone


def drone(script):
    """Flown by SciPy under the same commands, it meets the waypoints."""

    def rates(t, state):
        thrust, spin = script.solution([script.thrust, script.spin], t)
        return *state[2:4], thrust * np.sin(state[4]), thrust * np.cos(state[4]) - 9.81, spin

    flight = solve_ivp(rates, (0, 3.5), np.zeros(5), t_eval=script.TIMES, rtol=1e-6)
    assert np.allclose(flight.y[:2].T, script.WAYPOINTS, atol=1e-2)


def quadrotor(script):
    """Wind that is not met moves it as a drag does a mass at rest, and feedback takes that out."""
    _, blown, steered = (each(script.position, 4) for each in script.flights.values())
    drift = np.array(script.windy["wind"]) * (4 - (1 - np.exp(-4 * script.DRAG)) / script.DRAG)
    assert blown - script.plan(script.position, 4) == pytest.approx(drift, rel=1e-4)
    assert np.linalg.norm(steered - script.GOAL) < np.linalg.norm(drift) / 30


def reactor(script):
    """Left alone it ignites as SciPy has it, and regulated it comes to rest."""

    def rates(t, x):
        reaction = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        heat = 5e4 * reaction + 500 * (script.rest["coolant"] - x[1])
        return 1 - x[0] - reaction, 350 - x[1] + heat / 239

    alone, regulated = script.runs.values()
    true = solve_ivp(rates, (0, 4), [0.6, 353], "LSODA", rtol=1e-9, atol=1e-12)
    assert alone("temperature", true.t) == pytest.approx(true.y[1], rel=1e-5)
    assert regulated["temperature"][-1] == pytest.approx(350, abs=1e-3)


def dosing(script):
    """By Bateman's formula, every dose of the plan takes the level to its ceiling."""
    uptake, clearance, volume = script.fit(script.k)
    assert [uptake, clearance, volume] == pytest.approx(script.TRUTH, rel=0.2)
    ages = np.subtract.outer(np.linspace(0, 168, 5601)[1:], 12 * np.arange(14)).clip(0)
    shapes = np.exp(-clearance / volume * ages) - np.exp(-uptake * ages)
    levels = shapes @ script.plan["doses"] * uptake / (uptake * volume - clearance)
    assert levels.reshape(14, -1).max(axis=1) == pytest.approx(7, rel=1e-4)


def fit(script):
    """Shooting with SciPy finds the same rates."""

    def residuals(z):
        options = {"t_eval": script.years, "rtol": 1e-7}
        path = solve_ivp(lambda t, x: script.rates(x, z), (0, 20), z[4:], **options)
        return np.nan_to_num(path.y.T - script.counts).ravel()

    expected = least_squares(residuals, [*script.TRUTH, 30, 6], x_scale="jac").x[:4]
    assert script.solution(script.k) == pytest.approx(expected, rel=1e-4)


def battery(script):
    """A linear program agrees. It is in the energy, charge, discharge, purchase and sale."""
    one, zero, kept = np.eye(48), np.zeros((48, 48)), script.EFFICIENCY
    storage = [one - np.roll(one, 1, axis=1), kept * one, -one / kept, zero, zero]
    limits = np.repeat([script.CAPACITY, script.POWER, script.POWER, np.inf, np.inf], 48)
    best = linprog(
        np.r_[np.zeros(3 * 48), script.tariff, np.full(48, -script.FEED_IN)],
        A_eq=np.block([storage, [zero, -one, one, one, -one]]),
        b_eq=np.r_[np.zeros(48), script.demand - script.sun],
        bounds=np.c_[np.zeros(5 * 48), limits],
    )
    assert script.solution.objective == pytest.approx(best.fun, rel=1e-5)


def reservoir(script):
    """While no limit on the volume acts, the last drop released earns the same in every week."""
    release, volume = script.solution["release"][:-1], script.solution["volume"][1:-1]
    earned = script.prices * (1 - 0.04 * release)
    free = (volume > np.maximum(10, script.targets[1:]) + 0.01) & (volume < 99.99)
    assert free.sum() > 20 and np.diff(earned)[free] == pytest.approx(0, abs=1e-3)
    assert release.sum() == pytest.approx(script.inflows.sum())


def heating(script):
    """The heat that went in is in the slab."""
    t = np.linspace(0, script.solution.tf, 20_001)
    supplied = 1000 * script.solution("flux", t).mean() * t[-1]
    stored = script.CAPACITY * script.THICKNESS * (script.solution["T"][-1].mean() - 20)
    assert supplied == pytest.approx(stored, rel=1e-3)


def epidemic(script):
    """Replayed by SciPy, each plan fills the hospitals and no more."""
    for plan in script.solutions:

        def rates(t, state, plan=plan):
            infections = script.CONTACT * (1 - plan("distancing", t)) * state[0] * state[1]
            return -infections, infections - script.RECOVERY * state[1]

        infected = solve_ivp(rates, (0, 160), [0.999, 0.001], max_step=2, rtol=1e-6).y[1]
        assert infected.max() == pytest.approx(plan["capacity"], rel=1e-2)


def dead_time(script):
    """What is dosed leaves as product, or is still in the tanks and the two pipes."""
    solution, t = script.solution, np.linspace(0, 40, 4001)
    dose, product = (np.cumsum(solution(a, t[1:] - 0.005)) * 0.01 for a in ("dose", "product"))
    entered = 0.6 * (4 + dose[3599]) + 0.4 * (11.5 + product[2849])
    stored = 2 * (solution["mixer"][-1] - 1) + 3 * (solution["product"][-1] - 1)
    assert entered - product[-1] == pytest.approx(stored, rel=1e-4)
    assert solution("product", 4.0) == pytest.approx(1)


def economy(script):
    """Consumption follows the Keynes-Ramsey rule."""
    t = np.linspace(5, 95, 901)
    for plan in script.solutions:
        growth = np.gradient(np.log(plan("consumption", t)), t)
        interest = script.SHARE * plan("capital", t) ** (script.SHARE - 1) - script.DEPRECIATION
        assert growth == pytest.approx(interest - script.DISCOUNT, abs=2e-3)


def heat_pump(script):
    """Stepped hour by hour in closed form, the tank keeps its limits, at the cost reported."""
    on, level, levels = script.solution("on", script.hours), 45.0, []
    keep = np.exp(-0.01 / script.CAPACITY)
    for power in script.HEAT * on - 0.15 * (20 - script.outside.to_numpy()):
        levels.append(level := keep * level + (1 - keep) * (18 + 100 * power))
    assert min(levels) >= 35 and max(levels) <= 55 and level >= 45
    assert np.diff(np.flatnonzero(np.diff(on))).min() >= 3
    assert script.POWER * on @ script.prices == pytest.approx(script.solution.objective)


def gears(script):
    """It shifts down for the hill, and at a free switching time the Hamiltonian has no jump."""
    solution = script.solution
    assert [each.changes["gear"][1] for each in solution.switches] == [2, 3, 4, 3, 4]
    t = np.array([each.t for each in solution.switches])
    assert solution.hamiltonian(t - 1e-4) == pytest.approx(solution.hamiltonian(t + 1e-4), abs=1e-3)


@pytest.mark.filterwarnings("error::ocp.SolveWarning")
@pytest.mark.parametrize("name", GALLERY)
def test_the_example(name, scratch):
    globals()[name](SimpleNamespace(**run(GALLERY[name])))
    assert (scratch / f"{name}.png").exists()
