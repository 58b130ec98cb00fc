"""The Python blocks of each page run as one script, and the reference lists the whole API."""

import re

import numpy as np
import pytest

import ocp
from examples.pictures import GALLERY, IMAGES, ROOT, blocks, run

PAGES = {page.name: page for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
SHOW_THEIR_OUTPUT = ("README.md", "tutorial.md", "recipes.md")
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
VARIES = re.compile(r"\s*($|error |worst |work |\d\. |\.\.\.)")  # These lines depend on the mesh.


def words_and_numbers(line):
    return NUMBER.sub(" # ", line).split(), [float(each) for each in NUMBER.findall(line)]


def is_printed(line, output):
    words, numbers = words_and_numbers(line)
    return any(
        words == found and np.allclose(values, numbers, rtol=2e-3, atol=1e-4)
        for found, values in map(words_and_numbers, output.splitlines())
    )


@pytest.mark.filterwarnings("ignore::ocp.SolveWarning")
@pytest.mark.parametrize("name", sorted(name for name in PAGES if blocks(PAGES[name], "python")))
def test_the_snippets_run_and_print_what_is_shown(name, scratch, capsys):
    run(PAGES[name])
    if name in SHOW_THEIR_OUTPUT:
        output, shown = capsys.readouterr().out, "".join(blocks(PAGES[name], "text")).splitlines()
        steady = [line for line in shown if not VARIES.match(line)]
        assert [line for line in steady if not is_printed(line, output)] == []
        assert all((IMAGES / picture.name).exists() for picture in scratch.glob("*.png"))


def test_the_readme_shows_the_example_that_it_runs():
    (code,) = blocks(PAGES["README.md"], "python")
    assert code in (ROOT / "examples" / "quick_start.py").read_text("utf-8")


def test_the_reference_names_everything_public():
    text = PAGES["api.md"].read_text("utf-8")
    members = [name for each in (ocp.Problem, ocp.Solution) for name in dir(each) if name[0] != "_"]
    assert [name for name in (*ocp.__all__, *members) if not re.search(rf"\b{name}\b", text)] == []


def test_the_gallery_shows_every_example():
    text = PAGES["gallery.md"].read_text("utf-8")
    assert [name for name in GALLERY if f"{name}.py" not in text or f"{name}.png" not in text] == []


def test_the_links_lead_somewhere():
    for name, page in PAGES.items():
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{name} links to {target}"
