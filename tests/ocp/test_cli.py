import io
import os
import subprocess
import sys
import sysconfig

import pytest

from ocp.cli import main
from tests.solvers.nl_files import SAMPLE, binary, header, lines, unconstrained


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.delenv("ocp_options", raising=False)
    path = tmp_path / "plant.v2.nl"
    path.write_text(SAMPLE)
    return path


def test_summary_uses_names(model, capsys):
    model.with_suffix(".col").write_text("flow\nheat\nwaste\n")
    assert main([str(model), "--tol", "1e-9"]) == 0
    rows = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines() if " " in line)
    assert rows["status"] == "optimal."
    assert [float(rows[key]) for key in ("objective", "flow", "heat")] == pytest.approx(
        [6, 2, 0], abs=1e-6
    )
    assert not model.with_suffix(".sol").exists()


@pytest.mark.parametrize(
    ("text", "words", "code", "number"),
    [
        (SAMPLE, [], 0, 0),
        (unconstrained("o43 o1 v0 n1", 1), [], 1, 501),
        (header(1, 1) + lines("C0, o5, v0, n2, O0 0, v0, x1, 0 1, r, 1 -1, b, 3"), [], 3, 200),
        (unconstrained("o16 o5 o1 v0 n1 n2", 1), [], 4, 300),
        (SAMPLE, ["max_iterations=1"], 5, 400),
        (SAMPLE, ["--time-limit", "0"], 5, 401),
    ],
    ids=["optimal", "undefined", "infeasible", "unbounded", "iterations", "time"],
)
def test_exit_codes_and_result_numbers(model, text, words, code, number):
    model.write_text(text)
    assert main([str(model), *words]) == code
    assert main([str(model), "-AMPL", *words]) == 0
    assert model.with_suffix(".sol").read_text().endswith(f"objno 0 {number}\n")


def test_ampl_passes_a_stub_and_a_binary_file(model):
    model.write_bytes(binary(SAMPLE))
    assert main([str(model.with_suffix("")), "-AMPL"]) == 0
    message, blank, options, *numbers, _ = model.with_suffix(".sol").read_text().splitlines()
    assert ("optimal" in message, blank, options) == (True, "", "Options")
    # At a = 2 the objective rises by 2 for each unit added to the bound on a + c.
    expected = [3, 1, 1, 0, 2, 2, 3, 3, 0, 2, 2, 0, 0]
    assert [float(number) for number in numbers] == pytest.approx(expected, abs=1e-6)


