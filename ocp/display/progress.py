"""What a solve shows while it runs.

A solve only registers itself. One background thread, shared by all solves, redraws the line a few
times a second, so a short solve costs next to nothing and the clock runs even within one long NLP.
"""

from __future__ import annotations

import os
import sys
import threading
from contextvars import copy_context
from shutil import get_terminal_size
from time import perf_counter, sleep
from typing import Any, ClassVar

from discretize import Round
from ocp.results.record import mesh_record
from ocp.wording import counted

QUIET_SECONDS = 2.0  # before anything is shown
TICK_SECONDS = 0.2
IDLE_TICKS = 5  # without a solve, before the thread ends


class TerminalLine:
    """A line of standard error that is written over, and at last rubbed out."""

    def __init__(self) -> None:
        self._stream, self._width = sys.stderr, 0

    def show(self, text: str) -> None:
        text = text[: get_terminal_size().columns - 1]  # a wrapped line cannot be written over
        print(f"\r{text:{self._width}}", end="", file=self._stream, flush=True)
        self._width = len(text)

    def clear(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=self._stream, flush=True)


class NotebookLine:
    """An output of the running cell that is updated, and at last emptied."""

    def __init__(self) -> None:
        self._cell = copy_context()  # by which the kernel knows where another thread's output goes
        self._handle: Any = None

    def show(self, text: str) -> None:
        content = {"text/plain": text}
        if self._handle is None:
            display = sys.modules["IPython.display"].display
            self._handle = self._cell.run(display, content, raw=True, display_id=True)
        else:
            self._cell.run(self._handle.update, content, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self.show("")


def status_line() -> TerminalLine | NotebookLine | None:
    """Where progress goes, if anybody is watching. Solves in other threads keep quiet."""
    if threading.current_thread() is not threading.main_thread():
        return None
    stream = sys.stderr
    if type(stream).__module__.startswith("ipykernel") and "IPython.display" in sys.modules:
        return NotebookLine()
    try:
        return TerminalLine() if stream.isatty() else None
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return None


class Progress:
    """Prints a line for each mesh if `verbose`; if that is None, a passing line in a long solve."""

    _lock: ClassVar = threading.Lock()  # guards the two below, and the line
    _running: ClassVar[Progress | None] = None
    _watcher: ClassVar[threading.Thread | None] = None

    def __init__(self, verbose: bool | None, sign: float, doing: str = "") -> None:
        self._verbose, self._sign, self._doing = verbose, sign, doing
        self._line = status_line() if verbose is None else None
        self._started = perf_counter()
        self._meshes, self._latest = 0, ""

    def __enter__(self) -> Progress:
        if self._line:
            with Progress._lock:
                Progress._running = self
                if Progress._watcher is None or not Progress._watcher.is_alive():
                    Progress._watcher = threading.Thread(target=Progress._watch, daemon=True)
                    Progress._watcher.start()
        return self

    def __exit__(self, *details: object) -> None:
        if self._line:
            with Progress._lock:
                Progress._running = None
                self._line.clear()

    def observe(self, stages: list[Round]) -> None:
        """Take note of the meshes that have been solved."""
        for stage in stages[self._meshes :]:
            self._note(stage)

    def _note(self, stage: Round) -> None:
        self._meshes += 1
        if not (self._line or self._verbose):
            return
        size = counted(sum(each.intervals for each in stage.attempt.layout.grids), "interval")
        self._latest = f" (mesh {self._meshes}: {size}, error {stage.error:.1e})"
        if self._verbose:
            mesh = mesh_record(stage, self._sign)
            print(
                f"mesh {self._meshes}: {size}, {counted(mesh.iterations, 'iteration')}, "
                f"objective {mesh.objective:.9g}, error {mesh.error:.1e}, {mesh.seconds:.3f} s"
            )

    def tick(self) -> None:
        """Redraw the line, if the solve has run for long enough."""
        elapsed = perf_counter() - self._started
        if self._line and elapsed >= QUIET_SECONDS:
            doing = self._doing or f"Solving mesh {self._meshes + 1}"
            self._line.show(f"{doing}, {elapsed:.0f} s{self._latest}")

    @staticmethod
    def _watch() -> None:
        idle = 0
        while True:
            sleep(TICK_SECONDS)
            with Progress._lock:
                idle = 0 if Progress._running else idle + 1
                if Progress._running:
                    Progress._running.tick()
                elif idle >= IDLE_TICKS:
                    Progress._watcher = None
                    return


if hasattr(os, "register_at_fork"):  # a child must not inherit the lock while the thread holds it
    os.register_at_fork(
        before=Progress._lock.acquire,
        after_in_parent=Progress._lock.release,
        after_in_child=Progress._lock.release,
    )
