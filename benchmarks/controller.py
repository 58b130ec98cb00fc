"""The compiled controller beside IPOPT and Fatrop, both compiled too. Use an idle machine.

    python -m benchmarks.controller [PART ...]

The parts are cold, warm, feedback, stiff and agreement; by default all. All need a C compiler.
Every solver has a tolerance of 1e-8, and must reach the same objective. Our times include Python's
conversions, and the peers' do not.
"""

import os
import sys
import tempfile
from collections import Counter, defaultdict
from functools import partial
from time import perf_counter

import casadi as ca
import numpy as np

import ocp
from benchmarks.peers import Peer
from benchmarks.random_problems import case, compare
from benchmarks.speed_models import BALANCE, CART_POLE, QUADROTOR, STATION, Transfer, hanging_chain
from benchmarks.timing import heading, race, row
from examples import stiff_reactor

MODELS = {"cart-pole": CART_POLE, "quadrotor": QUADROTOR}
PEERS = ("ipopt", "fatrop")
MESHES = 100, 1000
ALONE = {"max_iterations": 1000}  # with a limit, the Python solver never helps
STEPS, TURN = 1000, 50  # of a closed loop; the solvers take turns, each with its caches warm
NOISE = 0.005
KICK, KICK_EVERY = 2.0, 50  # rad/s, enough to saturate the force; and steps


def _timed(run):
    began = perf_counter()
    result = run()
    return perf_counter() - began, result


def _compile(model: Transfer, intervals: int) -> ocp.Controller:
    controller = model.problem().compile(method="rk4", intervals=intervals)
    if not controller.compiled:
        sys.exit("This benchmark needs a C compiler.")
    return controller


def _check(plan: ocp.Solution, objective: float) -> None:
    if not plan.success or not np.isclose(objective, plan.objective, 1e-6, 1e-8):
        raise RuntimeError(f"The answers differ: {plan!r} against {objective}.")


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:.3g}"


def cold() -> None:
    columns = "Problem", "Intervals", "IPOPT", "Fatrop", "ocp"
    heading("A solve from the declared guess, in milliseconds:", *columns, "Ratio")
    builds = []
    for name, model in MODELS.items():
        for n in MESHES:
            built = [_timed(partial(Peer, model, n, each, compiled=True)) for each in PEERS]
            built += [_timed(partial(_compile, model, n)) for _ in range(2)]
            builds.append((name, n, *(f"{seconds:.2f}" for seconds, _ in built)))
            runs = [peer.call for _, peer in built[:2]]
            *others, (time, plan) = race(*runs, partial(built[2][1].solve, **ALONE), rounds=10)
            for _, peer in built[:2]:
                _check(plan, peer.objective())
            times = [each for each, _ in others]
            row(name, n, *map(_ms, times), _ms(time), f"{min(times) / time:.1f}")
    heading("From symbols to a compiled solver, in seconds:", *columns, "ocp, cached")
    for cells in builds:
        row(*cells)


def _closed_loop(controller: ocp.Controller, peers: list[Peer], pushes: np.ndarray) -> np.ndarray:
    """The seconds of each step, for each peer and then for us.

    Ours include reading the control. The peers' are the bare call, with its arguments ready.
    """
    plan = controller.solve()
    for peer in peers:
        peer.call()
    times = np.zeros((len(peers) + 1, len(pushes)))
    for turn in np.arange(len(pushes)).reshape(-1, TURN):
        states, plans = [], []
        for step in turn:
            states.append(plan["x"][1] + pushes[step])
            began = perf_counter()
            plan = controller.step({"start": states[-1]}, **ALONE)
            plan["u"][0]
            times[-1, step] = perf_counter() - began
            plans.append(plan)
        for i, peer in enumerate(peers):
            for step, state, ours in zip(turn, states, plans, strict=True):
                peer.shift(state)
                times[i, step], _ = _timed(peer.call)
                _check(ours, peer.objective())
    return times


