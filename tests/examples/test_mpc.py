"""The closed loop brings the pole upright, within the force limit."""

import numpy as np
import pytest

from examples import mpc


def test_the_pole_is_balanced():
    states, forces, _ = mpc.run(100)
    assert states[-1] == pytest.approx(mpc.UPRIGHT, abs=0.02)
    assert np.abs(forces).max() <= mpc.FORCE
