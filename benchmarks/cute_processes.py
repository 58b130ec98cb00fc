"""Solve each problem in a process of its own, so that a crash or a hang loses only that one."""

from __future__ import annotations

import multiprocessing
import resource
import signal
import traceback
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.cute_solve import NOT_LOADED, Record, solve_file

# A solver looks at the clock between iterations, so let it finish one.
GRACE_SECONDS = 10.0


class Task(NamedTuple):
    """One problem for one solver."""

    path: Path
    n: int
    m: int
    solver: str

    def failure(self, status: str, message: str) -> Record:
        name, solver = self.path.stem, self.solver
        return Record(name, self.n, self.m, status=status, message=message, solver=solver)


@dataclass(frozen=True)
class Caps:
    setup_seconds: float
    solve_seconds: float
    gigabytes: float


def solve_all(
    tasks: Iterable[Task], options: dict[str, Any], caps: Caps, jobs: int
) -> Iterator[Record]:
    """Yield the records as they finish. Forking spares each child the imports."""
    context = multiprocessing.get_context("fork")
    waiting = list(tasks)[::-1]
    running: dict[Any, tuple[Task, Any, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                task, loaded = waiting.pop(), context.RawValue("b", False)
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(task, options, caps, sender, loaded))
                process.start()
                sender.close()
                running[receiver] = task, process, loaded
            for ready in wait(list(running)):
                task, process, loaded = running.pop(ready)
                record = _collect(ready, task, process)
                yield record if loaded.value else replace(record, status=NOT_LOADED)
    finally:
        for _, process, _ in running.values():
            process.kill()
            process.join()


def _collect(receiver: Any, task: Task, process: Any) -> Record:
    with receiver:
        try:
            return receiver.recv()
        except EOFError:
            process.join()
            if process.exitcode == -signal.SIGALRM:
                return task.failure("killed", "It overran the time cap.")
            return task.failure("crashed", f"The process ended with code {process.exitcode}.")
        finally:
            process.join()


def _work(task: Task, options: dict[str, Any], caps: Caps, sender: Connection, loaded: Any) -> None:
    size = int(caps.gigabytes * 2**30)
    if (allowed := resource.getrlimit(resource.RLIMIT_AS)[1]) != resource.RLIM_INFINITY:
        size = min(size, allowed)
    resource.setrlimit(resource.RLIMIT_AS, (size, size))
    # The default action of the alarm ends the process, even inside compiled code.
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.setitimer(signal.ITIMER_REAL, caps.setup_seconds)

    def ready() -> None:
        loaded.value = True
        signal.setitimer(signal.ITIMER_REAL, caps.solve_seconds + GRACE_SECONDS)

    try:
        record = solve_file(task.path, options | {"solver": task.solver}, ready)
    except MemoryError:
        record = task.failure("killed", "It overran the memory cap.")
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}:{frame.lineno}"
        record = task.failure("crashed", f"{place}: {error!r}"[:300])
    sender.send(record)
