"""The default algorithm in long runs on JAX problems: its IGD, and its time and memory beside pymoo's NSGA-II."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

import jaxmoea as jm
from bench.measuring import apart, peak_gib, timed
from bench.report import Row
from bench.speed.peers import run_pymoo
from bench.speed.sweeps import N_SEEDS

_BUDGET = 20_000
_IN_PYMOO = ("zdt1", "zdt2", "dtlz2")


def _between_pymoos(problem: jm.Problem, ours_fn: Callable[[], Any]) -> tuple[float, Any, float]:
    """Return our seconds and result, and the mean seconds of pymoo's three runs before and three after."""

    def theirs(seeds: range) -> float:
        return timed(lambda: [run_pymoo("NSGA-II", problem, 100, _BUDGET, seed) for seed in seeds])[0]

    run_pymoo("NSGA-II", problem, 100, 200, 0)
    before = theirs(range(3))
    return *timed(ours_fn), (before + theirs(range(3, 6))) / 6


def in_a_sweep(suite: str) -> Row:
    """Return one row of `default_sweeps`."""
    problem = getattr(jm.problems, suite)()
    run = functools.partial(jm.sweep, problem, jm.default_algorithm(problem, _BUDGET), key=0, n_seeds=N_SEEDS)
    compile_seconds = timed(lambda: run(max_evals=200, progress=False))[0]
    whole = functools.partial(run, max_evals=_BUDGET, progress=False)
    seconds, runs, theirs = _between_pymoos(problem, whole) if suite in _IN_PYMOO else (*timed(whole), None)
    scores = np.asarray(jax.vmap(jm.indicators.igd, (0, None, 0))(runs.f, problem.pareto_front(1000), runs.front_mask))
    row = {"Problem": problem.name, "Median IGD": float(np.median(scores)), "Worst": float(scores.max())}
    row |= {"Compile, s": compile_seconds, "Ours, ms": 1000 * seconds / N_SEEDS}
    return row if theirs is None else row | {"pymoo, ms": 1000 * theirs, "Ratio": theirs * N_SEEDS / seconds}


def default_sweeps() -> Iterator[Row]:
    """The default with 20,000 evaluations: its IGD, and its time per run in a 32-seed sweep on one core."""
    for suite in (*_IN_PYMOO, "zzj1", "zzj2", "zzj5"):
        yield apart(in_a_sweep, suite)


def in_one_run(n_var: int, max_evals: int) -> Row:
    """Return one row of `default_scale`."""
    problem = jm.problems.zdt1(n_var)
    run = functools.partial(jm.minimize, problem, jm.default_algorithm(problem, max_evals), key=0, progress=False)
    run(max_evals=max_evals)  # A short run has other programs than a long one.
    seconds, _, theirs = _between_pymoos(problem, lambda: run(max_evals=max_evals))
    row = {"Variables": n_var, "Evaluations": max_evals, "Ours, µs each": 1e6 * seconds / max_evals}
    return row | {"Peak GiB": peak_gib(), "pymoo, µs each": 1e6 * theirs / _BUDGET}


def default_scale() -> Iterator[Row]:
    """One run of the default on ZDT1, on one core: time for an evaluation, and the process's memory."""
    for sizes in ((30, _BUDGET), (30, 2 * _BUDGET), (30, 10 * _BUDGET), (1000, _BUDGET)):
        yield apart(in_one_run, *sizes)
