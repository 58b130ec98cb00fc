"""Checked access to the JSON and the arrays of a file that may hold anything."""

from __future__ import annotations

import json
import math
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from solvers import Array

FORMAT, VERSION = "ocp-solution", 3

LARGEST_HEADER = 2**26  # bytes
LARGEST_CONTENTS = 2**34
# We write without compression. Others may add it, but no solution shrinks by more than this.
GREATEST_COMPRESSION, ALWAYS_ALLOWED = 100, 2**26
LARGEST_COUNT = 2**53

# What zipfile, zlib, json and NumPy's header parser raise for bad bytes.
_BAD_BYTES = (
    zipfile.BadZipFile, zlib.error, EOFError, OSError, OverflowError, RuntimeError, SyntaxError,
    TokenError, TypeError, ValueError,
)  # fmt: skip


class Unreadable(Exception):
    """Holds the end of a sentence that begins with the file's name."""


def damaged(detail: str) -> Unreadable:
    return Unreadable(f"is damaged: {detail}")


class Fields:
    """A JSON object, whose entries are checked as they are read."""

    def __init__(self, entries: Any, where: str) -> None:
        if not isinstance(entries, dict):
            raise damaged(f"{where} is not an object")
        self.entries, self._where = entries, where

    def _wrong(self, key: str, wanted: str) -> Unreadable:
        return damaged(f"{key[:40]!r} in {self._where} is not {wanted}")

    def text(self, key: str) -> str:
        if not isinstance(value := self.entries.get(key), str):
            raise self._wrong(key, "a string")
        return value

    def flag(self, key: str) -> bool:
        if not isinstance(value := self.entries.get(key, False), bool):
            raise self._wrong(key, "true or false")
        return value

    def optional_text(self, key: str) -> str | None:
        return None if self.entries.get(key) is None else self.text(key)

    def choice(self, key: str, valid: Collection[str]) -> str:
        if (value := self.text(key)) not in valid:
            raise self._wrong(key, f"one of {', '.join(valid)}")
        return value

    def count(self, key: str, least: int = 0) -> int:
        value = self.entries.get(key)
        if type(value) is not int or not least <= value <= LARGEST_COUNT:
            raise self._wrong(key, f"a whole number, {least} or more")
        return value

    def number(self, key: str) -> float:
        value: Any = self.entries.get(key)
        whole = type(value) is int and abs(value) <= LARGEST_COUNT
        if not (whole or type(value) is float or value in ("nan", "inf", "-inf")):
            raise self._wrong(key, "a number")
        return float(value)

    def objects(self, key: str, least: int = 0) -> list[Fields]:
        if not isinstance(value := self.entries.get(key), list) or len(value) < least:
            raise self._wrong(key, f"a list of {least} or more")
        return [Fields(each, f"{key}[{i}] of {self._where}") for i, each in enumerate(value)]


class Archive:
    """An open `.npz` file of ours. Nothing is allocated before its size has been checked."""

    def __init__(self, stream: BinaryIO) -> None:
        foreign = Unreadable("is not a solution saved by ocp")
        zipped, length = stream.read(2) == b"PK", stream.seek(0, 2)
        if not zipped:
            raise foreign if length else Unreadable("is empty")
        with _reading("its table of contents"):
            self._zip = zipfile.ZipFile(stream)
        self._members = {each.filename: each for each in self._zip.infolist()}
        if "header" not in self:
            raise foreign
        total = sum(each.file_size for each in self._zip.infolist())
        limit = min(LARGEST_CONTENTS, ALWAYS_ALLOWED + GREATEST_COMPRESSION * length)
        if total > limit:
            raise Unreadable(f"would unpack to {total:,} bytes, beyond the limit of {limit:,}")
        if self._members["header.npy"].file_size > LARGEST_HEADER:
            raise Unreadable(f"has a header beyond the limit of {LARGEST_HEADER:,} bytes")
        text = self._read("header", "u1", (None,)).tobytes()
        with _reading("the header"):
            entries = json.loads(text)
        if not isinstance(entries, dict) or entries.get("format") != FORMAT:
            raise foreign
        self.header = Fields(entries, "the header")
        if (version := self.header.count("version", 1)) > VERSION:
            raise Unreadable(
                f"has format version {version}, but this ocp reads up to {VERSION}. Upgrade ocp"
            )

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._members

    def array(self, name: str, *shape: int | None) -> Array:
        """An array of doubles of this shape, in which None stands for any length."""
        return np.array(self._read(name, "f8", shape), dtype=float, order="C")

    def _read(self, name: str, kind: str, wanted: tuple[int | None, ...]) -> np.ndarray:
        if name not in self:
            raise damaged(f"the array {name!r} is missing")
        member = self._members[f"{name}.npy"]
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise damaged(f"the array {name!r} is compressed in an unknown way")
        with _reading(f"the array {name!r}"), self._zip.open(member) as stream:
            if npy.read_magic(stream) != (1, 0):
                raise ValueError("unknown .npy version")
            shape, fortran, dtype = npy.read_array_header_1_0(stream)
            if dtype.str[1:] != kind:
                raise damaged(f"the array {name!r} has the type {dtype.str}, not {kind}")
            if len(shape) != len(wanted) or any(
                b not in (None, a) or a < 0 for a, b in zip(shape, wanted, strict=True)
            ):
                lengths = " by ".join("any" if each is None else str(each) for each in wanted)
                raise damaged(f"the array {name!r} has the shape {shape}, not {lengths}")
            size = math.prod(shape) * dtype.itemsize
            if size != member.file_size - stream.tell():
                raise damaged(f"the array {name!r} does not have the length that its shape needs")
            data = stream.read(size)  # reaching the end checks the CRC
            return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except _BAD_BYTES as error:
        raise damaged(f"{what} cannot be read") from error
