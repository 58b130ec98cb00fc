"""Dates and durations, in and out. The days are those on which Berlin's clocks changed in 2025."""

import pickle
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import ocp

BERLIN, HOUR = ZoneInfo("Europe/Berlin"), timedelta(hours=1)
HOURS = pd.date_range("2025-10-26", periods=26, freq="h", tz="Europe/Berlin")  # a day of 25
PRICES = pd.Series(10.0 + (np.arange(25) - 3) ** 2, HOURS[:-1])


def store(unit="h", per_hour=1.0):
    p = ocp.Problem(t0=HOURS[0], tf=HOURS[-1], t_unit=unit)
    p.state("energy", initial=0, final=3)
    buy = p.control("buy", bounds=(0, 1), hold=pd.Timedelta("1h"))
    p.dynamics(energy=buy / per_hour)
    p.minimize(p.integral(ocp.table(PRICES, kind="hold")(p.t) * buy / per_hour))
    return p


def ramp(t0, tf, unit="h"):
    """x is the time that has passed."""
    p = ocp.Problem(t0=t0, tf=tf, t_unit=unit)
    x, u = p.state("x", initial=0), p.control("u")
    p.dynamics(x=u)
    p.minimize(p.integral((u - 1) ** 2))
    return p, x, u


@pytest.fixture(scope="module")
def plan():
    return store().solve()


@pytest.mark.parametrize(("unit", "per_hour"), [("s", 3600), ("min", 60), ("h", 1), ("d", 1 / 24)])
def test_the_cheapest_hours_of_a_long_day_in_any_unit(unit, per_hour):
    solution = store(unit, per_hour).solve()
    frame = solution.to_pandas(PRICES.index)
    assert solution.objective == pytest.approx(32, abs=1e-4)
    assert frame.index.equals(PRICES.index) and list(frame) == ["energy", "buy"]
    assert frame["buy"].to_numpy() == pytest.approx(1.0 * (PRICES <= 11), abs=1e-4)


def test_times_come_out_as_dates(plan):
    assert (plan.t0, plan.tf, plan.tf - plan.t0) == (HOURS[0], HOURS[-1], 25 * HOUR)
    assert HOURS.isin(plan.mesh).all() and plan.to_pandas().index.equals(plan.t)
    assert plan("energy", plan.t) == pytest.approx(plan["energy"], abs=1e-8)
    assert plan("energy", HOURS[3].tz_convert("UTC")) == plan("energy", 3 * HOUR)
    assert "2025-10-26 00:00:00+02:00 to 2025-10-27 00:00:00+01:00" in str(plan)
    with pytest.raises(ocp.ModelError, match=r"2025-10-27 01:00:00\+01:00 is outside"):
        plan("energy", HOURS[-1] + HOUR)


@pytest.mark.parametrize(
    ("t0", "tf", "hours"),
    [
        (datetime(2025, 3, 30, tzinfo=BERLIN), datetime(2025, 3, 31, tzinfo=BERLIN), 23),
        (
            datetime(2025, 10, 26, tzinfo=BERLIN),
            datetime(2025, 10, 26, 2, fold=1, tzinfo=BERLIN),
            3,
        ),
        (datetime(2025, 10, 26, tzinfo=BERLIN), datetime(2025, 10, 26, tzinfo=UTC), 2),
        (date(2025, 10, 26), np.datetime64("2025-10-27"), 24),
        (np.datetime64("2025-10-26T00", "ns"), np.timedelta64(90, "m"), 1.5),
    ],
)
def test_dates_without_pandas_count_the_time_that_passes(t0, tf, hours, tmp_path):
    ramp(t0, tf)[0].solve(intervals=2).save(tmp_path / "ramp.npz")
    solution = ocp.load(tmp_path / "ramp.npz")
    assert solution("x", tf) == pytest.approx(hours)
    assert type(solution.tf) is datetime and solution.tf - solution.t0 == hours * HOUR
    assert solution("x", solution.t) == pytest.approx(solution["x"])