def warm(intervals: int = 50) -> None:
    """All follow one closed loop, in which each sample disturbs the state."""
    controller = _compile(BALANCE, intervals)
    peers = [Peer(BALANCE, intervals, each, compiled=True, warm=True) for each in PEERS]
    noise = np.random.default_rng(0).normal(0, NOISE, (STEPS, 4))
    kicks = np.zeros_like(noise)
    kicks[KICK_EVERY // 2 :: KICK_EVERY, 3] = KICK * (-1) ** np.arange(STEPS // KICK_EVERY)
    columns = "Disturbance", "Percentile", "IPOPT", "Fatrop", "ocp", "Ratio"
    heading(f"A warm step of the cart-pole at {intervals} intervals, in milliseconds:", *columns)
    for label, pushes in (("noise", noise), ("noise and kicks", noise + kicks)):
        times = _closed_loop(controller, peers, pushes)
        for share in (50, 99):
            *others, ours = np.percentile(times, share, axis=1)
            row(label, share, *map(_ms, others), _ms(ours), f"{min(others) / ours:.1f}")


def _disturbed(model: Transfer, controller: ocp.Controller, pushes: np.ndarray, split: bool):
    """The seconds from each measurement to its control, and the cost of the whole loop."""
    plan, times, cost = controller.solve(**ALONE), [], 0.0
    x, u = ca.SX.sym("x", model.start.size), ca.SX.sym("u", model.controls)
    running, slope, mean = ca.Function("cost", [x, u], [model.cost(x, u)]), 0, 0
    state, control, h = model.start, plan["u"][0], plan.t[1]
    for advance, weight in ((0, 1), (0.5, 2), (0.5, 2), (1, 1)):
        slope = model.rates(x + advance * h * slope, u)
        mean += weight / 6 * slope
    plant = ca.Function("plant", [x, u], [x + h * mean])
    for push in pushes:
        cost += h * float(running(state, control))
        state = plant(state, control).full().ravel() + push
        if split:
            controller.prepare()
        began = perf_counter()
        control = (controller.feedback if split else controller.step)({"start": state})["u"][0]
        times.append(perf_counter() - began)
    return np.array(times), cost


def feedback(steps: int = 300) -> None:
    columns = "Model", "States", "Cold solve", "Step", "Feedback", "Its 99th percentile"
    heading(
        "A converged step, and feedback, in milliseconds:",
        *columns,
        "Feedback / step",
        "Cost of the loop",
    )
    for name, model, intervals, noise, kicked in (
        ("cart-pole", BALANCE, 50, NOISE, 3),
        ("quadrotor", STATION, 50, NOISE, 3),
        ("chain", hanging_chain(), 40, 0.002, 25),
    ):
        controller = _compile(model, intervals)
        pushes = np.random.default_rng(0).normal(0, noise, (steps, model.start.size))
        pushes[KICK_EVERY // 2 :: KICK_EVERY, kicked] += KICK * (-1) ** np.arange(
            steps // KICK_EVERY
        )
        (whole, best), (quick, cost) = (_disturbed(model, controller, pushes, a) for a in (0, 1))
        ((first, _),) = race(partial(controller.solve, **ALONE))
        times = first, np.median(whole), *np.percentile(quick, [50, 99])
        shares = f"{times[2] / times[1]:.2f}", f"{cost / best - 1:+.2%}"
        row(name, model.start.size, *map(_ms, times), *shares)


def stiff() -> None:
    """Both follow the start-up of the example's reactor, each from its own last plan."""
    p = stiff_reactor.controller()
    controller, mesh = p.compile(method="radau"), {"intervals": stiff_reactor.HORIZON}
    plan, solution, times = controller.solve(), p.solve(**mesh), []
    for _ in range(TURN):
        given = {"now": plan["x"][1], "last": plan["coolant"][0]}
        guess = solution.shift(stiff_reactor.SAMPLE)
        theirs, solution = _timed(partial(p.solve, parameters=given, guess=guess, **mesh))
        ours, plan = _timed(partial(controller.step, given, **ALONE))
        # At its default tolerance, solve leaves more of its barrier in the objective.
        _check(plan, p.solve(parameters=given, guess=solution, tol=1e-11, **mesh).objective)
        times.append((theirs, ours))
    heading(
        "A warm step of the stiff reactor by Radau, in milliseconds:", "solve", "Compiled", "Ratio"
    )
    theirs, ours = np.median(times, axis=0)
    row(_ms(theirs), _ms(ours), f"{theirs / ours:.0f}")


def agreement(count: int = 400) -> None:
    verdicts = defaultdict(Counter)
    for each in map(case, range(count)):
        verdicts["{method}, {intervals}".format(**each.mesh) + f" x {each.substeps}"][
            compare(each)
        ] += 1
    verdicts["all"] = sum(verdicts.values(), Counter())
    kinds = "agrees", "both fail", "reports a failure", "another local optimum", "wrong"
    heading(f"The compiled solver alone against solve, on {count} problems:", "Mesh", *kinds)
    for name, counts in verdicts.items():
        row(name, *(counts[each] for each in kinds))


PARTS = {each.__name__: each for each in (cold, warm, feedback, stiff, agreement)}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(PARTS):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as empty:
        os.environ["OCP_CACHE"] = empty
        for peer in PEERS:  # each loads its libraries outside the timing
            Peer(CART_POLE, 10, peer).call()
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
