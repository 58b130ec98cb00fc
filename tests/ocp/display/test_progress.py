import io
import sys
import threading
from pathlib import Path

import pytest

from discretize.transcription.nlp import Transcription
from ocp.display import progress
from tests.ocp.report_models import cart, scalar


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def flush(self):
        self.written.set()


def test_verbose_prints_a_line_for_each_mesh(capsys):
    solution = scalar(lambda x, u, t: u - x**3, tf=40).solve(verbose=True)
    lines = [each for each in capsys.readouterr().out.splitlines() if each.startswith("mesh")]
    assert len(lines) == len(solution.history) > 1
    assert lines[-1].startswith(f"mesh {len(lines)}: {solution.history[-1].size} intervals")


def test_a_long_nlp_shows_a_line_and_rubs_it_out(monkeypatch):
    terminal, derivatives = Terminal(), Transcription.derivatives

    def slow(*arguments):
        assert terminal.written.wait(20)
        return derivatives(*arguments)

    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(Transcription, "derivatives", slow)
    cart().solve(intervals=3)
    *_, shown, blank, rest = terminal.getvalue().split("\r")
    assert shown.startswith("Solving mesh 1")
    assert (blank, rest) == (" " * len(shown), "")


@pytest.mark.parametrize(
    ("stream", "verbose", "quiet", "shown"),
    [
        (Terminal, None, 0.0, True),
        (Terminal, None, 1e9, False),
        (Terminal, False, 0.0, False),
        (io.StringIO, None, 0.0, False),
    ],
)
def test_who_sees_progress(stream, verbose, quiet, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
    with progress.Progress(verbose, 1.0) as running:
        running.tick()
    assert bool(sys.stderr.getvalue()) == shown


def test_a_notebook_shows_progress_in_its_cell_and_each_plot_once():
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    wait = "with progress.Progress(None, 1) as a:\n while not a._line._handle: time.sleep(0.01)"
    sources = [
        "%matplotlib inline\nimport time\nfrom ocp.display import progress\n"
        "from tests.ocp.report_models import cart\ns = cart().solve()",
        f"progress.QUIET_SECONDS = 0\n{wait}",
        wait,
        "s.plot('x')",
        "figure = s.plot('x')",
    ]
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(each) for each in sources])
    nbclient.execute(book, cwd=str(Path(__file__).parents[3]), timeout=60)
    outputs = [[each.get("data", {}) for each in cell.outputs] for cell in book.cells]
    assert outputs[1] == outputs[2] == [{"text/plain": ""}]
    for cell in outputs[3:]:
        assert ["image/png" in each for each in cell] == [True]
