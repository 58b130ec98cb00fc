"""The benchmark must be able to catch a solver out."""

import os
import time
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

from benchmarks.cute_recheck import recheck
from solvers.problem.nlp import NLP
from tests.solvers.nl_files import SAMPLE, unconstrained

pytest.importorskip("resource", reason="the runner needs a POSIX system")
from benchmarks import cute, cute_processes, cute_solve
from benchmarks.cute_report import performance_ratios, read_records, summary
from benchmarks.cute_solve import Record


@pytest.mark.parametrize("multiplier", [-2.0, 0.0, 7.0, np.nan])
@pytest.mark.parametrize(
    ("x", "violation", "descent"),
    [
        (1.0, 0, 0),
        (0.5, 0.5, 0),
        (2.0, 0, 4 * 0.02 / 4),  # the slope times the reach, over the objective
        (1.001, 0, 2 * 0.001 / 1.001),  # here the constraint ends the step
        (np.nan, np.inf, np.inf),
    ],
)
def test_the_recheck_judges_the_point_whatever_the_multipliers(x, multiplier, violation, descent):
    s = ca.SX.sym("s")
    nlp = NLP.from_casadi(s, s**2, s, lbg=1, ubx=5)
    measures = recheck(nlp, np.array([x]), np.array([multiplier]))
    assert measures.passed == (x == 1)
    assert measures == pytest.approx((violation, descent), abs=1e-5 if x == 1 else 1e-9)


@pytest.fixture
def run(tmp_path):
    (tmp_path / "sample.nl").write_text(SAMPLE)

    def run(*words):
        code = cute.main([str(tmp_path), "--csv", str(tmp_path / "out.csv"), *map(str, words)])
        return code, read_records(tmp_path / "out.csv")

    return run


def test_run_against_a_reference(run, tmp_path, capsys):
    (tmp_path / "cut.nl").write_text(SAMPLE[:-9])
    reference, profile = tmp_path / "reference.csv", tmp_path / "profile.png"
    reference.write_text(
        "name,n,m,ipopt_status,ipopt_objective,ipopt_iterations,ipopt_seconds\n"
        "sample,3,2,Solve_Succeeded,6.5,9,0.01\ncut,3,2,Timeout_Setup,,,\n"
    )
    code, records = run("--reference", reference, "--profile", profile, "--jobs", 2)
    assert (code, records["sample"].outcome, records["cut"].outcome) == (0, "optimal", "failed")
    out = capsys.readouterr().out
    assert "solved 1 of 2" in out and "worse than the reference's (1): sample" in out
    assert profile.read_bytes().startswith(b"\x89PNG")
    assert "loaded by both: solved 1 of 1" in out


def test_ipopt_takes_its_turn_under_the_same_recheck(run, tmp_path, capsys):
    text = unconstrained("o0 o5 o1 v0 n3 n2 n2", 1).replace("b\n3", "b\n1 1")
    (tmp_path / "bowl.nl").write_text(text)
    record = run("--solver", "ipm", "ipopt", "--names", "bowl")[1]["bowl"]
    assert (record.solver, record.outcome) == ("ipopt", "optimal")
    assert record.objective == pytest.approx(6) and record.descent < 1e-7
    assert "the reference solves 1 of 1" in capsys.readouterr().out


def test_ipopt_gets_a_second_try(run, tmp_path):
    """x^2 - log(x^2) is undefined at the guess, 0, and is least at 1 and -1."""
    (tmp_path / "pole.nl").write_text(unconstrained("o1 o5 v0 n2 o43 o5 v0 n2", 1))
    record = run("--solver", "ipopt", "--names", "pole")[1]["pole"]
    assert record.solved and record.objective == pytest.approx(1)


@pytest.mark.parametrize("lie", [{"x": np.ones(3)}, {"objective": 7.0}])
def test_false_success_is_caught(run, monkeypatch, lie):
    honest = cute_solve.solve_nlp
    monkeypatch.setattr(cute_solve, "solve_nlp", lambda *a, **k: replace(honest(*a, **k), **lie))
    code, records = run()
    assert (code, records["sample"].outcome) == (1, "unconfirmed")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: time.sleep(30), "time cap"),
        (lambda: np.empty(2**31), "memory cap"),
        (lambda: os._exit(9), "code 9"),
    ],
)
def test_caps_and_crashes(run, monkeypatch, fault, message):
    monkeypatch.setattr(cute_processes, "GRACE_SECONDS", 0.0)
    monkeypatch.setattr(cute_solve, "solve_nlp", lambda *a, **k: fault())
    record = run("--time-limit", 0.3 if message == "time cap" else 20)[1]["sample"]
    assert not record.solved and message in record.message


def test_ratios_and_counts():
    def records(*iterations):
        return [
            Record(f"p{i}", 90 + 10 * i, 0, "optimal" if k else "failed", iterations=k)
            for i, k in enumerate(iterations)
        ]

    ours, other = records(30, 5, 0), records(10, 0, 0)
    ratios = performance_ratios([ours, other], "iterations")
    assert ratios.tolist() == [[3, 1, np.inf], [1, np.inf, np.inf]]
    everything, small, *_ = summary(ours, {record.name: record for record in other})
    assert "solved 2 of 3" in everything and "ratio 3.00" in everything
    assert "solved 2 of 2" in small
