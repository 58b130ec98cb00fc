"""Find a C compiler, and build a shared library with it."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from solvers.stagewise.sources import BINDING

# The C is vectorised and unrolled as written. So GCC's second level finds little in it but the
# fused multiplications, which the flag after -O1 brings, and takes up to twice as long.
FLAGS = ("-O1", "-fexpensive-optimizations", "-ffp-contract=fast", "-fno-math-errno")
FOR_LOOPS = ("-O2",)  # a large model's solver is not unrolled, and gains a tenth
FLAGS_FOR_A_LIBRARY = ("-std=c99", "-fPIC", "-fvisibility=hidden")
TUNINGS = (("-march=native",), ())  # not every compiler knows its own machine
SLOWEST = {"riccati.c"}  # to compile, so it gets a process of its own
LIBRARY = "controller.dll" if os.name == "nt" else "controller.so"


class BuildError(RuntimeError):
    """No library could be built or loaded. The message says why."""


@dataclass(frozen=True)
class Compiler:
    """A command that takes the arguments of GCC, and the file that it runs."""

    command: tuple[str, ...]
    program: str

    @property
    def identity(self) -> str:
        """All that decides what it builds, but for the sources."""
        status = os.stat(self.program)
        flags = FLAGS, FOR_LOOPS, FLAGS_FOR_A_LIBRARY, TUNINGS
        return repr((self.command, status.st_size, status.st_mtime_ns, flags, _processor()))

    def build(self, solver: dict[str, str], model: dict[str, str], folder: Path) -> bytes:
        """Compile the solver's files and the model's side by side, and return the library."""
        groups = solver.keys() & SLOWEST, solver.keys() - SLOWEST, model.keys()
        units = {f"unit_{i}.c": _unit(names) for i, names in enumerate(groups)}
        for name, text in (solver | model | units).items():
            (folder / name).write_text(text, "utf-8")
        is_large = "#define OCP_SMALL 0" in model.get("model.h", "")
        levels = [FOR_LOOPS * is_large] * 2 + [()]
        for tuning in TUNINGS:
            flags = *FLAGS, *FLAGS_FOR_A_LIBRARY, *tuning
            jobs = [
                (*flags, *a, "-c", b, "-o", f"{b}.o") for a, b in zip(levels, units, strict=True)
            ]
            try:
                with ThreadPoolExecutor() as pool:
                    list(pool.map(self._run, jobs, [folder] * len(jobs)))
                break
            except BuildError:
                if not tuning:
                    raise
        self._run(("-shared", "-o", LIBRARY, *(f"{name}.o" for name in units), "-lm"), folder)
        return (folder / LIBRARY).read_bytes()

    def _run(self, arguments: tuple[str, ...], folder: Path) -> None:
        done = subprocess.run(
            [*self.command, *arguments], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True
        )
        if done.returncode:
            lines = done.stderr.decode(errors="replace").strip().splitlines()
            reason = next((a for a in lines if "error" in a), f"exit status {done.returncode}")
            raise BuildError(f"{shlex.join(self.command)} failed: {reason}")


def find_compilers() -> list[Compiler]:
    """The one that CC names, or else the system's; and then that of the ziglang package."""
    try:
        chosen = shlex.split(os.environ.get("CC", ""), posix=os.name != "nt")
    except ValueError:  # an open quotation
        chosen = [os.environ["CC"]]
    found = []
    for name, *arguments in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if program := shutil.which(name):
            found.append(Compiler((os.path.abspath(program), *arguments), program))
            break
    if (zig := find_spec("ziglang")) and zig.origin:
        launcher = str(Path(zig.origin).with_name("__main__.py"))
        found.append(Compiler((sys.executable, launcher, "cc"), launcher))
    return found


def _unit(files: Iterable[str]) -> str:
    """One file that includes all these. The binding chooses the system's headers, so it leads."""
    names = sorted((name for name in files if name.endswith(".c")), key=lambda a: a != BINDING)
    return "".join(f'#include "{name}"\n' for name in names)


@cache
def _processor() -> str:
    """What tells this processor from another that shares the cache, as over a network."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.node()}"