def test_pandas_is_not_imported(tmp_path):
    code = """if True:
        import sys, datetime as d, ocp
        p = ocp.Problem(t0=d.datetime(2025, 1, 1, tzinfo=d.UTC), tf=d.timedelta(1), t_unit="h")
        p.minimize(p.integral(p.control("u") ** 2))
        p.solve(intervals=2).save("a.npz")
        ocp.load("a.npz").to_csv("a.csv")
        assert "pandas" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_files_and_pickles_keep_the_zone(plan, tmp_path):
    plan.save(tmp_path / "plan.npz")
    for other in (ocp.load(tmp_path / "plan.npz"), pickle.loads(pickle.dumps(plan))):
        assert other.t.equals(plan.t) and str(other.t.tz) == "Europe/Berlin"
    plan.to_csv(tmp_path / "plan.csv", HOURS[2:4])
    lines = (tmp_path / "plan.csv").read_text().splitlines()
    assert [a[:26] for a in lines[1:]] == [f"2025-10-26 02:00:00+0{k}:00," for k in (2, 1)]
    plan.to_csv(tmp_path / "plan.csv")
    read = pd.to_datetime(pd.read_csv(tmp_path / "plan.csv")["t"], utc=True)
    assert (read == plan.t).all()


def test_version_3_still_opens():
    solution = ocp.load(Path(__file__).parent / "files" / "data" / "store-v3.npz")
    assert solution.tf == HOURS[-1] and str(solution.tf.tz) == "Europe/Berlin"
    assert solution("energy", HOURS[2:6]) == pytest.approx([0, 1, 2, 3], abs=1e-5)


def test_a_plot_has_dates_along_its_axis(plan):
    (axes,) = plan.plot("energy").axes
    ends = axes.lines[0].get_xdata()[[0, -1]]
    assert ends == pytest.approx(dates.date2num(HOURS[[0, -1]]), abs=1e-6)
    assert axes.get_xlabel() == "time (Europe/Berlin)"
    assert axes.xaxis.get_major_formatter().format_data_short(ends[0]) == "2025-10-26 00:00:00"


def test_samples_limits_and_expressions_take_dates():
    p, x, u = ramp(HOURS[0], ocp.free(HOURS[5], HOURS[20], HOURS[8]))
    p.subject_to(
        [p.tf <= HOURS[10], p.at([HOURS[2]], x) == 0, u <= ocp.where(p.t < HOURS[4], 1, 2)]
    )
    p.subject_to(u >= 0)
    p.maximize(p.final(x))
    solution = p.solve()
    assert abs(solution.tf - HOURS[10]) < timedelta(seconds=1)
    assert solution.objective == pytest.approx(2 * 1 + 6 * 2, rel=1e-5)


def test_a_fit_to_a_dated_series_with_a_gap():
    readings = pd.Series(np.exp(-0.2 * np.arange(26)), HOURS).where(np.arange(26) != 4)
    p = ocp.Problem(t0=HOURS[0], tf=HOURS[-1], t_unit="h")
    x = p.state("x", initial=1, guess=readings)
    p.dynamics(x=-p.variable("k") * x)
    p.minimize(p.misfit(x, readings.index, readings))
    assert p.solve()["k"] == pytest.approx(0.2, rel=1e-5)


def test_phases_a_moving_start_and_a_switch():
    p = ocp.Problem(t0=HOURS[0], t_unit="h")
    run = p.phase("run", t0=p.parameter("now", HOURS[0]), duration=4 * HOUR)
    x, v = run.state("x", initial=0), run.state("v", initial=0, final=0)
    run.dynamics(x=v, v=run.control("a", bounds=(-1, 1)))
    p.maximize(run.final(x))
    first = p.solve()
    later = p.solve(parameters={"now": HOURS[1]}, guess=first.shift(HOUR))
    assert later.tf == HOURS[5] and abs(later.switches[0].t - HOURS[3]) < timedelta(seconds=1)
    assert str(later.switches[0]).startswith("At 2025-10-26 0")


def test_a_copy_is_simulated_from_dated_values(plan):
    p = store().copy()
    p.dynamics(energy=p["buy"] * (p.t >= p.variable("opening")))
    run = p.simulate({"buy": plan.to_pandas(HOURS)["buy"], "opening": HOURS[3]}, tf=HOURS[9])
    assert run.tf == run.t[-1] == HOURS[9]
    assert run.to_pandas(HOURS[3:7])["energy"].tolist() == pytest.approx([0, 1, 2, 2], abs=1e-5)
    assert plan.linearize(HOURS[3])[1] == pytest.approx(1)


def test_a_delay_in_a_copy_is_a_duration():
    p, x, _ = ramp(HOURS[0], HOURS[4], "min")
    q = p.copy()
    q.dynamics(x=q.delay(x, 2 * HOUR, before=1) / 60)
    assert q.simulate({"u": 0})("x", HOURS[4]) == pytest.approx(2 + 2**2 / 2)
    assert p.simulate({"u": 1})("x", HOURS[4]) == pytest.approx(240)


def test_a_dwell_is_a_duration():
    p = ocp.Problem(t0=HOURS[0], tf=HOURS[8], t_unit="h")
    on = p.control("on", values=[0, 1], hold=HOUR, dwell=(HOUR, 3 * HOUR))
    p.subject_to(p.integral(on) >= 1)
    p.minimize(p.integral(ocp.table(PRICES + 30 * (PRICES > 14), "hold")(p.t) * on))
    solution = p.solve()
    assert solution.objective == pytest.approx(11 + 10 + 11)
    assert [each.t for each in solution.switches] == [HOURS[2], HOURS[5]]


@pytest.mark.parametrize("kind", ["cubic", "linear", "hold"])
def test_a_dated_table_is_the_table_of_the_counts(kind):
    p = ocp.Problem(t0=HOURS[2], tf=HOURS[9], t_unit="min")
    p.minimize(p.integral(p.control("u") ** 2))
    solution, t = p.solve(intervals=2), np.array([0, 60, 77.7, 420])
    plain = ocp.table(60.0 * np.arange(-2, 23), PRICES, kind)
    dated = ocp.table(PRICES, kind=kind)
    assert solution(dated(p.t), t) == pytest.approx(plain(t))
    assert dated(HOURS[2] + pd.to_timedelta(t, "min")) == pytest.approx(plain(t))
    both = ocp.table([HOURS[:-1] - HOURS[2], [0, 1]], np.outer(PRICES, [0, 1]), kind)
    assert solution(both(p.t, 1), t) == pytest.approx(plain(t))


NAIVE, DATED, UNDATED = HOURS.tz_localize(None), store(), ocp.Problem()


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda: ocp.Problem(t0=HOURS[0]), "t_unit='s'"),
        (lambda: ocp.Problem(t0=pd.NaT, t_unit="h"), "missing"),
        (lambda: ocp.Problem(tf=HOURS[0], t_unit="h"), "a date as t0"),
        (lambda: ocp.Problem(tf=HOUR), "t_unit='s'"),
        (lambda: ramp(HOURS[0], NAIVE[5]), "no time zone"),
        (lambda: ramp(NAIVE[0], HOURS[5]), "has a time zone"),
        (lambda: ramp(HOURS[0], "2025-10-27"), "to_datetime"),
        (lambda: ramp(HOURS[0], np.timedelta64(1, "M")), "no fixed length"),
        (lambda: ramp(HOURS[0], datetime(2026, 3, 29, 2, 30, tzinfo=BERLIN)), "skip"),
        (lambda: store().control("v", hold=HOURS[1]), "give a duration"),
        (lambda: DATED.delay(DATED["energy"], HOURS[1]), "give a duration"),
        (lambda: store().phase("a", duration=ocp.free(0, HOURS[1])), "give a duration"),
        (lambda: store().variable("lag", bounds=(0, HOUR), unit="s"), "not the problem's t_unit"),
        (lambda: ocp.table(PRICES)(UNDATED.t), "t_unit"),
        (lambda: ocp.table(PRICES.tz_convert(None))(DATED.t), "no time zone"),
        (lambda: ocp.table(PRICES.tz_localize(None)), "02:00:00 follows .* clocks went back"),
        (lambda: DATED.at(HOURS + HOUR, 1), "which ends at 2025-10-27 00:00"),
        (lambda: ocp.table(PRICES)(3.0), "holds dates"),
        (lambda: UNDATED.t <= np.timedelta64(1, "ns"), "t_unit"),
        (lambda: np.timedelta64(1, "ns") - UNDATED.t, "t_unit"),
    ],
)
def test_errors_name_the_cure(call, cure):
    with pytest.raises(ocp.ModelError, match=cure):
        call()
