"""Write a file wholly or not at all."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from solvers import ModelError


def file_name(path: Any) -> str:
    if not isinstance(path, (str, os.PathLike)) or not os.fspath(path):
        raise ModelError(f"path must be the name of a file, not {path!r}.")
    return os.fsdecode(path)


@contextmanager
def replacing(path: Any) -> Iterator[BinaryIO]:
    """Open a new file that takes the place of `path` only if the block ends without an error."""
    name = file_name(path)
    if os.path.exists(name) and not os.path.isfile(name):  # a pipe or a device must stay one
        with open(name, "wb") as stream:
            yield stream
        return
    target = os.path.realpath(name)  # write through a link
    draft = os.path.join(os.path.dirname(target), f".ocp-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as stream:
            with suppress(OSError):  # there is no old file, or its file system has no modes
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, name) from None  # not the draft's name
    finally:
        with suppress(OSError):
            os.unlink(draft)
