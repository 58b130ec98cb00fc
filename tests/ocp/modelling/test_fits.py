"""Values at given times, misfits and covariances, against curve_fit and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import ocp
from ocp.problem import model_of

METHODS = ["euler", "trapezoidal", "rk4", "hermite-simpson", "radau"]
RANDOM = np.random.default_rng(1)
TIMES = np.append(RANDOM.uniform(0, 4, 20), [0, 4, 1.5, 1.5])
SIGMA = RANDOM.uniform(0.02, 0.1, TIMES.size)


def curve(t, rate, level, start):
    return level + (start - level) * np.exp(-rate * t)


VALUES = curve(TIMES, 1.3, 0.5, 3) + SIGMA * RANDOM.normal(size=TIMES.size)


def cooling(**times):
    p = ocp.Problem(**(times or {"tf": 4}))
    rate, level = p.variable("rate", guess=1, unit="1/s"), p.variable("level")
    x = p.state("x")
    p.dynamics(x=rate * (level - x))
    return p, x


def reference(sigma=None, times=TIMES, values=VALUES):
    absolute = sigma is not None
    return curve_fit(curve, times, values, [1, 0, 3], sigma, absolute, xtol=1e-14, ftol=1e-14)


def estimates(solution):
    return [solution["rate"], solution["level"], solution["x"][0]]


@pytest.mark.parametrize("sigma", [None, SIGMA])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"solver": "sqp"},
        {"solver": "penalty"},
        {"method": "hermite-simpson"},
        {"method": "rk4", "intervals": 60},
    ],
)
def test_estimates_and_covariance_are_those_of_curve_fit(sigma, options):
    p, x = cooling()
    misfit = p.misfit(x, pd.Series(TIMES), list(VALUES), sigma)
    p.minimize(misfit / 2)
    solution, (best, covariance) = p.solve(**options), reference(sigma)
    assert solution.success
    assert estimates(solution) == pytest.approx(best, rel=1e-5)
    assert solution.covariance() == pytest.approx(covariance[:2, :2], rel=1e-4)
    assert solution.covariance("level", p["rate"])[0, 0] == pytest.approx(
        covariance[1, 1], rel=1e-4
    )
    assert solution(misfit) == pytest.approx(2 * solution.objective)
    assert f"+/- {covariance[0, 0] ** 0.5:.3g} 1/s" in str(solution)


def test_a_misfit_may_be_part_of_any_expression():
    p, x = cooling()
    noise = p.variable("noise", bounds=(1e-3, None), guess=1)
    p.minimize(p.misfit(x, TIMES, VALUES) / noise**2 + 2 * TIMES.size * ocp.log(noise))
    solution, (best, _) = p.solve(), reference()
    assert estimates(solution) == pytest.approx(best, rel=1e-5)
    assert solution["noise"] == pytest.approx(np.std(curve(TIMES, *best) - VALUES), rel=1e-5)


def test_a_vector_of_outputs_with_gaps():
    p, x = cooling()
    values = np.column_stack([VALUES, 2 * VALUES])
    values[::2, 0] = values[1::2, 1] = np.nan
    p.minimize(p.misfit([x, 2 * x], TIMES, pd.DataFrame(values), sigma=[0.1, 0.2]))
    solution, (best, covariance) = p.solve(), reference(np.full(TIMES.size, 0.1))
    assert estimates(solution) == pytest.approx(best, rel=1e-5)
    assert solution.covariance() == pytest.approx(covariance[:2, :2], rel=1e-4)
    panels = {axes.get_ylabel(): axes.lines[1].get_ydata() for axes in solution.plot().axes}
    assert panels["x"] == pytest.approx(VALUES[1::2])
    assert panels["2*x"] == pytest.approx(2 * VALUES[::2])


def test_measurements_may_be_parameters():
    p, x = cooling()
    p.minimize(p.misfit(x, TIMES, p.parameter("measured", 0 * VALUES)))
    model, solution = model_of(p), p.solve(parameters={"measured": VALUES})
    best = reference()[0]
    assert estimates(solution) == pytest.approx(best, rel=1e-5)
    assert model_of(p) is model
    residuals = curve(TIMES, *best) - VALUES
    assert solution.sensitivity("measured").objective == pytest.approx(-2 * residuals, abs=1e-5)


def test_experiments_share_variables():
    p, total = ocp.Problem(), 0
    rate = p.variable("rate", guess=1)
    for name, start in (("cold", 1), ("hot", 3)):
        run = p.phase(name, t0=0, tf=4)
        x = run.state("x", initial=start)
        run.dynamics(x=rate * (0.5 - x))
        total += run.misfit(x, TIMES, VALUES * start / 3)
    p.minimize(total)
    best, covariance = curve_fit(
        lambda t, k: np.append(curve(t, k, 0.5, 1), curve(t, k, 0.5, 3)),
        TIMES,
        np.append(VALUES / 3, VALUES),
        ftol=1e-14,
    )
    solution = p.solve()
    assert solution["rate"] == pytest.approx(best[0], rel=1e-5)
    assert solution.covariance("rate") == pytest.approx(covariance, rel=1e-4)


def test_it_says_what_the_data_do_not_determine():
    p = ocp.Problem(tf=4)
    a, b, level = p.variable("a", guess=1), p.variable("b", guess=2), p.variable("level")
    x = p.state("x")
    p.dynamics(x=a * b * (level - x))
    p.minimize(p.misfit(x, TIMES, VALUES, SIGMA))
    solution = p.solve(intervals=10)
    with pytest.raises(ocp.ModelError, match="do not determine 'a' and 'b'"):
        solution.covariance()
    assert solution.covariance("level") == pytest.approx(reference(SIGMA)[1][1, 1], rel=1e-3)
    assert str(solution).count("not determined") == 2


def waypoints(tf=3):
    p = ocp.Problem(tf=tf)
    x, u = p.state("x", initial=0, final=0), p.control("u")
    p.dynamics(x=u)
    p.subject_to(
        p.at([0.7, 2.0], x) == ocp.vertcat(1.4, p.parameter("second", 0.1)), name="waypoints"
    )
    return p, x, u


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("intervals", [None, 4])
def test_waypoints_make_the_costate_jump(method, intervals):
    p, x, u = waypoints()
    p.minimize(p.integral(u**2))
    solution = p.solve(method=method, intervals=intervals)
    assert solution.success
    assert solution.objective == pytest.approx(4 * 0.7 + 1.3 + 0.01, rel=1e-6)
    assert solution.costate("x", [0.69, 0.71, 2.01]) == pytest.approx([-4, 2, 0.2], abs=1e-5)
    assert solution.multiplier("waypoints") == pytest.approx([-6, 1.8], abs=1e-5)
    assert solution(p.at([0.35, 2], [x, 2 * x])) == pytest.approx(
        np.array([[0.7, 1.4], [0.1, 0.2]])
    )
    assert solution.sensitivity("second").objective == pytest.approx(-1.8, abs=1e-5)
    assert solution.pontryagin().largest < 1e-5


@pytest.mark.parametrize("options", [{}, {"method": "rk4", "intervals": 5}, {"solver": "sqp"}])
@pytest.mark.parametrize("guess", [None, 1, 7])
def test_waypoints_keep_their_times_when_the_end_is_free(options, guess):
    p, _, u = waypoints(ocp.free(guess=guess))
    p.minimize(p.integral(u**2 + 0.04))
    solution = p.solve(**options)
    assert solution.success
    assert solution.tf == pytest.approx(2.5, rel=1e-4)
    assert solution("x", [0.7, 2]) == pytest.approx([1.4, 0.1], abs=1e-6)


def test_least_absolute_deviations_find_the_median():
    p = ocp.Problem(tf=4)
    x = p.state("x")
    p.dynamics(x=0)
    p.minimize(sum(ocp.split(ocp.abs(p.at(TIMES[:21], x) - VALUES[:21]))))
    assert p.solve()["x"] == pytest.approx(np.median(VALUES[:21]), abs=1e-6)


def test_a_waypoint_out_of_reach_is_named():
    p, _, u = waypoints()
    p.subject_to(ocp.between(-1, u, 1))
    with pytest.warns(ocp.SolveWarning, match=r"x\(0.7\) == 1.4"):
        assert p.solve(intervals=5).status == "infeasible"


@pytest.mark.parametrize(
    ("times", "values", "sigma", "cause"),
    [
        ([1, 5], [1, 2], None, "time 5 .* outside its phase, which ends at 4"),
        ([-1, 1], [1, 2], None, "time -1 .* outside"),
        ([1, np.nan], [1, 2], None, "times .* NaN"),
        ([1, 2, 3], [1, 2], None, "differ in length"),
        ([1, 2], [1, 2], [1, 2, 3], "sigma .* differ in length"),
        (pd.date_range("2020", periods=2), [1, 2], None, "not dates"),
        (pd.Series(pd.date_range("2020", periods=2, tz="UTC")), [1, 2], None, "not dates"),
        ([1, 2], pd.Series(["1", "2"]), None, "not text"),
        ([1, 2], [1, np.inf], None, "infinity"),
        ([1, 2], [np.nan, np.nan], None, "all NaN"),
        ([1, 2], [1, 2], 0, "sigma .* positive"),
        ([1, 2], [1, 2], [1, -2], "sigma .* positive"),
        ([], [], None, "times"),
    ],
)
def test_bad_data(times, values, sigma, cause):
    p, x = cooling()
    with pytest.raises(ocp.ModelError, match=cause):
        p.misfit(x, times, values, sigma)


def test_times_are_checked_against_a_span_that_is_set_later():
    p, x = cooling(tf=None)
    p.minimize(p.misfit(x, TIMES, VALUES))
    p.tf = p.parameter("horizon", 3)
    with pytest.raises(ocp.ModelError, match="sample at 4"):
        p.solve()
    assert estimates(p.solve(parameters={"horizon": 5})) == pytest.approx(reference()[0], rel=1e-5)


def test_an_algebraic_variable_may_be_measured():
    p, x = cooling()
    z = p.algebraic("z")
    p.subject_to(z == 2 * x)
    p.minimize(p.misfit(z, TIMES, 2 * VALUES))
    solution, (best, covariance) = p.solve(), reference()
    assert solution.success
    assert estimates(solution) == pytest.approx(best, rel=1e-5)
    assert solution.covariance() == pytest.approx(covariance[:2, :2], rel=1e-4)


@pytest.mark.parametrize("guesses", [(1, 0.1, 20), (2, 0.3, 50)])
def test_a_fit_of_an_expression_stays_near_its_guess(guesses):
    """Swapping the two rates gives a second optimum, with a volume eight times too small."""
    times = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24])
    levels = 500 / 30 * 1.2 / 1.05 * (np.exp(-0.15 * times) - np.exp(-1.2 * times))
    p, names = ocp.Problem(tf=24), ["uptake", "loss", "volume"]
    uptake, loss, volume = (p.variable(a, guess=b) for a, b in zip(names, guesses, strict=True))
    gut, blood = p.state("gut", initial=500), p.state("blood", initial=0)
    p.dynamics(gut=-uptake * gut, blood=uptake * gut - loss * blood)
    p.minimize(p.misfit(blood / volume, times, levels))
    solution = p.solve()
    assert [solution[each] for each in names] == pytest.approx([1.2, 0.15, 30], rel=1e-4)
