"""Model-predictive control: keep a pole upright on a cart that is heavier than the model thinks.

Each step changes one parameter, the measured state, and starts from the last plan moved on by one
sample. Nothing is rebuilt.
"""

from time import perf_counter

import numpy as np
from scipy.integrate import solve_ivp

import ocp

SAMPLE, INTERVALS, FORCE = 0.04, 50, 10.0
UPRIGHT = np.array([0, np.pi, 0, 0])
START = np.array([0.5, np.pi - 0.4, 0, 0])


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


def run(steps: int = 150) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Close the loop. Return the states, the forces and the seconds that each step took."""
    p, options = build(), {"method": "rk4", "intervals": INTERVALS}
    plan = p.solve(**options)
    states, forces, seconds = [START], [], []
    for _ in range(steps):
        forces.append(plan["u"][0])
        plant = solve_ivp(lambda _, x: rates(x, forces[-1], cart=1.1), (0, SAMPLE), states[-1])
        states.append(plant.y[:, -1])
        began = perf_counter()
        plan = p.solve(guess=plan.shift(SAMPLE), parameters={"measured": states[-1]}, **options)
        seconds.append(perf_counter() - began)
        if not plan.success:
            raise RuntimeError(plan.message)
    return np.array(states), np.array(forces), np.array(seconds)


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    states, forces, seconds = run()
    median, slow, worst = 1e3 * np.percentile(seconds[1:], [50, 95, 100])
    print(f"first step {seconds[0]:.2f} s, as it loads the compiled interpreter")
    print(f"then median {median:.1f} ms, 95% within {slow:.1f} ms, worst {worst:.1f} ms")
    t = SAMPLE * np.arange(len(states))
    figure, (top, middle, bottom) = plt.subplots(3, sharex=True, layout="constrained")
    top.plot(t, (states - UPRIGHT)[:, :2], label=["position [m]", "tilt [rad]"])
    top.legend()
    middle.stairs(forces, t, baseline=None)
    middle.set_ylabel("force [N]")
    bottom.plot(t[2:], 1e3 * seconds[1:], ".")
    bottom.set(xlabel="t [s]", ylabel="latency [ms]", ylim=(0, None))
    figure.savefig("mpc.png")
