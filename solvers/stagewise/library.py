"""The library for one model: from the cache, or else from a compiler."""

from __future__ import annotations

import ctypes
import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from solvers.stagewise import cache
from solvers.stagewise.compiler import LIBRARY, BuildError, Compiler, find_compilers
from solvers.stagewise.sources import library_sources

Generator = Callable[[], dict[str, str]]


def load_library(fingerprint: str, generate: Generator) -> ctypes.CDLL:
    """Load the solver for a model, whose files `generate` makes if they have to be compiled.

    Parameters
    ----------
    fingerprint
        Differs between any two models whose generated code does.

    Raises
    ------
    BuildError
        If there is no compiler, or none works.
    """
    reasons = []
    for compiler in find_compilers():
        try:
            return _load_with(compiler, fingerprint, generate)
        except (BuildError, OSError) as error:
            reasons.append(str(error))
    named = f" by the name in CC, {os.environ['CC']!r}" if os.environ.get("CC") else ""
    raise BuildError("; ".join(reasons) or f"no C compiler was found{named}")


def _load_with(compiler: Compiler, fingerprint: str, generate: Generator) -> ctypes.CDLL:
    solver = library_sources()
    key = hashlib.sha256(repr((compiler.identity, solver, fingerprint)).encode()).hexdigest()
    if library := cache.fetch(key):
        with suppress(OSError):
            return _opened(library)
    with tempfile.TemporaryDirectory(prefix="ocp-") as folder:
        library = compiler.build(solver, generate(), Path(folder))
    opened = _opened(library)
    cache.store(key, library)
    return opened


def _opened(library: bytes) -> ctypes.CDLL:
    """Load a private copy, which nothing that happens to the cache can touch."""
    try:
        return _opened_in(None, library)
    except OSError:  # some systems forbid running code from the temporary folder
        cache.cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        return _opened_in(cache.cache_folder(), library)


def _opened_in(parent: Path | None, library: bytes) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory(prefix="ocp-", dir=parent, ignore_cleanup_errors=True) as name:
        path = Path(name, LIBRARY).absolute()
        path.write_bytes(library)
        return ctypes.CDLL(str(path))
