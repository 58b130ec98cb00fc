"""The observer follows the plant, the controller holds it, and the C program does the same."""

import shutil

import pytest

from examples import stiff_reactor
from tests.ocp.compiled.models import needs_compiler


@needs_compiler
@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.filterwarnings("error::ocp.SolveWarning")
def test_the_loop_holds_its_target_in_python_and_in_c(tmp_path, quick_builds):
    both = stiff_reactor.compiled()
    rows = stiff_reactor.run(*both)
    assert rows[-1, 0] == pytest.approx(stiff_reactor.TARGET, abs=0.01)
    assert rows[-1, 4:8] == pytest.approx(rows[-1, :4], abs=0.1, rel=0)
    assert rows[-1, 7] == pytest.approx(0.85, abs=0.02)
    assert rows[:, 1].max() < stiff_reactor.HOTTEST + 0.5
    in_c = stiff_reactor.run_in_c(*both, tmp_path, "-O0 -Werror")
    assert in_c == pytest.approx(rows, abs=1e-3)
