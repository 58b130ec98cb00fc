import pytest


@pytest.fixture
def no_compiler(monkeypatch):
    monkeypatch.setattr("solvers.stagewise.library.find_compilers", list)


@pytest.fixture
def quick_builds(monkeypatch):
    """For a model that is solved only a few times, the optimiser takes longer than it saves."""
    monkeypatch.setattr("solvers.stagewise.compiler.FLAGS", ("-O0",))
