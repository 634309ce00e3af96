"""Time and memory against population, seeds and devices."""

from collections.abc import Iterator
from typing import Any

import jaxmoea as jm
from bench.measuring import apart, best_time, peak_gib, run_python, timed
from bench.speed.peers import run_pymoo

_GENERATIONS = 10


def measure_population(suite: str, size: int, with_peer: bool) -> dict[str, Any]:
    """Time the first generations of NSGA-II, the first population included."""
    problem, budget = getattr(jm.problems, suite)(), size * _GENERATIONS

    def ours() -> jm.Result:
        return jm.minimize(problem, jm.NSGA2(size), key=0, max_evals=budget, progress=False)

    first, result = timed(ours)
    seconds, memory, front = best_time(ours), peak_gib(), problem.pareto_front(1000)
    row = {"Problem": problem.name, "Population": size, "Ours, ms a generation": 1000 * seconds / _GENERATIONS}
    row |= {"Compile, s": first - seconds, "Peak GiB": memory, "Our IGD": float(jm.indicators.igd(result.f, front))}
    if with_peer:
        run_pymoo("NSGA-II", problem, 20, 40, 0)
        theirs, f = timed(lambda: run_pymoo("NSGA-II", problem, size, budget, 0))
        row |= {"pymoo, ms": 1000 * theirs / _GENERATIONS, "Ratio": theirs / seconds}
        row["pymoo's IGD"] = float(jm.indicators.igd(f, front))
    return row


def population() -> Iterator[dict[str, Any]]:
    """NSGA-II's time per generation against its population, on one core."""
    for suite, sizes in (("zdt1", (100, 1000, 10_000, 100_000)), ("dtlz2", (100, 1000, 20_000))):
        for size in sizes:
            yield apart(measure_population, suite, size, size <= 20_000)


def measure_seeds(n_seeds: int) -> dict[str, Any]:
    """Time a sweep of NSGA-II on ZDT1, with 10,000 evaluations a run."""

    def ours(max_evals: int = 10_000) -> jm.Result:
        return jm.sweep(jm.problems.zdt1(), jm.NSGA2(), key=0, n_seeds=n_seeds, max_evals=max_evals, progress=False)

    ours(200)
    return {
        "Seeds": n_seeds,
        "ms a run": 1000 * best_time(ours, 3 if n_seeds < 100 else 1) / n_seeds,
        "Peak GiB": peak_gib(),
    }


def seeds() -> Iterator[dict[str, Any]]:
    """NSGA-II's time per run against the number of seeds, on one core, and on two devices with a core each."""
    for n_seeds, cores in ((1, 1), (4, 1), (32, 1), (256, 1), (256, 2), (10_000, 1)):
        yield {"Cores and devices": cores} | apart(measure_seeds, n_seeds, cores=cores, devices=cores)


def study() -> Iterator[dict[str, Any]]:
    """The whole process of examples/cps_table.py, with no cache, on two cores."""
    code = "import runpy; runpy.run_path('examples/cps_table.py')"
    yield {"Work": "4 problems, 2 algorithms, 30 seeds", "Seconds": timed(lambda: run_python(code, cores=2))[0]}