def test_command_line_overrides_environment(model, monkeypatch):
    monkeypatch.setenv("ocp_options", "tol = 1e-6 max_iter 1 verbose=0")
    assert main([str(model)]) == 5
    assert main([str(model), "max_iterations=1e2"]) == 0
    assert main([str(model), "--max-iterations", "1", "max_iterations=100"]) == 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["toll=1"], "Did you mean 'tol'"),
        (["linear_solver=ma27"], "Unknown option 'linear_solver'. Run 'ocp -='"),
        (["wantsol=16"], "wantsol must be from 0 to 15"),
        (["tol=small"], "tol must be a number"),
        (["tol"], "tol must be a number"),
        (["tol=-1"], "tol must be a positive number"),
        (["max_iter=1.5"], "must be a whole number"),
        (["algorithm=simplex"], "Unknown solver 'simplex'"),
        (["--sol", "plant.v2.nl"], "would overwrite the model"),
        (["--sol", "nowhere/out.sol"], "Cannot write"),
    ],
)
def test_bad_options(model, capsys, monkeypatch, words, message):
    monkeypatch.chdir(model.parent)
    assert main([str(model), *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert model.read_text() == SAMPLE


def test_bad_file_writes_no_solution(model, capsys):
    model.write_text(SAMPLE[:-2])
    assert main([str(model), "-AMPL"]) == 2
    assert "truncated" in capsys.readouterr().err
    assert not model.with_suffix(".sol").exists()


@pytest.mark.parametrize(("flag", "text"), [("-=", "\n  wantsol "), ("-?", "exit codes")])
def test_ampls_flags_for_help(flag, text, capsys):
    with pytest.raises(SystemExit) as stop:
        main([flag])
    assert stop.value.code == 0
    assert text in capsys.readouterr().out


@pytest.mark.parametrize(
    ("word", "written", "headings"),
    [
        ("-s", True, {"status", "solution"}),
        ("wantsol=4", False, {"status", "solution", "duals"}),
        ("wantsol=9", True, set()),
        ("wantsol=10", False, {"solution"}),
    ],
)
def test_what_is_reported_without_ampl(model, capsys, word, written, headings):
    model.with_suffix(".row").write_text("power\nmix\n")
    assert main([str(model), word]) == 0
    rows = {a[0]: a[1:] for a in map(str.split, capsys.readouterr().out.splitlines()) if a}
    assert model.with_suffix(".sol").exists() == written
    assert rows.keys() & {"status", "solution", "duals"} == headings
    if "duals" in headings:
        assert float(rows["mix"][0]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("words", "code", "logged"),
    [
        ("outlev=1", 0, True),
        ("outlev=0 max_wall_time=1e20", 0, False),
        ("print_level=5", 0, True),
        ("print_level=0 max_cpu_time=0 max_wall_time=100", 5, False),
        ("max_wall_time=0", 5, False),
    ],
)
def test_the_keys_of_other_solvers(model, capsys, words, code, logged):
    assert main([str(model), "wantsol=8", *words.split()]) == code
    assert bool(capsys.readouterr().out) == logged


def test_a_console_that_lacks_a_letter_still_gets_the_answer(model, monkeypatch):
    model.with_suffix(".col").write_text("θ\nGröße\nc\n", "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(console := io.BytesIO(), "cp1252"))
    assert main([str(model)]) == 0
    *_, first, second, _ = map(str.split, console.getvalue().decode("cp1252").splitlines())
    assert (first[0], float(first[1]), second[0]) == ("\\u03b8", pytest.approx(2), "Größe")


def test_help_from_the_module():
    run = subprocess.run([sys.executable, "-m", "ocp", "--help"], capture_output=True, text=True)
    assert run.returncode == 0
    assert "exit codes" in run.stdout


@pytest.fixture
def pyo(monkeypatch):
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    return pytest.importorskip("pyomo.environ")


@pytest.mark.parametrize("sign", [1, -1], ids=["minimise", "maximise"])
def test_pyomo_gets_values_and_duals(pyo, sign):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1, 2], initialize=3.0)
    m.square = pyo.Expression(expr=m.x[0] ** 2)
    bowl = pyo.Expr_if(m.x[1] >= 0, m.x[1] ** 2, pyo.sqrt(-m.x[1]))
    m.cost = pyo.Objective(expr=sign * (m.square + bowl - m.x[2]), sense=sign)
    m.floor = pyo.Constraint(expr=m.square * m.x[0] >= 8)
    m.fixed = pyo.Constraint(expr=m.x[1] == 1.5)
    m.band = pyo.Constraint(expr=(1, m.x[2] ** 2, 16))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.dual[m.fixed] = sign * 2.0
    results = pyo.SolverFactory("asl:ocp").solve(
        m, options={"algorithm": "ipm", "tol": 1e-9}, symbolic_solver_labels=True
    )
    assert pyo.check_optimal_termination(results)
    assert [m.x[i].value for i in m.x] == pytest.approx([2, 1.5, 4])
    # The optimal cost is floor^(2/3) + fixed^2 - band^(1/2), and the duals are its slopes.
    duals = [sign * m.dual[row] for row in (m.floor, m.fixed, m.band)]
    assert duals == pytest.approx([1 / 3, 3, -1 / 8])


def test_pyomo_sees_the_version_and_a_failure(pyo):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1.0)
    m.cost = pyo.Objective(expr=m.x)
    m.never = pyo.Constraint(expr=m.x**2 <= -1)
    solver = pyo.SolverFactory("asl:ocp")
    assert solver.available() and solver.version() is not None
    results = solver.solve(m, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
