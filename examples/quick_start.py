"""The README's example: the quickest slide between two points."""

import ocp

p = ocp.Problem(tf=ocp.free(guess=2))
x = p.state("x", initial=0, final=10, unit="m")
y = p.state("y", initial=10, final=5, unit="m")
v = p.state("v", initial=0, unit="m/s")
theta = p.control("theta", bounds=(0, ocp.pi), unit="rad")
p.dynamics(x=v * ocp.sin(theta), y=-v * ocp.cos(theta), v=9.80665 * ocp.cos(theta))
p.minimize(p.tf)
solution = p.solve()
print(solution)
solution.plot(path="brachistochrone.png")
