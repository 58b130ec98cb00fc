"""Ctrl-C and the time limit, as flags that long work looks at now and then.

CasADi may swallow a `KeyboardInterrupt` that arrives inside it, or turn it into another error.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter, thread_time

from solvers.result import Status

GRACE = 0.15  # seconds of processor time


class Halt(Exception):
    """Ends a solve from wherever it is, with this status and for this reason."""

    def __init__(self, status: Status, reason: str = "") -> None:
        super().__init__(status, reason)
        self.status, self.reason = status, reason


class Interrupt(threading.local):
    """Ctrl-C within `deferred` sets `pending` for the main thread. A second raises as usual."""

    def __init__(self) -> None:
        self.pending = False
        self._deadline: float | None = None
        self._spared = 0.0

    @contextmanager
    def until(self, deadline: float | None) -> Iterator[None]:
        """Let `check` halt the work after Ctrl-C, or once `perf_counter` passes the deadline.

        With None, nothing halts it.
        """
        outer = self._deadline, self._spared
        self._deadline, self._spared = deadline, thread_time() + GRACE
        try:
            yield
        finally:
            self._deadline, self._spared = outer

    def check(self, ahead: float = 0.0) -> None:
        """Raise `Halt` if the work must stop now, or within so many seconds."""
        if self._deadline is None:
            return
        if self.pending:
            raise Halt(Status.INTERRUPTED)
        if perf_counter() + ahead >= self._deadline:
            raise Halt(Status.TIME_LIMIT)

    def checkpoint(self) -> None:
        """As `check`, from the middle of work that is let finish if it takes less than `GRACE`."""
        late = self._deadline is not None and (self.pending or perf_counter() >= self._deadline)
        if late and thread_time() >= self._spared:
            self.check()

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
