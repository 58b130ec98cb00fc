"""The kind of a problem, before any of its numbers are drawn."""

from dataclasses import dataclass

from numpy.random import Generator


@dataclass(frozen=True)
class Recipe:
    """What a problem is to contain.

    Attributes
    ----------
    controls
        The limits of each control: "free" of any, "saturating" at constants, under a
        "moving-limit" of time, under a "mixed-limit" of time and a state, or "unused", being dear.
    linear
        Whether each control's cost is linear, which makes it bang-bang.
    order
        The order of an active limit on the first state, or 0 if there is none.
    features
        Narrow features, each a shape ("pulse", "step") and a place ("dynamics", "cost", "limit").
    traits
        The names of everything else that is either present or absent.
    """

    states: int
    controls: tuple[str, ...]
    linear: tuple[bool, ...]
    order: int
    features: tuple[tuple[str, str], ...]
    traits: frozenset[str]

    def __contains__(self, trait: str) -> bool:
        return trait in self.traits

    @property
    def tags(self) -> set[str]:
        tags = {f"{self.states}-state", f"{len(self.controls)}-control", *self.traits}
        tags |= {*self.controls, *map("-".join, self.features)} - {"free"}
        tags |= {"bang-bang"} if any(self.linear) else set()
        return tags | ({f"state-limit-{self.order}"} if self.order else set())


def pick(rng: Generator, odds: dict):
    """One of the keys, with chances in proportion to the values."""
    total = sum(odds.values())
    return list(odds)[rng.choice(len(odds), p=[each / total for each in odds.values()])]


def draw_recipe(rng: Generator) -> Recipe:
    states = int(rng.integers(1, 5))
    chances = {
        "discount": 0.25,
        "free-time": 0.15,
        "variable": 0.25,
        "stiff": 0.08,
        "oscillator": 0.12 * (states > 1),
        "non-quadratic": 0.3,
        "exponential": 0.12,
        "linear-in-states": 0.25,
    }
    traits = {name for name, chance in chances.items() if rng.random() < chance}
    order = pick(rng, {0: 8, 1: 1.3, 2: 1 * (states > 1)})
    first = pick(rng, {"free": 3, "saturating": 3, "moving-limit": 2, "mixed-limit": 2})
    second = pick(rng, {None: 5, "free": 2, "saturating": 2 * (not order), "unused": 1.5})
    controls = ("free" if order else first, *([second] if second else []))
    linear = tuple(kind not in ("free", "unused") and rng.random() < 0.35 for kind in controls)
    places = {"dynamics": 1, "cost": 1, "limit": 2 * controls[0].endswith("limit")}
    features = tuple(
        (pick(rng, {"pulse": 1, "step": 1}), pick(rng, places))
        for _ in range(pick(rng, {0: 5, 1: 4, 2: 1}))
    )
    if "free-time" in traits:
        traits.discard("variable")  # its price would be right for one final time only
    if order:
        traits.discard("oscillator")
    # Hidden solutions are integrated, which is unstable in stiff problems and, forwards from a
    # state's limit, in discounted ones. A free time needs the solution in closed form.
    unfit = traits & {"free-time", "stiff"} or (order and "discount" in traits)
    traits.add("closed-form" if unfit or rng.random() < 0.15 else "hidden")
    return Recipe(states, controls, linear, order, features, frozenset(traits))
