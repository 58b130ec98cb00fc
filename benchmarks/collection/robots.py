"""Arms, legs, drones and the motions of machines."""

import casadi as ca
import numpy as np

import ocp
from benchmarks.collection.common import FORUMS, OWN, entry
from benchmarks.large_models import ARM, GATES, NETWORK


@entry(0.31346, OWN, tolerance=2e-4)
def six_joints_least_time():
    """A rigid arm under torque limits. IPOPT on 40 RK4 steps gives 0.313527, from above."""
    return ARM.problem()


@entry(2.8158, OWN, tolerance=1e-4)
def three_gates():
    """A quadrotor's race. IPOPT gives 2.81622 on 80 RK4 steps, and 2.81589 on 240."""
    return GATES.problem()


@entry(4.147909, OWN, tolerance=3e-6)
def learned_residual():
    """A neural network in the dynamics. IPOPT on 160 intervals of Hermite-Simpson."""
    return NETWORK.problem()


def _leg(q, v, torques, force):
    """The accelerations, the foot's place and the mass matrix, by Lagrange's equations.

    The coordinates are the body's position and pitch, and the angles of the hip and the knee.
    """
    joint, angle, bodies = q[:2], q[2], [(8, 0.3, q[:2], q[2])]
    for bend, mass, inertia in ((q[3], 1, 0.01), (q[4], 0.5, 0.005)):
        angle = angle + bend
        link = 0.3 * ocp.vertcat(ocp.sin(angle), -ocp.cos(angle))
        bodies.append((mass, inertia, joint + link / 2, angle))
        joint = joint + link
    lagrangian = sum(
        mass * (ocp.sumsqr(ca.jtimes(centre, q, v)) / 2 - 9.81 * centre[1])
        + inertia * ca.jtimes(turn, q, v) ** 2 / 2
        for mass, inertia, centre, turn in bodies
    )
    masses = ca.hessian(lagrangian, v)[0]
    applied = ocp.vertcat(0, 0, 0, torques) + ca.jacobian(joint, q).T @ force
    loads = applied + ca.gradient(lagrangian, q) - ca.jtimes(masses @ v, q, v)
    return ca.solve(masses, loads), joint, masses


@entry(304.0, OWN, tolerance=1e-3)
def one_legged_jump():
    """Push off, fly, strike the ground 0.6 m on and come to rest, with the least effort.

    IPOPT, started nearby, gives 308.47 and 305.12 on 50 and 100 midpoint steps in each phase.
    """
    p, crouch = ocp.Problem("Jump"), np.array([0, 0.6 * np.cos(0.6), 0, 0.6, -1.2])
    poses = crouch + np.outer([0, 0.15, 0.45, 0.6], np.eye(5)[0])
    limits = [-1, 0.15, -1, -1.5, -2.6], [2, 2, 1, 2, -0.2]
    impulse = p.variable("impulse", 2, guess=[0, 1])
    phases = [p.phase(name, duration=ocp.free(0.05, 0.6, 0.3)) for name in ("push", "fly", "land")]
    push, fly, land = phases
    ends = {
        "push": ({"initial": crouch}, {"initial": 0}),
        "fly": ({}, {}),
        "land": ({"final": [None, None, *crouch[2:]]}, {"final": [None, None, 0, 0, 0]}),
    }
    for k, (phase, (of_q, of_v)) in enumerate(zip(phases, ends.values(), strict=True)):
        q = phase.state("q", 5, bounds=limits, guess=ocp.line(*poses[k : k + 2]), **of_q)
        v, torques = phase.state("v", 5, **of_v), phase.control("torques", 2, bounds=(-60, 60))
        force = ca.SX(2, 1) if phase is fly else phase.algebraic("force", 2, guess=[0, 90])
        accelerations, foot, masses = _leg(q, v, torques, force)
        phase.dynamics(q=v, v=accelerations)
        phase.minimize(phase.integral(ocp.sumsqr(torques)))
        reach = ca.jacobian(foot, q)
        if phase is fly:
            phase.subject_to(foot[1] >= -0.01)
        else:
            phase.subject_to(reach @ accelerations + ca.jtimes(reach @ v, q, v) == 0)
            phase.subject_to(ocp.abs(force[0]) <= 0.8 * force[1])
    p.link(push, fly)
    p.link(fly, land, jumps={"v": land.initial(ca.solve(masses, reach.T @ impulse))})
    p.subject_to([land.initial(reach @ v) == 0, land.initial(foot) == [0.6, 0]])
    p.subject_to(ocp.abs(impulse[0]) <= 0.8 * impulse[1])
    return p


