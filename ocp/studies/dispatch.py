"""Hand batches to an executor and collect them, through dead workers and Ctrl-C."""

from __future__ import annotations

import math
import os
import threading
from collections import deque
from collections.abc import Sequence
from concurrent import futures
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, suppress
from typing import Any

from ocp.display.progress import status_line
from ocp.studies.batches import NOT_REACHED, Answer, Job, Options, failed, run_batch
from solvers import ModelError, Status

BATCHES_PER_WORKER = 3  # evens out the load, since some cases take far longer than others
LARGEST_BATCH = 32  # bounds what is lost with a worker, and keeps the progress bar moving
GRACE_SECONDS = 1.0  # after Ctrl-C, for running batches to hand in what they have
POLL_SECONDS = 0.2  # on Windows, a wait without a timeout does not see Ctrl-C
BAR_WIDTH = 30


def solve_all(job: Job, cases: Sequence[Options], executor: Any, title: str) -> list[Answer]:
    """Answer every case, in order. After Ctrl-C, those that are not done are `NOT_REACHED`."""
    answers = [Answer(NOT_REACHED)] * len(cases)
    shown = job.options.get("verbose") is None  # True prints each iteration instead
    with closing(_Bar(title, len(cases), shown)) as bar, suppress(KeyboardInterrupt):
        if executor is None:
            for index, answer in enumerate(job.answers(cases)):
                answers[index] = answer
                bar.advance(1)
        else:
            _Dispatch(job, cases, executor, answers, bar).run()
    return answers


class _Bar:
    """Counts the finished solves, in a terminal or a notebook and nowhere else."""

    def __init__(self, title: str, total: int, shown: bool) -> None:
        self._title, self._total, self._done = title, total, 0
        self._line = status_line() if shown and total else None
        self.advance(0)

    def advance(self, count: int) -> None:
        self._done += count
        if self._line:
            filled = "#" * (BAR_WIDTH * self._done // self._total)
            self._line.show(f"{self._title} [{filled:.<{BAR_WIDTH}}] {self._done}/{self._total}")

    def close(self) -> None:
        if self._line:
            self._line.clear()


class _Dispatch:
    """One run on an executor. It fills in `answers` as the batches come back.

    A batch that is lost is tried again case by case, and a case that is lost once more with
    nothing else running, since a dying worker takes its other tasks with it. A process pool
    is of no more use once a worker has died, so then each batch gets a process of its own.
    """

    def __init__(
        self, job: Job, cases: Sequence[Options], executor: Any, answers: list[Answer], bar: _Bar
    ) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            if getattr(executor, "status", None) in ("closing", "closed"):
                raise ModelError("The executor is a Dask client that is closed. Start a new one.")
            executor = executor.get_executor(pure=False)
        if isinstance(executor, type) or not hasattr(executor, "submit"):
            raise ModelError(
                "executor must be a concurrent.futures executor, such as ProcessPoolExecutor(), "
                f"or a Dask client, not {executor!r}."
            )
        self._job, self._cases, self._answers, self._bar = job, cases, answers, bar
        self._executor = executor
        self._packed = None if isinstance(executor, ThreadPoolExecutor) else job.packed()
        workers, count = _workers(executor), len(cases)
        size = max(1, min(LARGEST_BATCH, math.ceil(count / (BATCHES_PER_WORKER * workers))))
        self._queue = deque(range(i, min(i + size, count)) for i in range(0, count, size))
        self._running: dict[Future[Any], tuple[range, ProcessPoolExecutor | None]] = {}
        self._pooled, self._broken = isinstance(executor, ProcessPoolExecutor), False
        # A process pool cannot cancel what it has queued, so it gets no more than it can run.
        self._window = workers if self._pooled else math.inf
        self._suspects: deque[range] = deque()
        self._last_try, self._stop = False, threading.Event()

    def run(self) -> None:
        try:
            while (self._queue or self._running or self._suspects) and not self._stop.is_set():
                if not (self._queue or self._running):
                    self._last_try = True
                    self._queue.append(self._suspects.popleft())
                while self._queue and len(self._running) < self._window:
                    self._submit(self._queue.popleft())
                done = futures.wait(self._running, POLL_SECONDS, futures.FIRST_COMPLETED).done
                for future in done:
                    self._collect(future)
        finally:
            self._stop.set()
            started = [each for each in self._running if not each.cancel()]
            for future in futures.wait(started, GRACE_SECONDS).done:
                self._collect(future)
            for _, own in self._running.values():
                if own is not None:
                    own.shutdown(wait=False, cancel_futures=True)

    def _submit(self, batch: range) -> None:
        context = getattr(self._executor, "_mp_context", None)  # a pool has no public way to tell
        own = ProcessPoolExecutor(1, context) if self._broken else None
        cases = [self._cases[i] for i in batch]
        try:
            if self._packed is None:  # threads share the problem, and can be told to stop
                future = self._executor.submit(list, self._job.answers(cases, self._stop))
            else:
                future = (own or self._executor).submit(run_batch, self._packed, cases)
        except Exception as error:  # the executor is broken, or has been shut down
            future = Future()
            future.set_exception(error)
        self._running[future] = batch, own

    def _collect(self, future: Future[Any]) -> None:
        batch, own = self._running[future]
        try:
            result = future.result()
            answers = result if self._packed is None else self._job.received(result)
        except Exception as error:
            answers = self._recover(batch, error, own is not None)
        self._answers[batch.start : batch.start + len(answers)] = answers
        del self._running[future]
        self._bar.advance(len(answers))
        if own is not None:
            own.shutdown()
        if any(each.solution.status is Status.INTERRUPTED for each in answers):
            self._stop.set()

    def _recover(self, batch: range, error: Exception, alone: bool) -> list[Answer]:
        """Queue a lost batch again, or fail it if it is one case that was lost while run alone."""
        if self._stop.is_set():
            return []
        if self._pooled and not alone and isinstance(error, futures.BrokenExecutor):
            self._broken = True
            self._queue.appendleft(batch)
        elif len(batch) > 1:
            self._queue.extend(range(i, i + 1) for i in batch)
        elif not (alone or self._last_try):
            self._suspects.append(batch)
        else:
            return [failed(error, "The worker for this case died or could not be reached. ")]
        return []


def _workers(executor: Any) -> int:
    """How many batches can run at once. The executor interface has no public way to ask."""
    client: Any = getattr(executor, "_client", None)
    count = sum(client.nthreads().values()) if hasattr(client, "nthreads") else 0
    return count or getattr(executor, "_max_workers", 0) or os.cpu_count() or 1
