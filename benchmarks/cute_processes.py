"""Solve each problem in a process of its own, so that a crash or a hang loses only that one."""

from __future__ import annotations

import multiprocessing
import resource
import signal
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.cute_solve import Record, solve_file

# A solver looks at the clock between iterations, so let it finish one and be rechecked.
GRACE_SECONDS = 10.0


class Problem(NamedTuple):
    path: Path
    n: int
    m: int

    def failure(self, status: str, message: str) -> Record:
        return Record(self.path.stem, self.n, self.m, status=status, message=message)


@dataclass(frozen=True)
class Caps:
    setup_seconds: float
    solve_seconds: float
    gigabytes: float


def solve_all(
    problems: Iterable[Problem], options: dict[str, Any], caps: Caps, jobs: int
) -> Iterator[Record]:
    """Yield the records as they finish. Forking spares each child the imports."""
    context = multiprocessing.get_context("fork")
    waiting = list(problems)[::-1]
    running: dict[Any, tuple[Problem, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                problem = waiting.pop()
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(problem, options, caps, sender))
                process.start()
                sender.close()
                running[receiver] = problem, process
            for ready in wait(list(running)):
                yield _collect(ready, *running.pop(ready))
    finally:
        for _, process in running.values():
            process.kill()
            process.join()


def _collect(receiver: Any, problem: Problem, process: Any) -> Record:
    with receiver:
        try:
            return receiver.recv()
        except EOFError:
            process.join()
            if process.exitcode == -signal.SIGALRM:
                return problem.failure("killed", "It overran the time cap.")
            return problem.failure("crashed", f"The process ended with code {process.exitcode}.")
        finally:
            process.join()


def _work(problem: Problem, options: dict[str, Any], caps: Caps, sender: Connection) -> None:
    size = int(caps.gigabytes * 2**30)
    resource.setrlimit(resource.RLIMIT_AS, (size, size))
    # The default action of the alarm ends the process, even inside compiled code.
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.setitimer(signal.ITIMER_REAL, caps.setup_seconds)

    def ready() -> None:
        signal.setitimer(signal.ITIMER_REAL, caps.solve_seconds + GRACE_SECONDS)

    try:
        record = solve_file(problem.path, options, ready)
    except MemoryError:
        record = problem.failure("killed", "It overran the memory cap.")
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}:{frame.lineno}"
        record = problem.failure("crashed", f"{place}: {error!r}"[:300])
    sender.send(record)