@entry(8, OWN, tolerance=3e-6)
def seven_segment_move():
    """The quickest move under limits on speed, acceleration and jerk. A closed form."""
    p, limits = ocp.Problem("Seven segments", tf=ocp.free()), np.array([np.inf, 2, 1])
    x = p.state(["x", "v", "a"], initial=0, final=[10, 0, 0], bounds=(-limits, limits))
    p.dynamics(x=x[1], v=x[2], a=p.control("jerk", bounds=(-1, 1)))
    p.minimize(p.tf)
    return p


@entry(5.125, OWN, tolerance=3e-6)
def cart_with_a_speed_limit():
    """Accelerate, cruise and brake. A closed form."""
    p = ocp.Problem("Cart", tf=ocp.free(guess=4))
    x = p.state(["x", "v"], initial=0, final=[6, 0], bounds=(None, [np.inf, 1.5]))
    p.dynamics(x=x[1], v=p.control("push", bounds=(-1, 2)))
    p.minimize(p.tf)
    return p


@entry(6643580.39, FORUMS, tolerance=3e-6)
def point_mass():
    """Reach a point under limits on two norms. IPOPT on the straight line that it follows."""
    p = ocp.Problem("Point mass", tf=20)
    start = p.parameter("start", np.zeros(4))
    place, velocity = p.state("q", 2, initial=start[:2]), p.state("v", 2, initial=start[2:])
    push, distance = p.control("a", 2), 100 * ocp.sumsqr(place - ca.DM([100, -50]))
    p.dynamics(q=velocity, v=push)
    p.subject_to([ocp.sumsqr(velocity) <= 100, ocp.sumsqr(push) <= 9])
    p.minimize(p.final(distance) + p.integral(distance + ocp.sumsqr(push) / 2))
    return p


# The three coordinates of a path, every 0.01 s. The last is counted from 1.0127, in units of 1e-8.
TRACE = np.column_stack([
    [-0.100338665, -0.0897279569, -0.0790349921, -0.0682011033, -0.0572345225,
     -0.0461262435, -0.0348478939, -0.0234020210, -0.0117851527, -2.23721351e-5],
    [0.525791787, 0.519482902, 0.513313382, 0.507394713, 0.501725572,
     0.496339626, 0.491319254, 0.486694065, 0.482524894, 0.479352736],
    1.0127 + 1e-8 * np.array([4970, 4967, 4962, 4960, 4958, 4956, 4955, 4955, 4957, 5073]),
])  # fmt: skip


@entry(0.0635598864, FORUMS, tolerance=3e-6)
def moving_frame_unguessed():
    """Carry a Frenet frame along a measured path. IPOPT.

    Without a guess its axes start at zero, where their lengths have no slope.
    """
    p = ocp.Problem("Moving frame", tf=0.09)
    place = p.state("q", 3)
    tangent, normal, binormal = (p.state(name, 3) for name in ("tangent", "normal", "binormal"))
    speed, bend, twist = ocp.split(p.control(["speed", "bend", "twist"]))
    p.dynamics(q=speed * tangent, tangent=bend * normal, binormal=-twist * normal)
    p.dynamics(normal=twist * binormal - bend * tangent)
    frame = ca.horzcat(tangent, normal, binormal)
    for i, j in zip(*np.tril_indices(3), strict=True):
        p.subject_to(p.initial((frame.T @ frame)[i, j]) == float(i == j))
    p.subject_to(p.misfit(place, np.linspace(0, 0.09, 10), TRACE) <= 1e-5)
    p.minimize(p.integral(bend**2 + twist**2 + (speed - 1) ** 2))
    return p
