"""The default algorithm in long runs on JAX problems: its IGD, and its time and memory beside pymoo's NSGA-II."""

import functools
from collections.abc import Iterator

import jax
import numpy as np

import jaxmoea as jm
from bench.measuring import apart, best_time, peak_gib, timed
from bench.peers import run_pymoo
from bench.report import Row
from bench.sweeps import N_SEEDS

_BUDGET = 20_000
_IN_PYMOO = ("zdt1", "zdt2", "dtlz2")


def _pymoo_seconds(problem: jm.Problem) -> float:
    run_pymoo("NSGA-II", problem, 100, 200, 0)
    return best_time(functools.partial(run_pymoo, "NSGA-II", problem, 100, _BUDGET, 0))


def in_a_sweep(suite: str) -> Row:
    """Return one row of `default_sweeps`."""
    problem = getattr(jm.problems, suite)()
    run = functools.partial(jm.sweep, problem, jm.default_algorithm(problem, _BUDGET), key=0, n_seeds=N_SEEDS)
    compile_seconds = timed(lambda: run(max_evals=200, progress=False))[0]
    seconds, runs = timed(lambda: run(max_evals=_BUDGET, progress=False))
    scores = np.asarray(jax.vmap(jm.indicators.igd, (0, None, 0))(runs.f, problem.pareto_front(1000), runs.front_mask))
    row = {"Problem": problem.name, "Median IGD": float(np.median(scores)), "Worst": float(scores.max())}
    row |= {"Compile, s": compile_seconds, "Ours, ms": 1000 * seconds / N_SEEDS}
    if suite not in _IN_PYMOO:
        return row
    theirs = 1000 * _pymoo_seconds(problem)
    return row | {"pymoo, ms": theirs, "Ratio": theirs / row["Ours, ms"]}


def default_sweeps() -> Iterator[Row]:
    """The default with 20,000 evaluations: its IGD, and its time per run in a 32-seed sweep on one core."""
    for suite in (*_IN_PYMOO, "zzj1", "zzj2", "zzj5"):
        yield apart(in_a_sweep, suite)


def in_one_run(n_var: int, max_evals: int) -> Row:
    """Return one row of `default_scale`."""
    problem = jm.problems.zdt1(n_var)
    run = functools.partial(jm.minimize, problem, jm.default_algorithm(problem, max_evals), key=0, progress=False)
    run(max_evals=200)
    seconds, peak = timed(lambda: run(max_evals=max_evals))[0], peak_gib()
    row = {"Variables": n_var, "Evaluations": max_evals, "Ours, µs each": 1e6 * seconds / max_evals, "Peak GiB": peak}
    return row | {"pymoo, µs each": 1e6 * _pymoo_seconds(problem) / _BUDGET if max_evals == _BUDGET else ""}


def default_scale() -> Iterator[Row]:
    """One compiled run of the default on ZDT1, on one core: time for an evaluation, and the process's memory."""
    for sizes in ((30, _BUDGET), (30, 10 * _BUDGET), (1000, _BUDGET)):
        yield apart(in_one_run, *sizes)
