"""The exported C builds strictly, runs clean under the sanitisers, and keeps names as text."""

import math
import re
import shutil
import subprocess

import casadi as ca
import pytest

import ocp
from tests.models import regulator
from tests.ocp.compiled.models import EDGES, MESH, everything, needs_compiler, pendulum, scheduled

pytestmark = [needs_compiler, pytest.mark.skipif(not shutil.which("make"), reason="needs make")]

SANITISED = "-O0 -Werror -pedantic -fsanitize=address,undefined -fno-sanitize-recover=all"
HOSTILE = "*/\n#error injected\n/* $(error injected) \\ ??/ θ"
NAMES = ("a b", "a_b", HOSTILE, "int")
LOOP = """
#include <math.h>
#include <stdio.h>
#include "controller.h"
static ocp_controller c;
static double ticks(void) { static double now; return now++; }
static void step(double tilt, double speed) {
    c.parameters[OCP_PARAMETER_start] = tilt, c.parameters[OCP_PARAMETER_start + 1] = speed;
    const ocp_status status = ocp_step(&c);
    printf("%s %.17g\\n", ocp_status_name(status), c.plan.values[0][OCP_CONTROL_u]);
}
int main(void) {
    ocp_init(&c, &ocp_exported);
    step(0.2, 0), step(0.9, 0.9), step(NAN, 0), step(0, 2), step(-0.9, 0), step(0.1, 0);
    c.clock = ticks, c.time_limit = 2;
    step(0.4, 0);
    return OCP_SIZE_start - 2;
}
"""

BOTH = """
#include <stdio.h>
#include "one/controller.h"
#include "two/controller.h"
static one_controller a;
static two_controller b;
int main(void) {
    one_init(&a, &one_exported), two_init(&b, &two_exported);
    if (one_solve(&a) || two_solve(&b) || one_solve_from(&a, &a.plan)) return 1;
    a.shift = 0, a.parameters[ONE_PARAMETER_now] += 1e-3;
    if (one_prepare(&a) || !one_usable(one_feedback(&a)) || a.iterations != 1) return 2;
    printf("%.9g %.9g", a.plan.values[0][ONE_CONTROL_u], b.plan.gain[0][TWO_STATE_x]);
}
"""


