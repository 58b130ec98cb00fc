"""Benson's ascent of a Delta III to a transfer orbit, in four phases. SI units."""

import numpy as np
from scipy.spatial.transform import Rotation

import ocp

MU, EARTH, SPIN = 3.986012e14, 6_378_145, np.array([0, 0, 7.29211585e-5])
BOOSTER, CORE = 17_010 / 75.2, 95_550 / 261  # mass flows
# Name, end time, thrust, mass flow, and the mass dropped at the end.
STAGES = [
    ("six boosters", 75.2, 4_854_100, 6 * BOOSTER + CORE, 13_680),
    ("three boosters", 150.4, 2_968_600, 3 * BOOSTER + CORE, 6840),
    ("core", 261, 1_083_100, CORE, 8830),
    ("upper stage", 961, 110_094, 16_820 / 700, 0),
]
PAD = EARTH * np.array([np.cos(np.radians(28.5)), 0, np.sin(np.radians(28.5))])
LAUNCH = PAD, np.cross(SPIN, PAD)
PERIGEE = [4_397_287, 4_243_769, 2_379_475], [-5826.7, 7819.6, -3178.4]
AXIS, ECCENTRICITY, ANGLES = 24_361_140, 0.7308, [269.8, 28.5, 130.5]


def build() -> ocp.Problem:
    p = ocp.Problem("Delta III ascent")
    start, mass, before, drop = 0.0, 301_454.0, None, 0
    for i, (name, end, thrust, flow, dropped) in enumerate(STAGES):
        phase = p.phase(name, tf=end if i < 3 else ocp.free(upper=end, guess=end))
        r0, v0, m0 = (*LAUNCH, mass) if i == 0 else (None, None, None)
        r_guess, v_guess = LAUNCH if i < 2 else PERIGEE
        burnt = mass - flow * (end - start)
        r = phase.state("r", 3, initial=r0, bounds=(-2 * EARTH, 2 * EARTH), guess=r_guess, unit="m")
        v = phase.state("v", 3, initial=v0, bounds=(-1e4, 1e4), guess=v_guess, unit="m/s")
        m = phase.state(
            "m", initial=m0, bounds=(4164, None), guess=ocp.line(mass, burnt), unit="kg"
        )
        u = phase.control("u", 3, bounds=(-1.1, 1.1), guess=[0, 1, 0])
        air = v - ocp.cross(SPIN, r)
        density = 1.225 * ocp.exp(-(ocp.norm(r) - EARTH) / 7200)
        drag = density * ocp.pi * ocp.sqrt(ocp.sumsqr(air) + 1e-12) * air
        phase.dynamics(r=v, v=-MU * r / ocp.norm(r) ** 3 + (thrust * u - drag) / m, m=-flow)
        phase.subject_to([ocp.sumsqr(u) == 1, ocp.norm(r) >= EARTH])
        if before is not None:
            p.link(before, phase, jumps={"m": -drop})
        start, mass, before, drop = end, burnt - dropped, phase, dropped

    # The orbit is set by its angular momentum and its eccentricity vector.
    perigee, across, normal = Rotation.from_euler("ZXZ", ANGLES, degrees=True).as_matrix().T
    momentum = p.final(ocp.cross(r, v))
    eccentricity = ocp.cross(p.final(v), momentum) / MU - p.final(r / ocp.norm(r))
    p.subject_to(momentum == np.sqrt(MU * AXIS * (1 - ECCENTRICITY**2)) * normal, name="momentum")
    p.subject_to(ocp.dot(eccentricity, perigee) == ECCENTRICITY, name="eccentricity")
    p.subject_to(ocp.dot(eccentricity, across) == 0, name="perigee")
    p.maximize(p.final(m))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="delta_iii.png")
