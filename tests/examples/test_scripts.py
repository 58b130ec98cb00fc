"""The scripts that other tests import also run as programs, and save their pictures."""

import runpy

import pytest

from examples.pictures import ROOT


@pytest.mark.filterwarnings("ignore:.*time_limit:ocp.SolveWarning")  # A busy machine is late.
@pytest.mark.parametrize("name", ["mountain_pass", "bicycle", "sailing", "golf", "mpc"])
def test_it_saves_its_picture(name, scratch):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert (scratch / f"{name}.png").read_bytes().startswith(b"\x89PNG")
