"""What runs would cost on a GPU, found without one. Only `kernels` needs JAX's CUDA plugin and a CUDA toolkit."""

import os
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxmoea as jm
from bench import report
from bench.gpu.counting import count
from bench.gpu.outline import compile_for_h100, outline
from bench.gpu.setups import ALGORITHMS, FOR_LARGE_POPULATIONS, PROBLEMS
from bench.measuring import side_by_side
from bench.report import Row
from jaxmoea.compiled.chunks import sizes_of_a_run
from jaxmoea.run.options import Options
from jaxmoea.run.plan import make_setup

_GENERATIONS = 8
_SUITES = ("ZDT1", "DTLZ2, 4 variables")
_LARGE = [(name, 2048) for name in FOR_LARGE_POPULATIONS] + [(name, 32_768) for name in FOR_LARGE_POPULATIONS[:3]]


def count_waits(case: tuple[str, str, int]) -> Row:
    """Return one row of `waits`."""
    name, suite, size = case
    problem, algorithm, budget = PROBLEMS[suite](), ALGORITHMS[name](size), size * (_GENERATIONS + 1)
    counts = count(lambda seed: jm.minimize(problem, algorithm, key=seed, max_evals=budget).f, np.uint32(0))
    figures = {"Waits": counts.waits.total() / _GENERATIONS, "Turns": counts.turns.total() / _GENERATIONS}
    return {"Algorithm": name, "Problem": suite, "Population": size, **figures}


def waits() -> Iterator[Row]:
    """Means over the first 8 generations, each of as many evaluations as members. A run's start and end count too."""
    others = [(name, 100) for name in ("SPEA2", "AM-MEDA", "FastPGA", "SMS-EMOA", "MOEA/D")] + [("Bayesian", 10)]
    yield from side_by_side(count_waits, [(name, suite, size) for name, size in _LARGE + others for suite in _SUITES])


def count_the_default(case: tuple[str, int]) -> Row:
    """Return one row of `default_waits`."""
    problem, budget = PROBLEMS[case[0]](), case[1]
    counts = count(lambda seed: jm.minimize(problem, key=seed, max_evals=budget).f, np.uint32(0))
    figures = {"Waits": 100 * counts.waits.total() / budget, "Turns": 100 * counts.turns.total() / budget}
    return {"Problem": case[0], "Evaluations": budget, **figures}


def default_waits() -> Iterator[Row]:
    """Whole runs of the default, for each 100 evaluations: with its plain host, with scouts, and with a twin too."""
    cases = ("ZDT1", 4000), ("ZDT1, 6 variables", 10_000), ("DTLZ2, 4 variables", 7000), ("MW2", 4000)
    yield from side_by_side(count_the_default, cases)


def count_a_wide_round(suite: str) -> Row:
    """Return one row of `wide_waits`."""
    problem, options = PROBLEMS[suite](), {"max_evals": 1024 * (_GENERATIONS + 1), "batch_size": 1024}
    counts = count(lambda seed: jm.minimize(problem, key=seed, **options).f, np.uint32(0))
    return {
        "Problem": suite,
        "Waits": counts.waits.total() / _GENERATIONS,
        "Turns": counts.turns.total() / _GENERATIONS,
    }


def wide_waits() -> Iterator[Row]:
    """The default with rounds of 1,024: means over the first 8. With 10,000 variables it is `FrontES`."""
    yield from side_by_side(count_a_wide_round, ("ZDT1", "DTLZ2, 4 variables", "MW2", "ZDT1, 10,000 variables"))


def compile_one(case: tuple[str, str, int, int, int]) -> Row:
    """Return one row of `kernels`."""
    name, suite, size, n_seeds, budget = case
    problem, algorithm = PROBLEMS[suite](), ALGORITHMS[name](size)

    def run(seed: jax.Array) -> Any:
        return jm.minimize(problem, algorithm, key=seed, max_evals=budget)

    seeds = np.arange(n_seeds, dtype=np.uint32)
    compiled = compile_for_h100(jax.vmap(run), seeds) if n_seeds > 1 else compile_for_h100(run, seeds[0])
    loop, memory = outline(compiled).main_loop, compiled.memory_analysis()
    setup = make_setup(problem.task, Options(algorithm=algorithm, max_evals=budget))
    return {
        **{"Algorithm": name if algorithm else f"Default, {budget:,} evaluations", "Problem": suite},
        **{"Population": size, "Seeds": n_seeds, "Kernels": loop.kernels, "Branches": loop.branches},
        "MiB": (memory.temp_size_in_bytes + memory.output_size_in_bytes) / 2**20,
        "Bound, MiB": n_seeds * sizes_of_a_run(problem, setup, "gpu")[1] / 2**20,
    }


def kernels() -> Iterator[Row]:
    """Whole runs compiled for an H100: the loop's kernels, with each inner loop once; and memory, beside our bound."""
    cases = [("NSGA-II", "ZDT1", 100, 1024, 25_000), ("SPEA2", "ZDT1", 1000, 64, 25_000)]
    cases += [(name, suite, size, 1, 9 * size) for name, size in _LARGE for suite in _SUITES[size == 2048 :]]
    cases += [
        (name, _SUITES[1], 100, 32, 1000) for name in ALGORITHMS if name not in (*FOR_LARGE_POPULATIONS, "Default")
    ]
    cases += [("Default", "ZDT1, 6 variables", 100, 32, budget) for budget in (100, 1000, 10_000)]
    yield from side_by_side(compile_one, cases)


if __name__ == "__main__":
    from bench.gpu import census  # Other processes find its functions by this name.

    os.environ["JAX_PLATFORMS"] = "cpu"
    report.main(__doc__, (census.waits, census.default_waits, census.wide_waits, census.kernels), {})
