"""When to load Numba, which takes about half a second, and several the first time ever.

It speeds up the model's functions several times over on small meshes, so it pays only when one
mesh is solved again and again. The environment variable OCP_NUMBA overrides this judgement: 0
never loads it, and 1 loads it for the first solve.
"""

from __future__ import annotations

import os
from importlib import import_module
from types import ModuleType

START_UP = 0.3  # seconds


class Warmup:
    """Loads the compiled interpreter once repeated solves have lost as much time as that takes."""

    def __init__(self) -> None:
        self._lost = 0.0
        self._module: ModuleType | None = None
        self._missing = False

    def note(self, seconds: float) -> None:
        """Count time that a repeated solve spent, or is going to spend, in the functions."""
        self._lost += seconds

    def interpreter(self, repeating: bool) -> ModuleType | None:
        """The module, if it is loaded; it is loaded only for a solve that is `repeating`."""
        choice = os.environ.get("OCP_NUMBA")
        if choice == "0" or self._missing:
            return None
        if self._module is None and (choice == "1" or (repeating and self._lost >= START_UP)):
            try:
                self._module = import_module("discretize.vectorize.interpreter")
            except (ImportError, RuntimeError):  # the second if it has nowhere to keep its cache
                self._missing = True
        return self._module


WARMUP = Warmup()
