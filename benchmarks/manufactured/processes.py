"""Run each job in a fresh process, so that a crash or a hang loses only that one."""

import multiprocessing
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from typing import Any


def each_in_a_process(
    work: Callable[[Any], Any], items: Iterable[Any], seconds: float, jobs: int = 1
) -> Iterator[tuple[Any, Any]]:
    """Yield each item with its result as it finishes, or with a string that says what went wrong.

    A process is killed after `seconds`. Forking spares it the imports.
    """
    context, waiting, running = multiprocessing.get_context("fork"), list(items)[::-1], {}
    while waiting or running:
        while waiting and len(running) < jobs:
            item, (receiver, sender) = waiting.pop(), context.Pipe(duplex=False)
            process = context.Process(target=_run, args=(work, item, seconds, sender), daemon=True)
            process.start()
            sender.close()
            running[receiver] = item, process
        for receiver in wait(list(running)):
            item, process = running.pop(receiver)
            try:
                result = receiver.recv()
            except EOFError:
                process.join()
                result = "killed" if process.exitcode == -signal.SIGALRM else "crashed"
            receiver.close()
            process.join()
            yield item, result


def _run(work: Callable[[Any], Any], item: Any, seconds: float, sender: Connection) -> None:
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGALRM, signal.SIG_DFL)  # which ends the process, even in compiled code
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        sender.send(work(item))
    except Exception as error:
        sender.send(f"{type(error).__name__}: {error}".splitlines()[0][:120])
