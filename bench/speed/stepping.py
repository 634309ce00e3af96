"""`Search` in a user's own `scan` and `vmap`, beside `sweep`."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxmoea as jm
from bench.gpu.counting import count
from bench.measuring import apart, least_in_turns
from bench.report import Row
from jaxmoea.compilation.placement import forms_for

_CASES: dict[str, Any] = {
    "NSGA-II on ZDT1": (jm.problems.zdt1, jm.NSGA2, 32, 25_000),
    "MOEA/D on DTLZ2": (jm.problems.dtlz2, jm.MOEAD, 16, 10_000),
    "The default on ZZJ2": (jm.problems.zzj2, lambda: None, 8, 5000),
}


def _both(name: str, max_evals: int) -> dict[str, Any]:
    problem_fn, algorithm_fn, n_seeds, planned = _CASES[name]
    problem = problem_fn()
    algorithm = algorithm_fn() or jm.default_algorithm(problem, planned)
    search = jm.Search(problem, algorithm, max_evals=max_evals)
    n_steps = (max_evals - algorithm.first_batch_size(problem.task.space)) // search.batch_size

    def run(seed: jax.Array) -> jm.Result:
        state = search.init(jax.random.fold_in(jax.random.key(0), seed))
        return search.result(jax.lax.scan(lambda state, _: (search.step(state), None), state, length=n_steps)[0])

    stepped_fn, options = jax.jit(jax.vmap(run)), {"n_seeds": n_seeds, "max_evals": max_evals, "progress": False}
    return {
        "Search": lambda key=None: stepped_fn(np.arange(n_seeds)),
        "sweep": lambda key=0: jm.sweep(problem, algorithm, key=key, **options),  # type: ignore[arg-type]
    }


def _measured(name: str) -> list[float]:
    cases, front = _both(name, _CASES[name][3]), _CASES[name][0]().pareto_front()
    igds = [float(np.median([jm.indicators.igd(run.front()[1], front) for run in fn()])) for fn in cases.values()]
    times = least_in_turns({label: lambda fn=fn: jax.block_until_ready(fn()) for label, fn in cases.items()}, 3)
    with forms_for("gpu"):
        waits = [
            count(lambda key, fn=fn: fn(key).f, jax.random.key(0)).waits.total() for fn in _both(name, 300).values()
        ]
    return [*igds, *times.values(), *map(round, waits)]


def stepping() -> Iterator[Row]:
    """Equal evaluations on one core, without compilation. The waits are those of a GPU's forms, in 300 evaluations."""
    labels = "IGD", "sweep's IGD", "Seconds", "sweep's seconds", "Waits", "sweep's waits"
    for name in _CASES:
        row = dict(zip(labels, apart(_measured, name), strict=True))
        yield {"Case": name, **row, "Ratio of times": row["Seconds"] / row["sweep's seconds"]}