def run(folder, flags):
    subprocess.run(["make", "-s", f"CFLAGS={flags}"], cwd=folder, check=True)
    done = subprocess.run([folder / "example"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_the_example_solves_with_the_present_parameters(tmp_path, monkeypatch):
    p = everything(NAMES, HOSTILE, HOSTILE)
    monkeypatch.setattr("discretize.codegen.functions.LONGEST", 150)  # as for a large model
    controller = p.compile(intervals=EDGES)
    p.set_parameters(speed=0.2)
    folder = controller.export(tmp_path / "new $(folder)")
    printed = run(folder, f"{SANITISED} -march=native")
    objective = re.search(r"^objective (\S+)$", printed, re.M)[1]
    assert float(objective) == pytest.approx(
        p.solve(method="rk4", intervals=EDGES).objective, rel=1e-7
    )
    assert "kept[" in (folder / "model.c").read_text()
    offsets = re.findall(r"#define OCP_STATE_(\w+) (\d+)", (folder / "model.h").read_text())
    assert ("a_b", "1") in offsets and len(dict(offsets)) == 2


def test_a_model_without_rows_builds_cleanly_when_optimised(tmp_path, no_compiler):
    with pytest.warns(match="no C compiler"):
        regulator().compile(intervals=100).export(tmp_path)
    objective = re.search(r"^objective (\S+)$", run(tmp_path, "-O2 -Werror"), re.M)[1]
    assert float(objective) == pytest.approx(math.tanh(1), rel=1e-5)


def test_a_loop_in_c_survives_each_kind_of_failure(tmp_path):
    controller = pendulum().compile(**MESH)
    (controller.export(tmp_path) / "example.c").write_text(LOOP)
    printed = run(tmp_path, f"{SANITISED} -DOCP_LANES=1")  # as on a processor without vectors
    statuses, forces = zip(*map(str.split, printed.splitlines()), strict=True)
    expected = "optimal infeasible refused bad_start evaluation_error optimal time_limit"
    assert list(statuses) == expected.split()
    plan = controller.solve({"start": [0.1, 0]})
    assert float(forces[5]) == pytest.approx(plan["u"][0], abs=1e-6)


@pytest.mark.skipif(not shutil.which("nm"), reason="needs nm")
def test_the_library_has_no_globals_and_needs_only_mathematics(tmp_path, no_compiler):
    p, a = everything(), ca.MX.sym("a")
    square = ca.Function(
        "square",
        [a],
        [a.attachAssert(a < 99, HOSTILE) ** 2],
        [HOSTILE],
        ["b"],
        {"never_inline": True},
    )
    p.subject_to(square(p["u"]) <= 9)
    with pytest.warns(match="no C compiler"):
        p.compile(intervals=5).export(tmp_path)
    flags = "CFLAGS=-O0 -Werror -fno-pie -fno-stack-protector"
    subprocess.run(["make", "-s", "library", flags], cwd=tmp_path, check=True)
    listing = subprocess.check_output(["nm", "libcontroller.a"], cwd=tmp_path, text=True)
    symbols = re.findall(r" (\w) (\S+)$", listing, re.M)
    assert [name for kind, name in symbols if kind in "bBdDC"] == []
    needed = {name for kind, name in symbols if kind == "U" and not name.startswith("ocp_")}
    mathematics = "sin cos log pow sqrt floor fmin fmax"
    assert needed <= {*mathematics.split(), "memcpy", "memset"}


@pytest.mark.filterwarnings("ignore:.*no C compiler")
def test_named_exports_share_a_program_and_unnamed_ones_do_not_link(tmp_path, no_compiler):
    def built(command):
        return subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True)

    scheduled().compile(method="radau", intervals=8).export(tmp_path / "one", name="one")
    p = ocp.Problem(steps=1)
    x, u = p.state("x", initial=1), p.control("u")
    p.next(x=x + u)
    p.minimize(p.integral(u**2) + p.final(x) ** 2)
    p.compile().export(tmp_path / "two", name="two")
    (tmp_path / "main.c").write_text(BOTH)
    made = f"make -s -C one library CFLAGS='{SANITISED}' && make -s -C two library CFLAGS=-O0"
    done = built(f"{made} && cc {SANITISED} main.c */*.a -lm && ./a.out")
    assert (done.returncode, done.stderr) == (0, "")
    exact = scheduled().solve(method="radau", intervals=8, parameters={"now": 1.001})["u"][0]
    assert list(map(float, done.stdout.split())) == pytest.approx([exact, -0.5], abs=1e-5)
    regulator().compile().export(tmp_path / "other", name="two")
    assert "two_same_export" in built("cc other/example.c two/*.a -lm").stderr


@pytest.mark.filterwarnings("ignore:.*no C compiler")
def test_an_export_replaces_only_its_own_files(tmp_path, no_compiler):
    controller = everything(("θ", "ω", "u", "gain")).compile()
    (tmp_path / "Makefile").write_text("mine")
    with pytest.raises(ocp.ModelError, match="would replace Makefile"):
        controller.export(tmp_path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]
    folder = regulator().compile().export(tmp_path / "new")
    header = (controller.export(folder) / "model.h").read_text()
    assert "OCP_STATE_theta 0" in header and "OCP_STATE_omega 1" in header
    (folder / "example.c").write_text("/* Solve once with the exported parameters, my way. */")
    with pytest.raises(ocp.ModelError, match=r"would replace example\.c"):
        controller.export(folder)
    with pytest.raises(ocp.ModelError, match="name must be"):
        controller.export(tmp_path / "other", name="a b")
