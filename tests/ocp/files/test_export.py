import csv
import sys

import numpy as np
import pytest

import ocp
from tests.ocp.study_models import cart, relay


def written(sol, tmp_path, t=None):
    sol.to_csv(tmp_path / "table.csv", t)
    with open(tmp_path / "table.csv", newline="", encoding="utf-8-sig") as stream:
        return list(csv.reader(stream))


def named(*names):
    p = ocp.Problem(tf=1)
    for name in names:
        p.state(name, initial=-1)
        p.dynamics({name: 1})
    return p.solve(intervals=1)


def test_numbers_read_back_exactly(tmp_path):
    sol = cart().solve()
    header, *rows = written(sol, tmp_path)
    assert header == ["t", "x", "v", "u"]
    assert np.array_equal(np.array(rows, float).T, [sol.t, sol["x"], sol["v"], sol["u"]])
    assert (tmp_path / "table.csv").read_bytes().startswith(b"t,x")


def test_given_times(tmp_path):
    sol = cart().solve()
    rows = np.array(written(sol, tmp_path, [0.75, 0.5])[1:], float)
    assert rows[:, [0, 3]] == pytest.approx(np.array([[0.75, -3], [0.5, 0]]), abs=1e-6)
    assert len(written(sol, tmp_path, 0.5)) == 2
    assert len(written(sol, tmp_path, [])) == 1
    with pytest.raises(ocp.ModelError, match="outside the solution"):
        written(sol, tmp_path, [2])


def test_phases_and_vectors(tmp_path):
    sol = relay().solve(intervals=3)
    header, early, late = written(sol, tmp_path, [0, 3])
    assert header == ["t", "phase", "q[0]", "q[1]", "u[0]", "u[1]", "w[0]", "w[1]"]
    assert (early[1], early[6:], late[1], late[4:6]) == ("out", ["", ""], "back", ["", ""])
    assert list(map(float, late[6:])) == sol("w", 3).tolist()
    assert written(sol.phase("back"), tmp_path)[0] == ["t", "q[0]", "q[1]", "w[0]", "w[1]"]


def test_names_stay_plain_text(tmp_path):
    plain = ["a,b", 'say "x"', "two\nlines", "θ 速度", "a;=1"]
    risky = ["=1+1", "+a", "-a", "@a", " =a", "\ta", "\ra", "'=1+1"]
    header, first, *_ = written(named(*plain, *risky), tmp_path)
    assert header == ["t", *plain, *(f"'{each}" for each in risky)]
    assert first[1:] == ["-1.0"] * 13
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_a_state_named_t_keeps_its_name(tmp_path):
    assert written(named("t"), tmp_path)[:2] == [["t_", "t"], ["0.0", "-1.0"]]


def test_pandas_has_the_names_as_they_are():
    pytest.importorskip("pandas")
    assert list(named("=a").to_pandas().columns) == ["t", "=a"]
    sol = relay().solve(intervals=3)
    frame = sol.to_pandas()
    assert np.array_equal(frame[["q[0]", "q[1]"]], sol["q"])
    assert frame["u[0]"].isna().tolist() == (frame["phase"] == "back").tolist()
    assert frame.attrs["units"] == {"q[0]": "m", "q[1]": "m"}


def test_without_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        named("x").to_pandas()
