"""The step of least effort for a walker with five links and no ankles.

The equations of motion are built from Jacobians. The step is periodic through an impact: at the
heel strike the legs swap roles, and the generalised momentum about the new foot is kept.
"""

import matplotlib.pyplot as plt
import numpy as np

import ocp

# The links are the standing shin and thigh, the torso, and the swinging thigh and shin.
MASS = np.array([3, 7, 30, 7, 3])
LENGTH = np.array([0.45, 0.45, 0.6, 0.45, 0.45])
INERTIA = MASS * LENGTH**2 / 12
STRIDE, DURATION, SWAP = 0.5, 0.6, [4, 3, 2, 1, 0]

p = ocp.Problem("Walker", tf=DURATION, t_unit="s")
pose = np.array([-0.3, -0.2, 0, 0.3, 0.2])
q = p.state("q", 5, bounds=(-1.5, 1.5), guess=ocp.line(pose, pose[SWAP]), unit="rad")  # forwards
w = p.state("w", 5, unit="rad/s")
torque = p.control("torque", 4, unit="N m")

link = [LENGTH[i] * ocp.vertcat(ocp.sin(q[i]), ocp.cos(q[i])) for i in range(5)]
knee, hip = link[0], link[0] + link[1]
head, other_knee, foot = hip + link[2], hip - link[3], hip - link[3] - link[4]
centres = [knee / 2, (knee + hip) / 2, (hip + head) / 2, (hip + other_knee) / 2, foot + link[4] / 2]
J = [ocp.jacobian(centre, q) for centre in centres]
M = np.diag(INERTIA) + sum(MASS[i] * J[i].T @ J[i] for i in range(5))
bias = sum(MASS[i] * J[i].T @ (ocp.jacobian(J[i] @ w, q) @ w + [0, 9.81]) for i in range(5))
p.dynamics(q=w, w=ocp.linsolve(M, ocp.vertcat(0, torque) - ocp.vertcat(torque, 0) - bias))

momentum = INERTIA * p.final(w[SWAP])
for i in range(5):
    before = p.final(J[SWAP[i]] @ w)  # the velocity of the link that becomes link i
    momentum += MASS[i] * sum(p.initial(J[i][axis, :].T) * before[axis] for axis in (0, 1))
p.subject_to([p.initial(q) == p.final(q[SWAP]), p.initial(M @ w) == momentum])
p.subject_to(p.final(foot) == [STRIDE, 0])
p.subject_to(foot[1] >= 0.05 * ocp.sin(ocp.pi * p.t / DURATION), name="clearance")
p.subject_to([q[0] >= q[1], q[4] >= q[3]], name="knees")
p.minimize(p.integral(ocp.sumsqr(torque)))

solution = p.solve(accuracy=1e-4)
print(solution)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for shade, t in zip(np.linspace(0.2, 1, 7), np.linspace(0, DURATION, 7), strict=True):
    for chain, colour in ([0 * hip, knee, hip, head], "C0"), ([hip, other_knee, foot], "C1"):
        left.plot(*np.transpose([solution(a, t) for a in chain]), ".-", color=colour, alpha=shade)
left.axhline(0, color="k")
left.set(aspect="equal", xlim=(-0.8, 0.8), xlabel="m")
joints = ["standing knee", "standing hip", "swinging hip", "swinging knee"]
solution.plot(dict(zip(joints, ocp.split(torque), strict=True)), ax=right)
right.set_ylabel("torque (N m)")
figure.savefig("walker.png")
