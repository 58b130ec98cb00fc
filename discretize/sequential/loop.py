"""Sequential NLP: solve, assess the solution, change the NLP, and solve again from there.

A given mesh takes the same loop, with fewer changes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

from discretize.sequential.changes import corrections, is_confirmed, is_progress
from discretize.sequential.ledger import Entry, Ledger, Plan
from discretize.sequential.remeshing import refinements
from discretize.sequential.starts import first_solutions
from discretize.sequential.verdict import (
    OUT_OF_MEMORY,
    Outcome,
    Round,
    is_conclusive,
    rounds,
    verdict,
)
from solvers import INTERRUPT, Halt, Status

Observer = Callable[[list[Round]], None]


def refine(ledger: Ledger, observe: Observer | None = None) -> Outcome:
    """Solve to the ledger's goal. `observe` is shown the meshes so far, from time to time."""
    halt = None
    try:
        with INTERRUPT.until(ledger.deadline):
            for first in first_solutions(ledger):
                _continue(ledger, first, observe)
                if is_conclusive(ledger):
                    break
    except Halt as raised:
        halt = raised
    except KeyboardInterrupt:
        if not ledger.entries:
            raise
        halt = Halt(Status.INTERRUPTED)
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "bad_alloc" not in str(error):  # CasADi's word
            raise
        reason = f"{OUT_OF_MEMORY} ({error})"
        if not ledger.entries:
            advice = "Use fewer intervals, or a smaller model."
            raise MemoryError(f"The solve cannot begin: {reason}. {advice}") from None
        halt = Halt(Status.INACCURATE, reason)
    if halt:
        ledger.ensure_answer(halt.status)
    with INTERRUPT.until(None):
        return verdict(ledger, halt)


def _continue(ledger: Ledger, current: Entry | None, observe: Observer | None) -> None:
    """Go from one solution to the next, until none of the changes is progress."""
    while current:
        ledger.kept.append(current)
        # First remove what casts doubt on the solution, and only then make it more accurate.
        following = _first_progress(ledger, current, corrections(ledger, current))
        if not following:
            if is_confirmed(ledger, current):
                ledger.confirmed.append(current)
            if observe and ledger.goal.accuracy:
                observe(rounds(ledger))
            following = _first_progress(ledger, current, refinements(ledger, current))
        current = following


def _first_progress(ledger: Ledger, current: Entry, plans: Iterator[Plan]) -> Entry | None:
    trials = (ledger.solve(plan, current) for plan in plans)
    return next((each for each in trials if is_progress(each, current)), None)
