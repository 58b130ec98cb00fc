"""Write a controller's C into a folder, under its own name and over nobody's work."""

from __future__ import annotations

import hashlib
import os
import re
from pathlib import Path
from typing import Any

from ocp.files.atomic import file_name, replacing
from ocp.wording import listing
from solvers import ModelError

MANIFEST = ".ocp-export"  # the digest of each file as it was written
LONGEST_NAME = 16  # characters: C99 tells macros apart by their first 63
HEADER = """
/* Two different exports of one name must not meet, in a source file or in a program. */
#if defined(OCP_DIGEST) && OCP_DIGEST != 0x{digest}
#error "Two different controllers have one name. Export each with a name of its own."
#endif
#define OCP_DIGEST 0x{digest}
#define ocp_same_export ocp_same_export_{digest}
"""


def write_export(folder: Any, files: dict[str, str], name: str) -> Path:
    """Write the files with `name` as their prefix, or else none of them."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)):
        raise ModelError(f"name must be a letter and then letters, digits or _, not {name!r}.")
    if len(name) > LONGEST_NAME:
        raise ModelError(f"name may have {LONGEST_NAME} characters, but {name!r} has more.")
    path, digest = Path(file_name(folder)), _digest(repr(files).encode())[:15]
    files = files | {"model.h": files["model.h"] + HEADER.format(digest=digest)}
    contents = {file: _prefixed(text, name).encode() for file, text in files.items()}
    if foreign := _foreign(path, contents):
        raise ModelError(
            f"export would replace {listing(foreign)} in {str(path)!r}, which it did not write or "
            "which changed since. Choose another folder, or move them. Nothing was written."
        )
    path.mkdir(parents=True, exist_ok=True)
    contents[MANIFEST] = "".join(f"{_digest(b)}  {a}\n" for a, b in contents.items()).encode()
    for file, content in contents.items():
        with replacing(path / file) as stream:
            stream.write(content)
    return path


def _prefixed(text: str, name: str) -> str:
    def prefix(found: re.Match[str]) -> str:
        return f"{name if found[0].islower() else name.upper()}_"

    return re.sub(r"(?:\b|(?<=-D))(?:ocp|OCP)_", prefix, text)


def _foreign(path: Path, contents: dict[str, bytes]) -> list[str]:
    """The files in the way that are not as an export left them."""
    manifest, found = path / MANIFEST, []
    written = manifest.read_text("utf-8", "replace") if manifest.is_file() else None
    for file, content in contents.items():
        if not os.path.lexists(path / file):
            continue
        old = (path / file).read_bytes() if (path / file).is_file() else b""
        if written is not None:
            ours = old == content or f"{_digest(old)}  {file}\n" in written
        else:  # the first release kept no manifest, so its files are known by how they begin
            ours = old[:24] == content[:24]
        found += [] if ours else [file]
    return found


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
