"""The independent variable need not be a time."""

import re

import pytest

import ocp
from tests.ocp.report_models import quietly


def road(rate=lambda s, u: u, **control):
    """Time is a state here, so that its name cannot be taken for the independent variable's."""
    p = ocp.Problem(tf=2, t_name="distance", t_unit="km")
    p.state("t", initial=0, final=4)
    u = p.control("u", **control)
    p.dynamics(t=rate(p.t, u))
    p.minimize(p.integral(u**2))
    return p


def test_summaries_tables_and_files_use_its_name(tmp_path):
    p = road()
    assert "distance (km) from t0 = 0 to tf = 2" in str(p)
    p.solve().save(tmp_path / "road.npz")
    loaded = ocp.load(tmp_path / "road.npz")
    assert "distance   0 to 2 km" in str(loaded)
    assert loaded(p["t"] * p.t, 1.5) == pytest.approx(4.5)
    loaded.to_csv(tmp_path / "road.csv")
    assert (tmp_path / "road.csv").read_text().startswith("distance,t,u\n")
    with pytest.raises(ocp.ModelError, match="The distance 3 is outside"):
        loaded("t", 3)


def test_messages_use_its_name():
    message = quietly(road(bounds=(0, 1))).message
    assert "u <= 1 from distance = 0 to 2" in message
    assert re.search(r"the final distance tf = 2, which is too small: by [\d.]+ km", message)
    with pytest.raises(ocp.ModelError, match="fails at distance = 0"):
        road(guess=lambda s: 1 / s).solve()
    message = quietly(road(lambda s, u: u / s), method="euler", intervals=4).message
    assert "at distance = 0: division by distance = 0" in message


def test_bad_names_are_refused():
    with pytest.raises(ocp.ModelError, match="is the problem's t_name"):
        road().state("distance")
    for keywords in ({"t_name": ""}, {"t_name": "tf"}, {"t_name": 3}, {"t_unit": 3}):
        with pytest.raises(ocp.ModelError, match="must be a"):
            ocp.Problem(**keywords)
