"""Model-predictive control: keep a pole upright on a cart that is heavier than the model thinks.

The problem is compiled to C once. Each step then changes one parameter, the measured state, and
starts from the last plan moved on by one sample. Twice, something knocks the pole.
"""

from time import perf_counter

import numpy as np
from scipy.integrate import solve_ivp

import ocp

SAMPLE, INTERVALS, FORCE = 0.04, 50, 10.0
UPRIGHT = np.array([0, np.pi, 0, 0])
START = np.array([0.5, np.pi - 0.4, 0, 0])
KNOCKS = {100: 2.0, 190: -1.2}  # rad/s, by step
DEADLINE = SAMPLE / 2


def rates(state, force, cart=1.0):
    """For symbols and numbers alike. The state is position, angle, and their rates."""
    sine, cosine, spin = ocp.sin(state[1]), ocp.cos(state[1]), state[3]
    push = (force + 0.3 * sine * (0.5 * spin**2 + 9.81 * cosine)) / (cart + 0.3 * sine**2)
    return [state[2], spin, push, -(push * cosine + 9.81 * sine) / 0.5]


def build() -> ocp.Problem:
    p = ocp.Problem("Balance", tf=SAMPLE * INTERVALS)
    x = p.state("x", 4, initial=p.parameter("measured", START))
    u = p.control("u", bounds=(-FORCE, FORCE), unit="N")
    p.dynamics(x=rates(x, u))
    p.minimize(p.integral(ocp.dot([10, 10, 1, 1], (x - UPRIGHT) ** 2) + 0.1 * u**2))
    return p


def run(steps: int = 280, deadline: float | None = None) -> tuple[np.ndarray, ...]:
    """Close the loop. Return the states, the forces and the seconds that each step took."""
    controller = build().compile(method="rk4", intervals=INTERVALS)
    controller.solve()
    states, forces, seconds = [START], [], []
    for step in range(steps):
        began = perf_counter()
        plan = controller.step({"measured": states[-1]}, time_limit=deadline)
        forces.append(plan["u"][0])  # a late or failed step warns, and this is still its best
        seconds.append(perf_counter() - began)
        plant = solve_ivp(lambda _, x: rates(x, forces[-1], cart=1.1), (0, SAMPLE), states[-1])
        states.append(plant.y[:, -1] + [0, 0, 0, KNOCKS.get(step, 0)])
    return np.array(states), np.array(forces), np.array(seconds)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    states, forces, seconds = run(deadline=DEADLINE)
    median, slow, worst = 1e6 * np.percentile(seconds, [50, 99, 100])
    print(f"median {median:.0f} µs, 99% within {slow:.0f} µs, worst {worst:.0f} µs")
    t = SAMPLE * np.arange(len(states))
    figure, axes = plt.subplots(3, sharex=True, figsize=(7, 5.5), layout="constrained")
    top, middle, bottom = axes
    top.plot(t, (states - UPRIGHT)[:, :2], label=["position [m]", "tilt [rad]"])
    top.set(title="A pole balanced by a compiled controller", ylabel="error")
    top.legend(loc="upper right")
    middle.stairs(forces, t, baseline=None, linewidth=1.5)
    middle.hlines([-FORCE, FORCE], t[0], t[-1], colors="grey", linestyles=":")
    middle.set_ylabel("force [N]")
    bottom.plot(t[:-1], 1e6 * seconds, ".", markersize=4)
    bottom.axhline(median, color="grey", linestyle=":", label=f"median {median:.0f} µs")
    bottom.set(xlabel="t [s]", ylabel="latency [µs]", yscale="log", ylim=(10, None))
    bottom.legend(loc="lower right")
    for each in axes:
        each.grid(alpha=0.3)
    figure.savefig("mpc.png", dpi=90)
