"""Built libraries, kept by the digest of what they were built from.

An entry is a checksum and then the library. It appears in one rename, and is never loaded in
place, so no process can see half of one. Whatever goes wrong here only costs a rebuild.
"""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path

KEPT = 200  # entries; those used longest ago go first
SUFFIX = ".controller"


def cache_folder() -> Path:
    """OCP_CACHE, or else ocp in the user's cache."""
    if chosen := os.environ.get("OCP_CACHE"):
        return Path(os.path.expanduser(chosen))
    return Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or "~/.cache")) / "ocp"


def fetch(key: str) -> bytes | None:
    """The library stored under `key`, if it is whole and the user's own."""
    path = cache_folder() / (key + SUFFIX)
    try:
        if not path.is_file() or (hasattr(os, "getuid") and path.stat().st_uid != os.getuid()):
            return None
        entry = path.read_bytes()
    except OSError:
        return None
    size = hashlib.sha256().digest_size
    if entry[:size] != _checksum(key, entry[size:]):
        return None
    with suppress(OSError):
        os.utime(path)
    return entry[size:]


def store(key: str, library: bytes) -> None:
    """Keep a library, if there is room and permission."""
    folder = cache_folder()
    draft = folder / f"{os.urandom(8).hex()}{SUFFIX}"
    with suppress(OSError):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.write_bytes(_checksum(key, library) + library)
            draft.replace(folder / (key + SUFFIX))
        finally:
            draft.unlink(missing_ok=True)
        for old in sorted(folder.glob(f"*{SUFFIX}"), key=os.path.getmtime)[:-KEPT]:
            old.unlink()


def _checksum(key: str, library: bytes) -> bytes:
    return hashlib.sha256(key.encode() + library).digest()
