"""Guesses given by name to one solve, in place of those that were declared."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import casadi as ca

from discretize import Model, Program, Quantity, shown, stack
from ocp.modelling.arguments import read_guess
from ocp.modelling.declarations import Declarations, Portable
from ocp.modelling.symbols import qualified
from solvers import unknown


def with_guesses(model: Model, store: Declarations, guesses: Mapping[str, Any]) -> Model:
    """Return the model with other guesses. It shares all the symbolic work of the original."""
    known = [each.name for each in model.decisions]
    for phase in model.phases:
        visible = shown(phase.quantities)
        known += [n for q in visible for n in (q.name, qualified(phase.name, q.name))]
    for name in guesses:
        if name not in known:
            raise unknown("name in the guess", name, dict.fromkeys(known))
    p = stack(each.symbol for each in store.parameters.values())
    inputs, phases = [store.t, store.share, p], []
    for phase in model.phases:
        y: ca.SX = phase.guess.function(*inputs)
        functions: dict[Quantity, Any] = dict(phase.guess_functions)
        for quantity in (each for each in phase.quantities if not each.hidden):
            name = qualified(phase.name, quantity.name)
            given = guesses.get(name, guesses.get(quantity.name))
            guess = read_guess(store, given, quantity.labels, name, varying=True)
            if isinstance(guess, Portable):
                functions[quantity] = guess
            elif guess is not None:
                functions.pop(quantity, None)
                y[quantity.span] = guess
        program = Program.of(inputs, [y])
        phases.append(replace(phase, guess=program, guess_functions=tuple(functions.items())))
    numbers = model.numbers.function.call([p])
    for each in model.decisions:
        guess = read_guess(store, guesses.get(each.name), each.labels, each.name, varying=False)
        if guess is not None:
            numbers[3][each.span] = guess
    return replace(model, phases=tuple(phases), numbers=Program.of([p], numbers))
