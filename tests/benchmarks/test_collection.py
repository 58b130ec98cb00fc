"""The collection's problems build, and its runner tells right from wrong."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

import ocp
from benchmarks.collection import COLLECTION
from benchmarks.collection.__main__ import main


def test_every_entry_builds_a_problem_and_has_a_source():
    assert len(COLLECTION) == 89
    for name, entry in COLLECTION.items():
        assert isinstance(entry.build(), ocp.Problem), name
        assert entry.source and entry.build.__doc__, name


@pytest.mark.parametrize(
    ("name", "status", "objective", "right"),
    [
        ("stepped_data", "optimal", -202.001, True),
        ("stepped_data", "optimal", -202.01, False),
        ("stepped_data", "time_limit", -202, False),
        ("index_three_fit", "optimal", 1e-9, True),
        ("index_three_fit", "optimal", 1e-7, False),
        ("slowly_unbounded", "unbounded", 40, True),
        ("slowly_unbounded", "optimal", 40, False),
    ],
)
def test_what_counts_as_right(name, status, objective, right):
    solution = SimpleNamespace(status=status, success=status == "optimal", objective=objective)
    assert COLLECTION[name].is_right(solution) == right


def test_the_runner_lists_failures_too(monkeypatch, capsys):
    entry = COLLECTION["channel"]
    monkeypatch.setitem(COLLECTION, "wrong", replace(entry, objective=11))
    monkeypatch.setitem(COLLECTION, "broken", replace(entry, build=lambda: 1 / 0))
    main(["--only", "channel,wrong,broken", "--time-limit", "300"])
    printed = capsys.readouterr().out
    assert "| channel | right | optimal | 10.0367" in printed
    assert "| wrong | differs | optimal |" in printed
    assert "| broken | fails | ZeroDivisionError" in printed
    assert "1 of 3 right" in printed
    assert "The ladder reaches the objective of 2 of 2 successes" in printed


def test_the_runner_perturbs_scales_and_switches_devices_off(capsys):
    options = ["--only", "sir_fit_linear", "--starts", "2", "--factor", "3", "--time-limit", "300"]
    main([*options, "--without", "needles,probing"])
    assert "2 of 2 right" in capsys.readouterr().out


def test_the_runner_rejects_an_unknown_name(capsys):
    with pytest.raises(SystemExit):
        main(["--only", "nonesuch"])
    assert "no problem named nonesuch" in capsys.readouterr().err
