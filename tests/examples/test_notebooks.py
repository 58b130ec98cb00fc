"""The notebooks run, which includes their own assertions, and are committed with clean outputs."""

import re

import nbformat
import pytest
from nbclient.exceptions import CellExecutionError

from examples.notebooks import NOTEBOOKS, execute

each_notebook = pytest.mark.parametrize("name", ["mountain_pass", "bicycle", "sailing", "golf"])


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def complaints(notebook):
    return [a for a in outputs(notebook) if a.output_type == "error" or a.get("name") == "stderr"]


@each_notebook
def test_it_runs_without_warnings_and_draws_the_committed_figures(name):
    fresh = execute(NOTEBOOKS[name])
    assert complaints(fresh) == []
    assert figures(fresh) == figures(nbformat.read(NOTEBOOKS[name], as_version=4)) > 0


@each_notebook
def test_it_is_committed_after_one_clean_run(name):
    notebook = nbformat.read(NOTEBOOKS[name], as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert complaints(notebook) == []
    assert not re.search(r"site-packages|\.py:\d|\d{4}-\d\d-\d\dT", nbformat.writes(notebook))


def test_a_false_assertion_in_a_notebook_raises(tmp_path):
    cells = [nbformat.v4.new_code_cell("assert 1 > 2")]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "wrong.ipynb")
    with pytest.raises(CellExecutionError, match="AssertionError"):
        execute(tmp_path / "wrong.ipynb")
