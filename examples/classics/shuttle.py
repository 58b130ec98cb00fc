"""Betts's space shuttle re-entry: glide as far north as possible. Feet, seconds and slugs."""

import ocp
from ocp import cos, sin

DEG = ocp.pi / 180


def build(heating_limit: float | None = None) -> ocp.Problem:
    p = ocp.Problem("Shuttle re-entry", tf=ocp.free(100, 4000, guess=2000))
    steep = (-89 * DEG, 89 * DEG)
    h = p.state("h", initial=260_000, final=80_000, bounds=(0, None), unit="ft")
    p.state("lon", initial=0, unit="rad")
    lat = p.state("lat", initial=0, bounds=steep, unit="rad")
    v = p.state("v", initial=25_600, final=2500, bounds=(1, None), unit="ft/s")
    gamma = p.state("gamma", initial=-1 * DEG, final=-5 * DEG, bounds=steep, unit="rad")
    psi = p.state("psi", initial=90 * DEG, unit="rad")
    alpha = p.control("alpha", bounds=(-90 * DEG, 90 * DEG), guess=0, unit="rad")
    beta = p.control("beta", bounds=(-89 * DEG, 1 * DEG), guess=0, unit="rad")

    r, a = 20_902_900 + h, alpha / DEG
    g = 0.14076539e17 / r**2
    density = 0.002378 * ocp.exp(-h / 23_800)
    load = density * v**2 * 2690 / 2 / (203_000 / 32.174)  # per unit mass
    lift = load * (-0.20704 + 0.029244 * a)
    drag = load * (0.07854 - 0.61592e-2 * a + 0.621408e-3 * a**2)
    p.dynamics(
        h=v * sin(gamma),
        lon=v * cos(gamma) * sin(psi) / (r * cos(lat)),
        lat=v * cos(gamma) * cos(psi) / r,
        v=-drag - g * sin(gamma),
        gamma=lift * cos(beta) / v + (v / r - g / v) * cos(gamma),
        psi=lift * sin(beta) / (v * cos(gamma)) + v * cos(gamma) * sin(psi) * ocp.tan(lat) / r,
    )
    if heating_limit is not None:
        attitude = 1.0672181 - 0.19213774e-1 * a + 0.21286289e-3 * a**2 - 0.10117249e-5 * a**3
        heating = 17_700 * ocp.sqrt(density) * (v / 10_000) ** 3.07 * attitude
        p.subject_to(heating <= heating_limit, name="heating")
    p.maximize(p.final(lat) / DEG)
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="shuttle.png")
