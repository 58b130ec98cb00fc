"""Fixtures that keep the tests' builds and pictures out of the user's folders."""

import gc
import os
import sys

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers take the cores


def pytest_collection_finish():
    """Spare the garbage collector all that has been imported, and let it run less often."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def strict_builds(tmp_path_factory):
    """Controllers are built with warnings as errors, into a cache of the test run's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OCP_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("CC", os.environ.get("CC", "cc") + " -Wall -Wextra -Werror")
        yield


@pytest.fixture(autouse=True)
def closed_figures():
    """Pyplot keeps every figure, and warns when there are many."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty working folder, for an example that draws and saves pictures."""
    from matplotlib import pyplot

    pyplot.switch_backend("Agg")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr("solvers.stagewise.library.find_compilers", list)


@pytest.fixture
def quick_builds(monkeypatch):
    """For a model that is solved only a few times, the optimiser takes longer than it saves."""
    monkeypatch.setattr("solvers.stagewise.compiler.FLAGS", ("-O0",))
