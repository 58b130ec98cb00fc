"""The large models on coarse meshes, against Opti with IPOPT."""

from dataclasses import replace

import pytest

from benchmarks.large import ours
from benchmarks.large_models import PLANTS
from benchmarks.opti import solve_with_opti


@pytest.mark.parametrize("name", ["column", "network"])
def test_the_peer_finds_our_optimum(name):
    plant = replace(PLANTS[name], intervals=8)
    assert ours(plant).objective == pytest.approx(solve_with_opti(plant, 60)[0], rel=1e-6)
