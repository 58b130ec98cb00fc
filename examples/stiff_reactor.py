"""A stiff reactor under a compiled controller and a compiled observer, both from one model.

The controller takes an exothermic reaction to half conversion, where it is unstable. Only the
temperature is measured, through a thermowell that is 25 times quicker than a sample, and some
readings are lost. The observer estimates the concentration, and the catalyst's activity, which
falls during the run. The plant's jacket also cools less than the model thinks.

The file stiff_reactor.c is the same loop.
"""

import shutil
import subprocess
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import ocp

SAMPLE, HORIZON, WINDOW, STEPS = 0.05, 20, 10, 120  # minutes, and then samples
REST, IDLE = np.array([0.877253, 324.475, 324.475]), 300.0  # a steady state, and its coolant
TARGET, HOTTEST = 0.5, 355.0


def rates(x, coolant, activity, cooling=2.09):
    """For symbols and numbers alike. The state is concentration, temperature and its reading."""
    reaction = activity * 7.2e10 * ocp.exp(-8750 / x[1]) * x[0]
    heating = 350 - x[1] + 209 * reaction + cooling * (coolant - x[1])
    return [1 - x[0] - reaction, heating, (x[1] - x[2]) / 0.002]


def controller() -> ocp.Problem:
    p = ocp.Problem("Reactor", tf=SAMPLE * HORIZON)
    x = p.state("x", 3, initial=p.parameter("now", REST))
    coolant = p.control("coolant", bounds=(250, 330), hold=SAMPLE, guess=IDLE, unit="K")
    p.dynamics(x=rates(x, coolant, p.parameter("activity", 1)))
    p.subject_to(x[1] <= HOTTEST, penalty=10)
    move = p.change(coolant, before=p.parameter("last", IDLE))
    p.minimize(p.integral(100 * (x[0] - TARGET) ** 2 + 0.01 * move**2))
    return p


def observer() -> ocp.Problem:
    times = SAMPLE * np.arange(WINDOW + 1)
    p = ocp.Problem("Observer", tf=times[-1])
    prior = p.parameter("prior", [*REST, 1])
    x, activity = p.state("x", 3, guess=prior[:3]), p.variable("activity", guess=prior[3])
    coolant = ocp.table(times[:-1], p.parameter("applied", np.full(WINDOW, IDLE)), "hold")(p.t)
    heat = p.control("heat", hold=SAMPLE)  # all else that the model lacks
    p.dynamics(x=ocp.vertcat(*rates(x, coolant, activity)) + ocp.vertcat(0, heat, 0))
    misfit = p.misfit(x[2], times, p.parameter("seen", np.full(times.size, REST[2])), sigma=0.05)
    arrival = (ocp.vertcat(p.initial(x), activity) - prior) / np.array([0.005, 0.3, 0.3, 0.02])
    p.minimize(misfit + ocp.sumsqr(arrival) + p.integral((heat / 3) ** 2) / SAMPLE)
    return p


def compiled() -> tuple[ocp.Controller, ocp.Controller]:
    return controller().compile(method="radau"), observer().compile(method="radau")


def run(mpc: ocp.Controller, mhe: ocp.Controller, steps: int = STEPS) -> np.ndarray:
    """Close the loop. A row has the true state and activity, their estimates, and the coolant."""
    state, prior, rows = REST, np.append(REST, 1), []
    seen, applied = np.full(WINDOW + 1, REST[2]), np.full(WINDOW, IDLE)
    for k in range(steps):
        mpc.prepare({"activity": prior[3], "last": applied[-1]})
        reading = np.nan if k % 7 == 6 else state[2] + 0.07 * np.sin(k * k)
        seen = np.append(seen[1:], reading)
        past = mhe.step({"seen": seen, "applied": applied, "prior": prior})
        coolant = mpc.feedback({"now": past["x"][-1]})["coolant"][0]
        prior = np.append(past["x"][1], past["activity"])  # where the next window starts
        applied, activity = np.append(applied[1:], coolant), 1 if k < 60 else 0.85
        rows.append([*state, activity, *past["x"][-1], prior[3], coolant])
        state = plant(state, coolant, activity)
    return np.array(rows)


def plant(state: np.ndarray, coolant: float, activity: float) -> np.ndarray:
    def moving(_, x):
        return rates(x, coolant, activity, cooling=2.07)

    return solve_ivp(moving, (0, SAMPLE), state, "LSODA", rtol=1e-9, atol=1e-9).y[:, -1]


def run_in_c(mpc: ocp.Controller, mhe: ocp.Controller, folder: Path, flags: str = "-O2"):
    """Export both, build them into one program, and return its rows."""
    for name, each in (("mpc", mpc), ("mhe", mhe)):
        exported = each.export(folder / name, name=name)
        subprocess.run(["make", "-s", "library", f"CFLAGS={flags}"], cwd=exported, check=True)
    shutil.copy(Path(__file__).with_suffix(".c"), folder)
    parts = "stiff_reactor.c", "mpc/libcontroller.a", "mhe/libcontroller.a", "-lm"
    subprocess.run(["cc", *flags.split(), *parts, "-o", "reactor"], cwd=folder, check=True)
    return np.loadtxt(subprocess.check_output(folder.absolute() / "reactor").splitlines())


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    both = compiled()
    rows = run(*both)
    apart = np.abs(run_in_c(*both, Path("stiff_reactor")) - rows)[:, -1].max()
    print(f"The C program's coolant is within {apart:.1g} K of this one's.")
    t = SAMPLE * np.arange(STEPS)
    figure, axes = plt.subplots(4, sharex=True, figsize=(7, 6.5), layout="constrained")
    labels = {0: "concentration", 1: "temperature [K]", 3: "activity"}
    for each, (i, label) in zip(axes, labels.items(), strict=False):
        each.plot(t, rows[:, i], label="plant")
        each.plot(t, rows[:, 4 + i], "--", label="estimate")
        each.set_ylabel(label)
    axes[0].axhline(TARGET, color="grey", linestyle=":", label="target")
    axes[0].set_title("A stiff reactor under a compiled controller and observer")
    axes[0].legend()
    axes[1].axhline(HOTTEST, color="grey", linestyle=":")
    axes[3].step(t, rows[:, -1], where="post")
    axes[3].set(xlabel="t [min]", ylabel="coolant [K]")
    for each in axes:
        each.grid(alpha=0.3)
    figure.savefig("stiff_reactor.png", dpi=90)
