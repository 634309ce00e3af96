"""The time and memory of one suggestion, on one core."""

import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

import jaxmoea as jm
from bench.fronts.ours import our_run
from bench.fronts.outside import REPORTED, outside
from bench.fronts.rivals import optuna_sampler
from bench.measuring import apart, peak_gib
from bench.report import Row

_BUDGET = 100
_SIZES = ((2, 100, False), (3, 100, False), (4, 100, False), (10, 100, False), (2, 2000, False), (2, 2000, True))


def time_both(name: str) -> Row:
    """Time whole runs of ours, the first with its compilation, and one of Optuna's GP, which has been imported."""
    problem = outside(name)
    first, *later = (our_run(problem, jm.Bayesian(), _BUDGET, seed).seconds for seed in range(4))
    optuna_sampler(problem, 12, 0, "GPSampler")
    theirs, ours = optuna_sampler(problem, _BUDGET, 0, "GPSampler").seconds, float(np.median(later))
    return {
        "Problem": name,
        "Optuna GP, s": theirs,
        "Ours, s": ours,
        "Ratio": theirs / ours,
        "With compilation, s": first,
        "Its ratio": theirs / first,
    }


def time_sampler(name: str) -> float:
    """Time a process's first study with our sampler."""
    return optuna_sampler(outside(name), _BUDGET, 0, jm.integrations.OptunaSampler).seconds


def suggestions() -> Iterator[Row]:
    """A run of 100 evaluations, one suggestion at a time."""
    for name in REPORTED:
        yield apart(time_both, name) | {"As Optuna's sampler, with compilation, s": apart(time_sampler, name)}


def time_late(n_obj: int, n_points: int, warm: bool) -> list[float]:
    """Return the median milliseconds of 20 suggestions after `n_points`, and the peak memory."""
    problem = outside(f"dtlz2 n12 m{n_obj}")
    x = np.random.default_rng(0).random((n_points, problem.n_var))
    initial = jm.Evaluated(x, problem.fn(x)[0]) if warm else None
    first = 1 if warm else n_points
    optimizer = jm.Optimizer(jm.Bayesian(), [0] * problem.n_var, 1, n_obj, max_evals=first + 21, initial=initial)
    seconds = []
    while not optimizer.done:
        x = optimizer.ask()
        f, began = problem.fn(x)[0], time.perf_counter()
        optimizer.tell(x, f)  # This makes the next suggestion.
        seconds.append(time.perf_counter() - began)
    return [1e3 * float(np.median(seconds[-21:-1])), peak_gib()]


def growth() -> Iterator[Row]:
    """One suggestion on DTLZ2 with 12 variables, by the objectives and the points so far."""
    base = None
    for n_obj, n_points, warm in _SIZES:
        milliseconds, gib = apart(time_late, n_obj, n_points, warm)
        base = base or milliseconds
        yield {
            "Objectives": n_obj,
            "Points": f"{n_points:,}" + " from initial=" * warm,
            "ms": milliseconds,
            "Over the first": milliseconds / base,
            "Peak GiB": gib,
        }


def time_crowded(n_var: int, n_obj: int, n_constraints: int) -> Row:
    """Time suggestions after 200 random points, in turns alone and beside a process that never rests."""
    rng = np.random.default_rng(0)
    centers, normals = rng.random((n_obj, n_var)), rng.normal(size=(n_var, n_constraints))
    optimizer = jm.Optimizer(jm.Bayesian(), [0] * n_var, 1, n_obj, n_constraints, max_evals=1000)

    def values(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return ((x[:, None] - centers) ** 2).sum(axis=2), np.sin((x - 0.5) @ normals) - 0.9

    def ten_suggestions() -> float:
        began = time.perf_counter()
        for _ in range(10):
            optimizer.tell(x := optimizer.ask(), *values(x))
        return 100 * (time.perf_counter() - began)

    optimizer.add(x := rng.random((200, n_var)), *values(x))
    ten_suggestions()
    alone, beside = [], []
    for _ in range(3):
        alone.append(ten_suggestions())
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
            try:
                beside.append(ten_suggestions())
            finally:
                rival.kill()
    sizes = {"Variables": n_var, "Objectives": n_obj, "Constraints": n_constraints}
    return sizes | {"Alone, ms": np.mean(alone), "Beside it, ms": np.mean(beside), "Ratio": sum(beside) / sum(alone)}


def crowded() -> Iterator[Row]:
    """The mean time of a suggestion on two cores, alone and beside a busy process."""
    for sizes in ((10, 2, 0), (10, 3, 5), (30, 8, 30)):
        yield apart(time_crowded, *sizes, cores=2)
