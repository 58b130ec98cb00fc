"""A dosing study: fit a drug's kinetics to six subjects, and then plan a week of doses.

Each dose is a `jump`. Each subject is a phase, with a clearance of their own around the typical
one. The measurements are simulated here, so that you can compare with the truth.
"""

import matplotlib.pyplot as plt
import numpy as np

import ocp

NAMES, TRUTH = ["uptake", "clearance", "volume"], [1.2, 4, 30]
SUBJECTS, SPREAD, NOISE = 6, 0.25, 0.08
SAMPLES = np.array([0.5, 1, 2, 4, 8, 12, 14, 24, 26, 36])


def subject(phase, uptake, clearance, volume, times, doses):
    """Declare one subject's course, and return the level in the blood."""
    gut, level = (
        phase.state("gut", initial=0, unit="mg"),
        phase.state("level", initial=0, unit="mg/l"),
    )
    phase.dynamics(gut=-uptake * gut, level=(uptake * gut - clearance * level) / volume)
    phase.jump(times, gut=doses)
    return level


rng, study = np.random.default_rng(1), ocp.Problem("Study", t_unit="h")
k = study.variable(NAMES, bounds=(0, None), guess=[0.5, 2, 20])
own = study.variable("deviation", SUBJECTS)
total = ocp.sumsqr(own / SPREAD)
for i in range(SUBJECTS):
    person, course = ocp.Problem(tf=36), ([0, 12, 24], 50 + 30 * i)
    subject(person, *TRUTH * np.exp([0, rng.normal(0, SPREAD), 0]), *course)
    seen = person.simulate()("level", SAMPLES) * rng.normal(1, NOISE, SAMPLES.size)

    phase = study.phase(f"subject {i + 1}", t0=0, tf=36)
    level = subject(phase, k[0], k[1] * ocp.exp(own[i]), k[2], *course)
    total += phase.misfit(level, SAMPLES, seen, sigma=NOISE * seen)
study.minimize(total)
fit = study.solve()
print(fit)

# For the typical subject, keep the level as near to 5 mg/l as a ceiling of 7 allows.
week = ocp.Problem("Plan", tf=168, t_unit="h")
doses = week.variable("doses", 14, bounds=(0, 400), unit="mg")
level = subject(week, *fit(k), 12 * np.arange(14), doses)
week.subject_to(level <= 7)
week.minimize(week.integral((level - 5) ** 2))
plan = week.solve()
print("The doses are", plan["doses"].round())

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for each in list(fit.phases.values())[::2]:
    each.plot("level", ax=axes[0])
plan.plot("level", ax=axes[1])
axes[0].set_title("Three of the subjects")
axes[1].set_title("A loading dose, and thirteen more")
figure.savefig("dosing.png")
