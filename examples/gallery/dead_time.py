"""Change the grade of a mixing line, whose dosing takes four minutes to reach the first tank.

Part of the product is recycled, and returns after eleven and a half. The plan doses hard at first,
and then keeps making up for the old grade until the new one has come round.
"""

import ocp

p = ocp.Problem("Dead time", tf=40, t_unit="min")
mixer = p.state("mixer", initial=1, unit="%")
product = p.state("product", initial=1, unit="%")
dose = p.control("dose", bounds=(0, 5), unit="%")
arriving = p.delay(dose, p.parameter("pipe", 4, unit="min"), before=1)
recycled = p.delay(product, 11.5)
p.dynamics(mixer=(0.6 * arriving + 0.4 * recycled - mixer) / 2, product=(mixer - product) / 3)
p.minimize(p.integral((product - 2) ** 2 + 0.01 * (dose - 2) ** 2))

solution = p.solve()
print(solution)
print(f"Each further minute in the pipe costs {solution.sensitivity('pipe').objective:.3f}")
solution.plot(
    "dose", {"arriving (%)": arriving}, "product", {"recycled (%)": recycled}, path="dead_time.png"
)
