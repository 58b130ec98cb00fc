"""A bar that counts finished solves, in a terminal or a notebook and nowhere else."""

from __future__ import annotations

import sys
from typing import Any


class Bar:
    """A context manager. The bar is cleared when it ends."""

    def __init__(self, title: str, total: int, shown: bool) -> None:
        self._title, self._total, self._shown, self._done = title, total, shown, 0
        self._terminal: Any = None
        self._cell: Any = None

    def __enter__(self) -> Bar:
        if self._shown and _in_notebook():  # rich would need ipywidgets here
            self._cell = sys.modules["IPython.display"].DisplayHandle()
            self._cell.display(self._bundle(), raw=True)
        elif self._shown and sys.stderr is not None and sys.stderr.isatty():
            from rich import console, progress

            # No refreshing thread and no redirection, which forked workers would inherit.
            self._terminal = progress.Progress(
                progress.TextColumn(self._title),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(),
                console=console.Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._terminal.add_task(self._title, total=self._total)
            self._terminal.start()
        return self

    def advance(self, count: int) -> None:
        self._done += count
        if self._cell is not None:
            self._cell.update(self._bundle(), raw=True)
        if self._terminal is not None:
            self._terminal.update(self._task, completed=self._done, refresh=True)

    def __exit__(self, *details: object) -> None:
        if self._cell is not None:
            self._cell.update({"text/plain": ""}, raw=True)
        if self._terminal is not None:
            self._terminal.stop()

    def _bundle(self) -> dict[str, str]:
        text = f"{self._title} {self._done}/{self._total}"
        bar = f'<progress value="{self._done}" max="{self._total}"></progress>'
        return {"text/plain": text, "text/html": f"{bar} {text}"}


def _in_notebook() -> bool:
    return "IPython.display" in sys.modules and hasattr(
        sys.modules["IPython"].get_ipython(), "kernel"
    )
