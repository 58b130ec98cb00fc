"""The Python blocks of each page run as one script, and the reference lists the whole API."""

import re
import shlex
import subprocess

import numpy as np
import pytest

import ocp
from examples.pictures import GALLERY, IMAGES, ROOT, blocks, run
from ocp.cli import main
from tests.ocp.compiled.models import needs_compiler
from tests.solvers.nl_files import SAMPLE

PAGES = {page.name: page for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
SHOW_THEIR_OUTPUT = ("README.md", "tutorial.md", "recipes.md")
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")
# These lines depend on the mesh.
VARIES = re.compile(r"\s*($|error |worst |work |\d\. |\.\.\.|and \d+ more|The closest attempt )")
# The blocks that are not plain Python, and have tests of their own. That of SymPy is in
# test_matrices.py, and .ci/run follows the README's commands.
OTHER_BLOCKS = {
    ("README.md", "sh"),
    ("control.md", "c"),
    ("importing.md", "py"),
    ("nlp.md", "sh"),
    ("studies.md", "py"),
}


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
    if name == "tutorial.md":  # as in a notebook, where a cell is often run again
        names = {}
        for code in blocks(PAGES[name], "python"):
            exec(code, names)
            exec(code, names)
    else:
        run(PAGES[name])
    if name in SHOW_THEIR_OUTPUT:
        output, shown = capsys.readouterr().out, "".join(blocks(PAGES[name], "text")).splitlines()
        steady = [line for line in shown if not VARIES.match(line)]
        assert [line for line in steady if not is_printed(line, output)] == []
        assert all((IMAGES / picture.name).exists() for picture in scratch.glob("*.png"))


def test_no_block_of_code_goes_untested():
    found = {
        (name, language)
        for name, page in PAGES.items()
        for language in re.findall(r"^ *```(.*)", page.read_text("utf-8"), re.MULTILINE)[::2]
    }
    assert {each for each in found if each[1] not in ("python", "text")} == OTHER_BLOCKS


@needs_compiler
def test_the_c_of_a_control_loop_runs(scratch):
    names, (code,) = {}, blocks(PAGES["control.md"], "c")
    exec(blocks(PAGES["control.md"], "python")[0], names)
    folder = names["controller"].export("controller")
    caller = '#include <stdio.h>\nint main(void) { start(); printf("%.9g", sample(0.8)); }'
    (folder / "example.c").write_text(code + caller)
    subprocess.run(["make", "-s", "CFLAGS=-O0 -Werror"], cwd=folder, check=True)
    found = float(subprocess.check_output([folder.resolve() / "example"]))
    assert found == pytest.approx(names["controller"].solve({"measured": 0.8})["u"][0], rel=1e-5)


def test_the_commands_for_an_ampl_file_run(scratch):
    (scratch / "model.nl").write_text(SAMPLE)
    for line in "".join(blocks(PAGES["nlp.md"], "sh")).splitlines():
        try:
            code = main(shlex.split(line, comments=True)[1:])
        except SystemExit as end:  # as help does
            code = end.code
        assert code == 0, line
    assert (scratch / "answer.sol").exists()


def test_the_sweep_on_dask_runs(monkeypatch):
    """On three cases, and a cluster within this process."""
    distributed = pytest.importorskip("distributed")
    names, (code,), client = {}, blocks(PAGES["studies.md"], "py"), distributed.Client
    local = {
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
    }
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    monkeypatch.setattr(distributed, "Client", lambda address: client(**local))
    exec(blocks(PAGES["studies.md"], "python")[0], names)
    exec(code.replace("10_000", "3"), names)
    assert [each["x"][-1] for each in names["solutions"]] == pytest.approx([1, 3, 5])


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
