"""Bryson and Ho's orbit raising: steer a low thrust to reach the largest circular orbit."""

import ocp


def build() -> ocp.Problem:
    p = ocp.Problem("Orbit raising", tf=3.32)
    r = p.state("r", initial=1, bounds=(0.5, 10), guess=ocp.line(1, 1.5))
    vr = p.state("vr", initial=0, final=0)
    vt = p.state("vt", initial=1, guess=ocp.line(1, 0.82))
    phi = p.control("phi", bounds=(-2 * ocp.pi, 2 * ocp.pi), guess=1.5, unit="rad")
    thrust = 0.1405 / (1 - 0.0749 * p.t)
    p.dynamics(
        r=vr,
        vr=vt**2 / r - 1 / r**2 + thrust * ocp.sin(phi),
        vt=-vr * vt / r + thrust * ocp.cos(phi),
    )
    p.subject_to(p.final(vt) == p.final(1 / ocp.sqrt(r)), name="circular orbit")
    p.maximize(p.final(r))
    return p


if __name__ == "__main__":
    solution = build().solve()
    print(solution)
    solution.plot(path="orbit_raising.png")
