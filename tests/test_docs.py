"""The Python blocks of each page run as one script, and the reference lists the whole API."""

import re
from pathlib import Path

import matplotlib
import pytest

import ocp

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def code(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE))


@pytest.mark.filterwarnings("ignore::ocp.SolveWarning")
@pytest.mark.parametrize("page", sorted(filter(code, PAGES)))
def test_the_snippets_run(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    exec(compile(code(page), page, "exec"), {"__name__": "snippet"})


def test_the_readme_shows_the_example_that_it_runs():
    assert code("README.md") in (ROOT / "examples" / "quick_start.py").read_text()


def test_the_reference_names_everything_public():
    members = [name for each in (ocp.Problem, ocp.Solution) for name in dir(each) if name[0] != "_"]
    missing = [
        name for name in (*ocp.__all__, *members) if not re.search(rf"\b{name}\b", PAGES["api.md"])
    ]
    assert not missing


def test_the_links_lead_somewhere():
    for name, text in PAGES.items():
        folder = ROOT if name == "README.md" else ROOT / "docs"
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
            assert (folder / target).exists(), f"{name} links to {target}"
