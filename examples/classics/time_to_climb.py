"""Bryson, Desai and Hoffman's quickest climb of a supersonic jet. Feet, seconds and slugs.

The thrust data are as in PSOPT's version of the problem.
"""

import numpy as np

import ocp

G, AREA, IMPULSE, DEG = 32.174, 530, 1600, ocp.pi / 180

MACH = [0, 0.4, 0.8, 0.9, 1.0, 1.2, 1.4, 1.6, 1.8]
LIFT_SLOPE = [3.44, 3.44, 3.44, 3.58, 4.44, 3.44, 3.01, 2.86, 2.44]
BASE_DRAG = [0.013, 0.013, 0.013, 0.014, 0.031, 0.041, 0.039, 0.036, 0.035]
INDUCED = [0.54, 0.54, 0.54, 0.75, 0.79, 0.78, 0.89, 0.93, 0.93]
HEIGHT = np.arange(0, 70_001, 10_000)
DENSITY = np.array([2.377, 1.756, 1.267, 0.8907, 0.5873, 0.3639, 0.2256, 0.1392]) / 1000
SOUND = [1116.5, 1077.4, 1036.9, 994.8, 968.1, 968.1, 968.1, 970.9]
THRUST_GRID = np.linspace(0, 1.8, 10), 1000 * np.array([0, 5, 10, 15, 20, 25, 30, 40, 50, 70])
THRUST = 1000 * np.array(
    [
        [24.2, 24.0, 20.3, 17.3, 14.5, 12.2, 10.2, 5.7, 3.4, 0.1],
        [28.0, 24.6, 21.1, 18.1, 15.2, 12.8, 10.7, 6.5, 3.9, 0.2],
        [28.3, 25.2, 21.9, 18.7, 15.9, 13.4, 11.2, 7.3, 4.4, 0.4],
        [30.8, 27.2, 23.8, 20.5, 17.3, 14.7, 12.3, 8.1, 4.9, 0.8],
        [34.5, 30.3, 26.6, 23.2, 19.8, 16.8, 14.1, 9.4, 5.6, 1.1],
        [37.9, 34.3, 30.4, 26.8, 23.3, 19.8, 16.8, 11.2, 6.8, 1.4],
        [36.1, 38.0, 34.9, 31.3, 27.3, 23.6, 20.1, 13.4, 8.3, 1.7],
        [34.3, 36.6, 38.5, 36.1, 31.6, 28.1, 24.2, 16.2, 10.0, 2.2],
        [32.5, 35.2, 42.1, 38.7, 35.7, 32.0, 28.1, 19.3, 11.9, 2.9],
        [30.7, 33.8, 45.7, 41.3, 39.8, 34.6, 31.1, 21.7, 13.3, 3.1],
    ]
)


def build() -> ocp.Problem:
    p = ocp.Problem("Time to climb", tf=ocp.free(100, 800, guess=300))
    h = p.state("h", initial=0, final=65_600, bounds=(0, 69_000), unit="ft")
    v = p.state("v", initial=424.26, final=968.148, bounds=(1, 2000), unit="ft/s")
    gamma = p.state("gamma", initial=0, final=0, bounds=(-40 * DEG, 40 * DEG), unit="rad")
    m = p.state("m", initial=42_000 / G, bounds=(10, 1400), unit="slug")
    alpha = p.control("alpha", bounds=(-45 * DEG, 45 * DEG), unit="rad")

    mach = v / ocp.table(HEIGHT, SOUND, name="sound", outside="cubic")(h)
    load = ocp.table(HEIGHT, DENSITY, name="density", outside="cubic")(h) * v**2 * AREA / 2
    thrust = ocp.table(THRUST_GRID, THRUST, name="thrust", outside=("hold", "cubic"))(mach, h)
    slope = ocp.table(MACH, LIFT_SLOPE, name="lift slope", outside="hold")(mach)
    base = ocp.table(MACH, BASE_DRAG, name="base drag", outside="hold")(mach)
    induced = ocp.table(MACH, INDUCED, name="induced drag", outside="hold")(mach)
    lift, drag = load * slope * alpha, load * (base + induced * slope * alpha**2)
    p.dynamics(
        h=v * ocp.sin(gamma),
        v=(thrust * ocp.cos(alpha) - drag) / m - G * ocp.sin(gamma),
        gamma=(thrust * ocp.sin(alpha) + lift) / (m * v) - G * ocp.cos(gamma) / v,
        m=-thrust / (G * IMPULSE),
    )
    p.minimize(p.tf)
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="time_to_climb.png")
