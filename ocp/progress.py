"""What a solve shows while it runs."""

from __future__ import annotations

from discretize.sequence import Stage
from ocp.record import mesh_record


class Progress:
    """Prints a line for each mesh if `verbose`."""

    def __init__(self, verbose: bool | None, sign: float) -> None:
        self._verbose, self._sign = verbose, sign

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *details: object) -> None:
        pass

    def observe(self, stage: Stage) -> None:
        if self._verbose:
            print(mesh_record(stage, self._sign))
