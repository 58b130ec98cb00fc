"""Compilers and the cache, on a library of one function."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from solvers import BuildError, load_library
from solvers.stagewise import cache, compiler

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

SOLVER = {"solver.c": 'int number(void);\n__attribute__((visibility("default")))\n'
          "int answer(void) { return number(); }\n"}  # fmt: skip


class Model:
    def __init__(self, number):
        self.number, self.builds = number, 0

    def files(self):
        self.builds += 1
        return {"model.c": f"int number(void) {{ return {self.number}; }}\n"}

    def answer(self):
        return load_library(str(self.number), self.files).answer()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("OCP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("solvers.stagewise.library.library_sources", lambda: SOLVER)
    monkeypatch.setattr(compiler, "find_spec", lambda name: None)
    return tmp_path / "cache"


def test_a_library_is_built_once_for_each_model_and_compiler(monkeypatch):
    one, two = Model(1), Model(2)
    assert [each.answer() for each in (one, two, one, two)] == [1, 2, 1, 2]
    assert (one.builds, two.builds) == (1, 1)
    monkeypatch.setenv("CC", "cc -DOTHER")
    assert (one.answer(), one.builds) == (1, 2)


@pytest.mark.parametrize("damage", [lambda a: b"", lambda a: a[:-1], lambda a: a[:99] + a[100:]])
def test_a_damaged_entry_costs_one_rebuild(folder, damage):
    model = Model(3)
    loaded = load_library("3", model.files)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert (loaded.answer(), model.answer(), model.answer(), model.builds) == (3, 3, 3, 2)


def test_an_entry_under_another_name_is_not_believed(folder):
    cache.store("a", b"library")
    (folder / f"a{cache.SUFFIX}").rename(folder / f"b{cache.SUFFIX}")
    assert cache.fetch("b") is None


def test_a_cache_that_cannot_be_made_costs_a_rebuild(folder):
    folder.write_text("a file is in the way")
    model = Model(4)
    assert (model.answer(), model.answer(), model.builds) == (4, 4, 2)


def test_a_full_cache_is_left_clean(folder, monkeypatch):
    def half(path, data):
        with open(path, "wb") as stream:
            stream.write(data[:9])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(cache.Path, "write_bytes", half)
    cache.store("a", b"library")
    assert list(folder.iterdir()) == []


def test_the_entries_used_longest_ago_go_first(folder, monkeypatch):
    monkeypatch.setattr(cache, "KEPT", 2)
    for age, key in enumerate("ab"):
        cache.store(key, key.encode())
        os.utime(folder / (key + cache.SUFFIX), (age, age))
    cache.fetch("a")
    cache.store("c", b"c")
    assert [cache.fetch(key) for key in "abc"] == [b"a", None, b"c"]


def test_builds_may_race(folder):
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(Model.answer, [Model(5)] * 3)) == [5] * 3
    assert len(list(folder.iterdir())) == 1


def test_a_reader_never_sees_half_of_what_another_process_writes():
    library = b"x" * 500_000
    cache.store("a", library)
    script = "import runpy, sys\nstore = runpy.run_path(sys.argv[1])['store']\n"
    script += "for _ in range(100): store('a', b'x' * 500_000)"
    with subprocess.Popen([sys.executable, "-c", script, cache.__file__]) as writer:
        while writer.poll() is None:
            assert cache.fetch("a") == library
    assert writer.returncode == 0


@pytest.mark.parametrize(
    ("command", "reason"),
    [("no-such-compiler", "no C compiler"), ("'cc", "no C compiler"), ("false", "false failed")],
)
def test_a_compiler_that_does_not_work_is_named(monkeypatch, command, reason):
    monkeypatch.setenv("CC", command)
    with pytest.raises(BuildError, match=reason):
        Model(6).answer()


def test_a_compiler_need_not_know_its_machine(monkeypatch):
    monkeypatch.setattr(compiler, "TUNINGS", (("-march=no-such-machine",), ()))
    assert Model(7).answer() == 7


def test_ziglang_comes_after_the_systems_compiler(tmp_path, monkeypatch):
    (package := tmp_path / "ziglang").mkdir()
    (package / "__init__.py").touch()
    (package / "__main__.py").write_text("import os, sys\nos.execvp('cc', sys.argv[1:])")
    spec = type("Spec", (), {"origin": str(package / "__init__.py")})
    monkeypatch.setattr(compiler, "find_spec", lambda name: spec)
    monkeypatch.setenv("CC", "false")
    assert Model(8).answer() == 8
