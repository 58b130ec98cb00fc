"""How much memory is left, so that work that would exceed it is refused before it begins.

Otherwise the system may kill the process, or a library abort it, and the best answer is lost.
"""

from __future__ import annotations

import math
import re
from pathlib import Path

TRIVIAL = 1e8  # bytes, for which it is not worth asking

# Each limit less what is in use, as a file, a pattern and a unit. Only Linux has these files.
# Elsewhere nothing is refused in advance, and an allocation that fails raises by itself.
_LIMITS = [
    [("/proc/meminfo", r"MemAvailable:\s*(\d+)", 1024)],
    [
        ("/proc/self/limits", r"Max address space\s*(\d+)", 1),
        ("/proc/self/status", r"VmSize:\s*(\d+)", -1024),
    ],
    [("/sys/fs/cgroup/memory.max", r"(\d+)", 1), ("/sys/fs/cgroup/memory.stat", r"anon (\d+)", -1)],
]


def available() -> float:
    """The bytes that the machine, the process's own limit and its container all have left."""
    return min(sum(_read(*each) for each in terms) for terms in _LIMITS)


def _read(path: str, pattern: str, unit: int) -> float:
    try:
        found = re.search(pattern, Path(path).read_text())
    except OSError:
        found = None
    return unit * int(found[1]) if found else math.inf


def require_memory(size: float, what: str) -> None:
    """Raise `MemoryError` unless so many bytes are left."""
    if size > TRIVIAL and size > (left := available()):
        raise MemoryError(
            f"{what} needs about {size / 1e9:.2g} GB, and {left / 1e9:.2g} GB are left"
        )
