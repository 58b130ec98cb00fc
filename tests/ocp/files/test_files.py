import io
import json
import os
import pickle
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ocp
from tests.ocp.study_models import cart, relay

FIXTURE = Path(__file__).parent / "data" / "cart-v1.npz"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "solution.npz"


def contents(path):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("header").tobytes()), arrays


def write(path, header, arrays, writer=np.savez):
    writer(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    return path


@pytest.mark.parametrize("method", ["euler", "trapezoidal", "rk4", "hermite-simpson", "radau"])
def test_round_trip_is_exact(path, method):
    p = relay()
    sol = p.solve(method=method, **({} if method == "radau" else {"intervals": 6}))
    sol.save(path)
    ocp.load(path).save(path)
    loaded, t = pickle.loads(pickle.dumps(ocp.load(path))), np.r_[np.linspace(0, 3, 50), sol.mesh]
    for name in [
        "status",
        "message",
        "objective",
        "error",
        "iterations",
        "history",
        "seconds",
        "method",
        "t0",
        "tf",
    ]:
        assert getattr(loaded, name) == getattr(sol, name)
    for read in (
        lambda s: s.t,
        lambda s: s["q"],
        lambda s: s("q", t),
        lambda s: s("w", t[t > 2.5]),
        lambda s: s.costate("q", t),
        lambda s: s.phase("out")["u"],
        lambda s: s(p["gain"] * p["target"]),
        lambda s: np.concatenate([*s.history[0].edges, *s.history[0].errors]),
    ):
        assert np.array_equal(read(loaded), read(sol))
    again = [p.solve(guess=each, method=method, intervals=6) for each in (sol, loaded)]
    assert again[0].objective == again[1].objective
    assert again[0].iterations == again[1].iterations


def test_version_1_still_opens():
    sol, t = ocp.load(FIXTURE), np.linspace(0, 1, 9)
    assert (sol.status, sol.objective, sol["distance"]) == ("optimal", pytest.approx(12), 1)
    assert sol("u", t) == pytest.approx(6 - 12 * t, abs=1e-6)
    assert sol.costate("v", t) == pytest.approx(24 * t - 12, abs=1e-5)
    assert cart().solve(guess=sol, parameters={"distance": 2}).objective == pytest.approx(48)
    with pytest.raises(ocp.ModelError, match="needs the model"):
        sol.sensitivity("distance")


def test_a_loaded_solution_prints_and_plots(tmp_path):
    sol = ocp.load(FIXTURE)
    assert "optimal" in str(sol)
    assert "optimal" in sol._repr_html_()
    assert any(axes.lines for axes in sol.plot().axes)
    assert any(axes.lines for axes in sol.plot_costates().axes)


def test_a_failed_solve_with_nan_and_odd_names(path):
    p = ocp.Problem("a\n\udc80", tf=1)
    x = p.state('../θ, "x"', initial=-1)
    p.dynamics({'../θ, "x"': ocp.log(-(x**2) - 1)})
    p.minimize(p.integral(ocp.sqrt(-(x**2) - 1)))
    with pytest.warns(ocp.SolveWarning):
        sol = p.solve(intervals=2)
    sol.save(path)
    loaded = ocp.load(path)
    assert (loaded.status, loaded.message) == (sol.status, sol.message)
    assert np.isnan(loaded.objective)
    assert np.array_equal(loaded['../θ, "x"'], sol['../θ, "x"'])


def test_a_problem_without_states(path):
    p = ocp.Problem(tf=1)
    p.minimize(p.integral((p.control("u") - p.t) ** 2))
    p.solve().save(path)
    assert ocp.load(path)("u", 0.3) == pytest.approx(0.3)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("method", ["save", "to_csv"])
def test_a_failed_write_keeps_the_old_file(path, monkeypatch, step, error, method):
    def fail(*arguments):
        raise error

    path.write_bytes(b"old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(error)):
        getattr(ocp.load(FIXTURE), method)(path)
    assert path.read_bytes() == b"old"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs modes and links")
def test_saving_keeps_the_name_the_mode_and_a_link(tmp_path):
    target, link = tmp_path / "run.1", tmp_path / "latest"
    target.touch(0o600)
    link.symlink_to(target)
    ocp.load(FIXTURE).save(link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert ocp.load(target).success
    with pytest.raises(FileNotFoundError, match=r"nowhere.a\.npz"):
        ocp.load(FIXTURE).save(tmp_path / "nowhere" / "a.npz")


def test_files_rewritten_by_numpy_load(path):
    header, arrays = contents(FIXTURE)
    arrays = {name: np.asfortranarray(each.astype(">f8")) for name, each in arrays.items()}
    loaded = ocp.load(write(path, header | {"later": 1}, arrays, np.savez_compressed))
    assert loaded("x", 0.3) == ocp.load(FIXTURE)("x", 0.3)


def test_foreign_newer_and_missing_files(path):
    def refused(text):
        with pytest.raises(ocp.ModelError, match=text) as caught:
            ocp.load(path)
        assert str(path) in str(caught.value)

    header, arrays = contents(FIXTURE)
    refused("Cannot read")
    for data, text in [
        (b"", "is empty"),
        (b"t,x\n0,1\n", "not a solution"),
        (pickle.dumps({}), "not a solution"),
        (FIXTURE.read_bytes()[:-50], "damaged"),
    ]:
        path.write_bytes(data)
        refused(text)
    np.savez(path, x=np.ones(3))
    refused("not a solution")
    write(path, header | {"version": 4}, {})
    refused("version 4.*Upgrade")
    for name, change, text in [
        ("phase0/values", lambda a: a.astype(object), "has the type"),
        ("phase0/values", lambda a: a[1:], "has the shape"),
        ("phase0/values", lambda a: a * np.nan, "NaN"),
        ("phase0/values", lambda a: a + 1, "misses its values"),
        ("phase0/values", lambda a: a + np.array([0, 0, 1]), "misses its values"),
        ("phase0/edges", lambda a: a[::-1], "does not rise"),
        ("phase0/nodes", lambda a: np.linspace(0, 1, a.size), "not those of the method"),
        ("phase0/bounds", lambda a: a[::-1], "no room"),
    ]:
        write(path, header, arrays | {name: change(arrays[name])})
        refused(text)


def test_absurd_sizes_are_refused_unread(path):
    header, arrays = contents(FIXTURE)
    del arrays["phase0/edges"]
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        claim, {"descr": "<f8", "fortran_order": False, "shape": (10**15,)}
    )
    with zipfile.ZipFile(write(path, header, arrays), "a") as archive:
        archive.writestr("phase0/edges.npy", claim.getvalue())
    with pytest.raises(ocp.ModelError, match="length that its shape needs"):
        ocp.load(path)
    with zipfile.ZipFile(write(path, header, arrays), "a") as archive:
        archive.writestr("phase0/edges.npy", b"")
        archive.getinfo("phase0/edges.npy").file_size = 2**31 - 1
    with pytest.raises(ocp.ModelError, match="beyond the limit"):
        ocp.load(path)


def loads_and_works(path):
    """False if our own error refuses the file. Any other error fails the test."""
    try:
        sol = ocp.load(path)
    except ocp.ModelError as error:
        assert "\n" not in str(error)
        return False
    for phase in sol.phases.values():
        for q in next(iter(phase._sampler.tracks.values())).quantities:
            assert len(phase(q.name, phase.mesh)) == len(phase.mesh)
            if q.kind == "state":
                assert len(phase.costate(q.name)) == len(phase.t)
    sol.to_csv(path.with_suffix(".csv"))
    sol.save(path)
    assert ocp.load(path).status == sol.status
    return True


def test_mutated_bytes(path):
    random, original, outcomes = np.random.default_rng(0), FIXTURE.read_bytes(), []
    for _ in range(200):
        data, at = bytearray(original), random.integers(len(original))
        data[at : at + random.choice([1, 1, 1, 4, 300])] = random.bytes(random.choice([1, 1, 1, 4]))
        path.write_bytes(data)
        outcomes.append(loads_and_works(path))
    assert 0 < sum(outcomes) < len(outcomes) / 2


def slots(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        yield tree, key
        if isinstance(value, (dict, list)):
            yield from slots(value)


def test_mutated_contents(path):
    p = relay()
    p.solve(intervals=2).save(path)
    saved, random, outcomes = contents(path), np.random.default_rng(1), []
    junk = [None, True, -1, 0, 3, 10**400, 1e308, 2.5, "", "nan", "q", "state", "euler", [], {}]
    changes = [
        lambda a: a[1:],
        lambda a: a[..., :-1],
        lambda a: a[:0],
        lambda a: a[None],
        lambda a: -a,
        lambda a: a.astype("f4"),
        *(lambda a, b=b: np.where(random.random(a.shape) < 0.3, b, a) for b in (0, np.nan, 1e300)),
    ]
    for _ in range(200):
        header, arrays = json.loads(json.dumps(saved[0])), dict(saved[1])
        if random.random() < 0.5:
            places = list(slots(header))
            tree, key = places[random.integers(len(places))]
            tree[key] = junk[random.integers(len(junk))]
        else:
            name = random.choice(list(arrays))
            arrays[name] = changes[random.integers(len(changes))](arrays[name])
        outcomes.append(loads_and_works(write(path, header, arrays)))
        if outcomes[-1]:
            with warnings.catch_warnings(action="ignore", category=ocp.SolveWarning):
                try:
                    p.solve(guess=ocp.load(path), intervals=2, max_iterations=1)
                except ocp.ModelError as error:
                    assert "guess" in str(error)
    assert 0 < sum(outcomes) < len(outcomes) / 2
