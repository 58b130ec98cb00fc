"""Solves share nothing: any thread may solve or read, and the same call gives the same bits."""

import asyncio
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import ocp
from examples.classics import CLASSICS

ENDS = np.arange(1.0, 25.0)


def mover():
    """The least energy to move a distance d is d squared."""
    p = ocp.Problem(tf=1)
    p.state("x", initial=0, final=p.parameter("d", 1))
    u = p.control("u", bounds=(None, 100))
    p.dynamics(x=u)
    p.minimize(p.integral(u**2))
    return p


@pytest.fixture
def pool():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as threads:
        yield threads
    sys.setswitchinterval(interval)


def in_a_process(script, folder):
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.parametrize("options", [{}, {"intervals": 20}, {"intervals": 120, "solver": "sqp"}])
def test_threads_on_one_problem_get_their_own_answers(pool, options):
    p = mover()

    def solve(d):
        return p.solve(parameters={"d": d}, **options)

    for d, solution in zip(ENDS, list(pool.map(solve, ENDS)), strict=True):
        assert solution.objective == pytest.approx(d**2, rel=1e-6)
        assert solution["u"].tobytes() == solve(d)["u"].tobytes()


def test_threads_read_solutions_of_one_problem(pool):
    p = mover()
    solutions = [p.solve(parameters={"d": d}, intervals=10) for d in ENDS]

    def read(s):
        slope = s.sensitivity("d")
        return s(p["u"] ** 2, 0.3), s.costate("x", 0.5), slope.objective, slope("x", 0.5), s.error

    for d, read_out in zip(
        np.repeat(ENDS, 2), pool.map(read, np.repeat(solutions, 2)), strict=True
    ):
        assert read_out == pytest.approx((d**2, -2 * d, 2 * d, 0.5, 0), rel=1e-5, abs=1e-6)


def test_threads_share_a_plain_nlp(pool):
    x = ca.SX.sym("x", 2)
    nlp = ocp.NLP.from_casadi(x, 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2, x0=[-1.2, 1])
    alone = ocp.solve_nlp(nlp).x
    assert alone == pytest.approx([1, 1])
    assert all((each.x == alone).all() for each in pool.map(ocp.solve_nlp, [nlp] * 12))


def test_asyncio_can_hand_solves_to_threads():
    p = mover()

    async def gather():
        calls = (asyncio.to_thread(p.solve, parameters={"d": d}) for d in ENDS[:6])
        return [each.objective for each in await asyncio.gather(*calls)]

    assert asyncio.run(gather()) == pytest.approx(ENDS[:6] ** 2, rel=1e-6)


def test_the_pivoting_factorisation_moves_between_threads_and_leaves_quietly(pytestconfig):
    script = """
import gc, threading
import solvers.linalg.kkt
from tests.test_threads import mover
solvers.linalg.kkt.SUPERNODAL_WORK = 0
p, kept = mover(), []
for d in (1, 2, 3):
    thread = threading.Thread(target=lambda: kept.append(p.solve(parameters={"d": d})))
    thread.start()
    thread.join()
    gc.collect()
print(*(round(each.objective, 5) for each in kept))
"""
    assert in_a_process(script, pytestconfig.rootpath).split() == ["1.0", "4.0", "9.0"]


def test_a_factorisation_may_end_on_another_thread(pytestconfig):
    script = """
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from solvers.linalg.factors import BunchKaufman, Upper
def factored():
    factors = BunchKaufman(Upper(np.array([-2.0]), np.array([0]), np.array([0, 1])))
    return factors.factor(), factors
with ThreadPoolExecutor(1) as pool:
    print(*(pool.submit(factored).result()[0] for _ in range(3)))
"""
    assert in_a_process(script, pytestconfig.rootpath).split() == ["1"] * 3


def test_the_same_call_gives_the_same_bits_whatever_came_before(pytestconfig):
    names = ("goddard", "orbit_raising")
    script = f"""
from examples.classics import CLASSICS
for name in {names}:
    print(CLASSICS[name].build().solve().objective.hex())
"""
    fresh = in_a_process(script, pytestconfig.rootpath).split()
    for name, expected in zip(names, fresh, strict=True):
        p = CLASSICS[name].build()
        p.solve(intervals=20)
        p.solve(method="rk4", intervals=30, solver="sqp")
        assert [p.solve().objective.hex() for _ in range(2)] == [expected] * 2


DASK = """distributed.Client(
    processes=False, n_workers=1, threads_per_worker=3, protocol="tcp://", host="127.0.0.1",
    dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
)"""


@pytest.mark.parametrize("executor", ["ThreadPoolExecutor(3)", DASK], ids=["threads", "dask"])
def test_studies_on_threads_are_right_and_leave_quietly(executor, pytestconfig):
    if executor is DASK:
        pytest.importorskip("distributed")
    script = f"""
{"import distributed" if executor is DASK else "from concurrent.futures import ThreadPoolExecutor"}
import ocp, solvers.linalg.kkt
from tests.test_threads import mover
solvers.linalg.kkt.SUPERNODAL_WORK = 0
p = mover()
with {executor} as executor:
    found = ocp.sweep(p, dict(d=range(1, 10)), executor=executor)
    found += ocp.multistart(p, 4, executor=executor)
print(*(round(each.sensitivity("d").objective) for each in found))
"""
    slopes = in_a_process(script, pytestconfig.rootpath).split()
    assert list(map(int, slopes)) == [*range(2, 20, 2), 2]


def test_threads_may_each_sweep_one_problem(pool):
    p = mover()
    rows = ENDS.reshape(6, 4)
    found = pool.map(lambda row: [a.objective for a in ocp.sweep(p, {"d": row})], rows)
    assert np.array(list(found)) == pytest.approx(rows**2, rel=1e-6)


def test_only_what_is_used_imports_the_large_libraries(pytestconfig):
    script = """
import sys
from tests.models import gentle_cart
str(gentle_cart().solve())
print(*{"matplotlib", "pandas", "distributed"} & set(sys.modules))
"""
    assert in_a_process(script, pytestconfig.rootpath).split() == []
