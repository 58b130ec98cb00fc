"""Numbers as people hold them: masked, labelled, nullable, or with bad cells."""

import gzip
import math
import pickle
from decimal import Decimal
from types import SimpleNamespace

import casadi as ca
import cloudpickle
import numpy as np
import pandas as pd
import pytest

import ocp

TIMES = np.array([1, 2, 3, 5, 7, 10.0])
A, B, GAP = np.exp(-0.1 * TIMES), np.exp(-0.5 * TIMES), np.arange(6) == 2
GAPPED, MASKED = np.where(GAP, np.nan, A), np.ma.masked_equal(np.where(GAP, -999, A), -999)


def decays():
    p = ocp.Problem(tf=10)
    k, q = p.variable(["ka", "kb"], guess=0.2), p.state(["A", "B"], initial=1)
    p.dynamics({("A", "B"): -k * q})
    return p, k, q


@pytest.mark.parametrize(
    "values",
    [
        np.ma.column_stack([MASKED, B]),
        pd.DataFrame({"B": B, "note": "fine", "A": A}),
        pd.DataFrame({"A": GAPPED, "B": B}).convert_dtypes(),
        pd.DataFrame({"B": B, "A": A}).T,
        {"B": B, "A": MASKED},
        np.rec.fromarrays([B, A], names="B,A"),
        [[None if gap else Decimal(a), b] for a, b, gap in zip(A, B, GAP, strict=True)],
    ],
)
def test_measurements_in_any_container(values):
    p, k, q = decays()
    p.minimize(p.misfit(q, TIMES, values))
    assert p.solve(intervals=10)[k] == pytest.approx([0.1, 0.5], rel=1e-4)


def test_a_matrix_of_measurements_may_have_gaps_and_is_saved_whole(tmp_path):
    p, k, q = decays()
    p.minimize(p.misfit(q, TIMES, p.parameter("seen", pd.DataFrame({"A": B, "B": B}))))
    solution = p.solve(intervals=10, parameters={"seen": pd.DataFrame({"B": B, "A": MASKED})})
    assert solution[k] == pytest.approx([0.1, 0.5], rel=1e-4)
    solution.save(tmp_path / "fit.npz")
    np.testing.assert_array_equal(ocp.load(tmp_path / "fit.npz")["seen"], np.c_[GAPPED, B])
    p.subject_to(k[0] <= p["seen"][0, 0])
    with pytest.raises(ocp.ModelError, match="NaN"):
        p.solve(parameters={"seen": np.c_[GAPPED, B]})


def test_a_table_of_a_matrix_parameter():
    p, rows = ocp.Problem(tf=2), np.arange(6.0).reshape(3, 2)
    preview = ocp.table([0, 1, 2], p.parameter("preview", rows), "linear")
    p.minimize(p.integral(ocp.sumsqr(p.control("u", 2) - preview(p.t))))
    assert p.solve(parameters={"preview": -rows})("u", 0.5) == pytest.approx([-1, -2])
    with pytest.raises(ocp.ModelError, match="Transpose"):
        p.set_parameters(preview=rows.T)


def test_labels_decide_the_order_of_values_parameters_and_guesses():
    p = ocp.Problem(tf=1)
    q = p.state(["x", "v"], initial=pd.Series({"v": 2.0, "x": 1.0}))
    a, b = p.parameter("a", 0), p.parameter("b", 0)
    p.dynamics(x=a * q[1], v=b)
    p.minimize(p.integral(ocp.cos(u := p.control("u", bounds=(-4, 4)))))
    p.set_parameters(pd.Series({"b": 0, "a": 3}))
    solution = p.solve(guess={"u": pd.Series([-2, -3, -3.5], [0, 0.5, 1])})
    assert solution([q[0], u], 1) == pytest.approx([7, -np.pi], abs=1e-5)
    assert p.solve(parameters=pd.Series({"b": 2}), guess=solution)("x", 1) == pytest.approx(10)


def test_times_in_single_precision_meet_the_end():
    times, p = np.array([0.1, 5.1, 10.1], np.float32), ocp.Problem(tf=10.1)
    x = p.state("x", initial=0)
    p.dynamics(x=p.variable("slope"))
    p.minimize(p.misfit(x, times, 2 * times))
    assert p.solve()["slope"] == pytest.approx(2, rel=1e-6)


def test_a_grid_of_one_column():
    frame = pd.DataFrame({"t": [0.0, 1, 2], "y": [0.0, 2, 4]})
    for grid in (frame[["t"]], frame[["t"]].to_numpy()):
        assert ocp.table(grid, frame["y"])(1.5) == pytest.approx(3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p, q: p.state("z", 6, initial=MASKED), "NaN"),
        (lambda p, q: p.parameter("wait", MASKED[2:3]), "missing value"),
        (lambda p, q: p.minimize(ocp.sumsqr(p.at(TIMES, q[0]) - MASKED)), "NaN"),
        (lambda p, q: p.subject_to(p.at(TIMES, q[0]) <= ocp.maximum(q[1], MASKED)), "NaN"),
        (lambda p, q: p.control("u", bounds=(0, np.nan)), "missing value"),
        (
            lambda p, q: p.misfit(q[0], [1, 2], pd.Series([1, "<LOD"], ["a", "b"])),
            "LOD' in row 'b'",
        ),
        (lambda p, q: p.misfit(q[0], [1, 2], [1, "1,5"]), r"'1,5' at index \[1\]"),
        (lambda p, q: p.misfit(q, TIMES, pd.DataFrame({"B": B, "a": A})), "labels"),
        (lambda p, q: p.misfit(q, TIMES, pd.DataFrame({" b": B, " a": A})), "labels"),
        (lambda p, q: p.misfit(q[0], ["2025-01-02"], [1]), "to_datetime"),
        (lambda p, q: p.at(np.array([1, 2], "m8[D]"), q), "durations"),
        (lambda p, q: ocp.table(["0", "1"], [0, 1]), "grid of table"),
        (lambda p, q: max(0, math.sin(q[0])), "ocp.sin"),
        (lambda p, q: p.subject_to(q[1] <= (math.sin(q[0]) > 0)), "ocp.sin"),
    ],
)
def test_what_is_no_number_is_shown(call, words):
    p, _, q = decays()
    with pytest.raises(ocp.ModelError, match=words):
        call(p, q)


def test_the_symbols_of_other_programs_are_left_alone():
    x = ca.SX.sym("x")
    assert math.isnan(float(x))
    with pytest.raises(TypeError):
        x + np.timedelta64(1, "D")


def test_workers_and_exports(tmp_path):
    p, k, q = decays()
    p.minimize(p.misfit(q, TIMES, np.c_[A, B]) + p.parameter("wait", 0))
    solution = p.solve(intervals=10)
    assert pickle.loads(pickle.dumps(solution.sensitivity("wait"))).objective == pytest.approx(1)
    with pytest.raises(pickle.PicklingError, match="take symbols from the problem"):
        cloudpickle.dumps(lambda: p.solve()[k])
    closed = SimpleNamespace(get_executor=None, status="closed")
    with pytest.raises(ocp.ModelError, match="closed"):
        ocp.sweep(p, [{"wait": 1}], executor=closed)
    with pytest.raises(ocp.ModelError, match="missing value"):
        ocp.sweep(p, {"wait": MASKED})
    solution.to_csv(tmp_path / "a.csv.gz")
    assert gzip.decompress((tmp_path / "a.csv.gz").read_bytes()).startswith(b"t,A,B")
    with pytest.raises(ocp.ModelError, match="to_pandas"):
        solution.to_csv(tmp_path / "a.xlsx")
