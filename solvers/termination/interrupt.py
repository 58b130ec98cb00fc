"""Ctrl-C as a flag that the solvers look at once an iteration.

CasADi may swallow a `KeyboardInterrupt` that arrives inside it, or turn it into another error.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Interrupt(threading.local):
    """Ctrl-C within `deferred` sets `pending` for the main thread. A second raises as usual."""

    def __init__(self) -> None:
        self.pending = False

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Take over Ctrl-C, unless the program has its own handler or this is another thread."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, self._note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self.pending = False

    def _note(self, *_: object) -> None:
        if self.pending:
            raise KeyboardInterrupt
        self.pending = True


INTERRUPT = Interrupt()
