"""The costs around an expensive objective: ask and tell, a pool, a checkpoint, and the inverse model."""

import functools
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.measuring import apart, best_time, timed
from bench.speed.peers import pymoo_algorithm, pymoo_problem


def _row(work: str, ours: float, against: str, other: float) -> dict[str, Any]:
    return {"Work": work, "Ours, ms": 1000 * ours, "Against": against, "That, ms": 1000 * other, "Ratio": other / ours}


def _parabolas(x: np.ndarray, sleep: float = 0) -> tuple[float, float]:
    if sleep:
        time.sleep(sleep)
    return x @ x, (x - 1) @ (x - 1)


def measure_ask_and_tell() -> dict[str, Any]:
    """Time NSGA-II's generations on ZDT1, without the evaluations."""
    from pymoo.core.evaluator import Evaluator

    problem = pymoo_problem(jm.problems.zdt1())
    ours = jm.Optimizer(jm.NSGA2(), problem.xl, problem.xu, n_obj=2, key=0, max_evals=10**6)
    theirs = pymoo_algorithm("NSGA-II", 2, 100).setup(problem, termination=("n_eval", 10**6), seed=0)
    times = []
    for _ in range(200):
        our_ask, x = timed(ours.ask)
        their_ask, rows = timed(theirs.ask)
        our_tell = timed(functools.partial(ours.tell, x, problem.evaluate(x)))[0]
        times.append(
            (our_ask + our_tell, their_ask + timed(functools.partial(theirs.tell, Evaluator().eval(problem, rows)))[0])
        )
    mine, other = np.median(times[5:], axis=0)
    return _row("Ask and tell, population 100", mine, "pymoo", other)


def measure_pool() -> dict[str, Any]:
    """Time an objective that sleeps for 20 ms."""

    def seconds(workers: int, max_evals: int = 400) -> float:
        with ThreadPoolExecutor(workers) as pool:
            box = jm.BlackBox(functools.partial(_parabolas, sleep=0.02), [0] * 5, 1, executor=pool)
            return (
                timed(lambda: jm.minimize(box, jm.NSGA2(), key=0, max_evals=max_evals, progress=False))[0] / max_evals
            )

    seconds(16, 200)
    return _row("An evaluation of 20 ms, four workers", seconds(4), "one worker", seconds(1))


def measure_checkpoint() -> dict[str, Any]:
    """Time a free objective with its journal and snapshots."""

    def seconds(max_evals: int) -> float:
        box = jm.BlackBox(_parabolas, [0] * 10, 1)
        with tempfile.TemporaryDirectory() as folder:
            run = functools.partial(jm.minimize, key=0, checkpoint=f"{folder}/run.npz", progress=False)
            return timed(lambda: run(box, jm.NSGA2(), max_evals=max_evals))[0] / max_evals

    short, long = (min(seconds(budget) for _ in range(3)) for budget in (10_000, 100_000))
    return _row("An evaluation with a checkpoint, in 100,000", long, "in 10,000", short)


def measure_inverse() -> list[dict[str, Any]]:
    """Time a fit to 465 points of DTLZ2's front, and 3,240 queries."""
    from scipy.interpolate import RBFInterpolator

    problem = jm.problems.dtlz2(n_var=10)
    result = jm.minimize(problem, jm.MAEAGD(465), key=0, max_evals=465 * 100, progress=False)
    x, f = (v.astype(float) for v in result.front())
    queries, inverse = jm.pareto.simplex_lattice(3, 79), jm.fit_inverse(problem, result, width=5, ridge=1e-3)
    p, shape = np.asarray(inverse.project(f), float), 1 / (2**0.5 * float(inverse.network.sigma))
    scipy = best_time(lambda: RBFInterpolator(p, x, kernel="gaussian", epsilon=shape, smoothing=1e-3)(queries), 10)
    fits = {"given width and ridge": {"width": 5, "ridge": 1e-3}, "both chosen by leave-one-out": {}}
    return [
        _row(
            f"Inverse map, {name}",
            best_time(lambda o=o: jm.fit_inverse(problem, result, **o)(queries), 10),
            "SciPy",
            scipy,
        )
        for name, o in fits.items()
    ]


def overheads() -> Iterator[dict[str, Any]]:
    """Costs around an expensive objective, on one core."""
    yield from (apart(fn) for fn in (measure_ask_and_tell, measure_pool, measure_checkpoint))
    yield from apart(measure_inverse)
