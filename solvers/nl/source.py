"""Read the records of a text or binary .nl file, and say where a fault is.

A record is an optional key letter and then fields, whose types are given as in `struct`:
``i`` and ``h`` for integers, ``d`` for a real, and ``s`` for a name.
"""

from __future__ import annotations

import codecs
import math
import re
import struct
from abc import ABC, abstractmethod
from typing import Any

from solvers.problem.arrays import ModelError

# The field that follows each key in an expression: operator, variable, and three kinds of number.
_TOKEN_FIELDS = {"o": "i", "v": "i", "n": "d", "l": "i", "s": "h"}
_CUT_SHORT = "the file ends too early, so it is probably truncated"


def without_byte_order_mark(data: bytes) -> bytes:
    """Undo what Windows editors and shells do to a text file."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


class Source(ABC):
    """A cursor over the records of a file."""

    @abstractmethod
    def error(self, cause: str) -> ModelError:
        """An error at the record last read."""

    @abstractmethod
    def exhausted(self) -> bool:
        """Whether every record has been read."""

    @abstractmethod
    def key(self) -> str:
        """Begin a record that has a key, and return the key."""

    @abstractmethod
    def fields(self, types: str) -> list[Any]:
        """Finish the record that `key` began."""

    def row(self, types: str) -> list[Any]:
        """Read a record that has no key."""
        return self.fields(types)

    def token(self) -> tuple[str, Any]:
        """Read one item of an expression, as its key and its number."""
        key = self.key()
        if key not in _TOKEN_FIELDS:
            raise self.error(f"expected an operator, a variable or a number, found {key!r}")
        return key, self.fields(_TOKEN_FIELDS[key])[0]


class TextSource(Source):
    """One record a line. Comments and blank lines are passed over."""

    def __init__(self, name: str, data: bytes) -> None:
        self._name = name
        text = data.decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")
        text = re.sub(r"#[^\n]*", "", text)
        # What follows the last line end may be a number cut short, so it is never read.
        *self._lines, self._unfinished = text.split("\n")
        while self._lines and not self._lines[-1].strip():
            self._lines.pop()
        self._line = 0
        self._rest = ""
        self._tokens: dict[str, tuple[str, Any]] = {}

    def error(self, cause: str) -> ModelError:
        return ModelError(f"{self._name}, line {self._line}: {cause}.")

    def exhausted(self) -> bool:
        return self._line >= len(self._lines) and not self._unfinished.strip()

    def line(self) -> str:
        """Read the next line that has content."""
        while self._line < len(self._lines):
            self._line += 1
            if line := self._lines[self._line - 1].strip():
                return line
        self._line += 1
        if self._unfinished.strip():
            raise self.error("the file is probably truncated; if it is whole, add a final line end")
        raise self.error(_CUT_SHORT)

    def key(self) -> str:
        line = self.line()
        self._rest = line[1:]
        return line[0]

    def fields(self, types: str) -> list[Any]:
        words = self._rest.split()
        if len(words) != len(types):
            raise self.error(f"expected {len(types)} value(s), found {self._rest[:40]!r}")
        return [self.convert(word, kind) for word, kind in zip(words, types, strict=True)]

    def convert(self, word: str, kind: str) -> Any:
        """Turn a word into a field of the given type."""
        if kind == "s":
            return word
        try:
            value = float(word) if kind == "d" else int(word)
            if not math.isnan(value) and "_" not in word:
                return value
        except (ValueError, OverflowError):
            pass
        expected = "a number" if kind == "d" else "an integer"
        raise self.error(f"expected {expected}, found {word[:40]!r}")

    def row(self, types: str) -> list[Any]:
        self._rest = self.line()
        return self.fields(types)

    def token(self) -> tuple[str, Any]:
        # Most lines of a large file are repeats, and a look-up is far quicker than parsing.
        if self._line < len(self._lines) and (token := self._tokens.get(self._lines[self._line])):
            self._line += 1
            return token
        token = super().token()
        self._tokens[self._lines[self._line - 1]] = token
        return token


class BinarySource(Source):
    """Packed records, from byte `start` on, in the byte order ``<`` or ``>``."""

    def __init__(self, name: str, data: bytes, start: int, order: str) -> None:
        self._name, self._data = name, data
        self._last = self._next = start
        self._formats = {kind: struct.Struct(order + kind) for kind in "ihd"}

    def error(self, cause: str) -> ModelError:
        return ModelError(f"{self._name}, byte {self._last}: {cause}.")

    def exhausted(self) -> bool:
        return self._next >= len(self._data)

    def key(self) -> str:
        return chr(self._take(1)[0])

    def fields(self, types: str) -> list[Any]:
        return [self._field(kind) for kind in types]

    def _field(self, kind: str) -> Any:
        if kind == "s":
            return self._take(self._field("i")).decode("latin-1")
        reduction = self._formats[kind]
        (value,) = reduction.unpack(self._take(reduction.size))
        if math.isnan(value):
            raise self.error("expected a number, found NaN")
        return value

    def _take(self, size: int) -> bytes:
        self._last, self._next = self._next, self._next + size
        if size < 0:
            raise self.error("a name has a negative length")
        if self._next > len(self._data):
            raise self.error(_CUT_SHORT)
        return self._data[self._last : self._next]
