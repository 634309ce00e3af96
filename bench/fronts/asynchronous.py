"""What a front loses when designs are made while others are still under way."""

import heapq
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.measures import LEAST_GAP, gap, geometric_mean, mean_row
from bench.fronts.outside import outside
from bench.measuring import side_by_side
from bench.report import Row

_PROBLEMS = ("RE37", "carside", "mw3 n15", "coco f18 n10 i2", "coco f28 n20 i2", "wfg8 n14 m3")
_CASES = {
    "NSGA2": (jm.NSGA2(), 4000),
    "SMSEMOA": (jm.SMSEMOA(), 4000),
    "Default": (None, 4000),
}
_WORKERS, _SEEDS = (4, 64), 8


def returned_gap(name: str, algorithm: Any, max_evals: int, workers: int | None, seed: int, **options: Any) -> float:
    """Return the gap of a run on a simulated clock. As in a real one, one design more than `workers` may be waiting."""
    problem, rng = outside(name), np.random.default_rng(seed)
    sizes = problem.lower, problem.upper, problem.n_obj, problem.n_constraints
    optimizer = jm.Optimizer(algorithm, *sizes, key=seed, max_evals=max_evals, **options)
    if workers is None:
        while not optimizer.done:
            optimizer.tell(x := optimizer.ask(), *problem.fn(x))
    else:
        ready, now, running = optimizer.ask(workers + 1).tolist(), 0.0, []
        while ready or running:
            while ready and len(running) < workers:
                heapq.heappush(running, (now + rng.uniform(1, 10), ready.pop(0)))
            now, design = heapq.heappop(running)
            optimizer.tell(x := np.array([design]), *problem.fn(x))
            ready += optimizer.ask(1).tolist()
    result = optimizer.result()
    return max(gap(name, result.f[result.front_mask]), LEAST_GAP)


def log_gaps(item: tuple[str, str]) -> list[list[float]]:
    """Return a case's logarithms of gaps on one problem, by seed: in lockstep, and with each number of workers."""
    runs = [[returned_gap(item[1], *_CASES[item[0]], n, seed) for n in (None, *_WORKERS)] for seed in range(_SEEDS)]
    return np.log(runs).tolist()


def asynchronous() -> Iterator[Row]:
    """The gap with busy workers, over that in lockstep: the geometric mean over problems and seeds, ± its error."""
    for case, (_, max_evals) in _CASES.items():
        found = np.array(list(side_by_side(log_gaps, [(case, name) for name in _PROBLEMS])))
        change = found[..., 1:] - found[..., :1]
        mean, error = change.mean(axis=(0, 1)), np.sqrt(change.var(axis=1, ddof=1).mean(axis=0) / change[..., 0].size)
        cells = {
            f"{n} workers": f"{np.exp(m):.2f} ± {np.exp(m) * e:.2f}"
            for n, m, e in zip(_WORKERS, mean, error, strict=True)
        }
        yield {"Algorithm": case, "Evaluations": max_evals, **cells}


def small_gaps(name: str) -> Row:
    """Return one row of `many_workers`."""
    alone = geometric_mean(returned_gap(name, None, 400, None, seed) for seed in range(4))
    busy = geometric_mean(returned_gap(name, None, 400, 64, seed, batch_size=64) for seed in range(4))
    return {"Problem": name, "One at a time": alone, "64 workers": busy, "Ratio": busy / alone}


def many_workers() -> Iterator[Row]:
    """The default's gap after 400 evaluations, where it knows of its workers: geometric means of four seeds."""
    rows = list(side_by_side(small_gaps, _PROBLEMS))
    yield from (*rows, mean_row(rows))
