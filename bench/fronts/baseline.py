"""Our NSGA-II beside pymoo's, on constrained designs and on a front in pieces."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from scipy import stats

import jaxmoea as jm
from bench.fronts import kinds
from bench.fronts.measures import describe_front, volume
from bench.fronts.outside import Outside, outside
from bench.fronts.rivals import rival_run
from bench.measuring import side_by_side
from bench.report import Row

_PROBLEMS, _SEEDS, _BUDGET = ("osy", "welded_beam", "tnk", "truss2d", "carside", "zdt3 n30"), 60, 10_000


def through_callbacks(problem: Outside) -> jm.Problem:
    """Return an outside problem in a form that a sweep runs for all seeds at once."""

    def part(number: int, size: int) -> Any:
        def on_host(x: Any) -> np.ndarray:
            values = problem.fn(np.asarray(x, float).reshape(-1, problem.n_var))[number]
            return values.reshape(*x.shape[:-1], size).astype(x.dtype)

        return lambda x: jax.pure_callback(
            on_host, jax.ShapeDtypeStruct((size,), x.dtype), x, vmap_method="expand_dims"
        )

    constraints = part(1, problem.n_constraints) if problem.n_constraints else None
    return jm.Problem(part(0, problem.n_obj), problem.lower, problem.upper, constraints=constraints)


def beside_pymoo(name: str) -> Row:
    """Return one row of `nsga2_fronts`."""
    theirs = [rival_run("NSGA-II 100", name, _BUDGET, seed).returned for seed in range(_SEEDS)]
    ours = kinds.our_fronts(through_callbacks(outside(name)), jm.NSGA2(), _BUDGET, _SEEDS)
    pooled = np.vstack([*theirs, *ours])
    known = describe_front(pooled[np.asarray(jm.pareto.is_nondominated(pooled))])
    own, other = ([volume(f, known["ideal"], known["nadir"]) for f in fronts] for fronts in (ours, theirs))
    ratios = {"Median": np.median(own) / np.median(other), "Mean": np.mean(own) / np.mean(other)}
    return {"Problem": name, **{k: f"{v:.4f}" for k, v in ratios.items()}, "p": stats.mannwhitneyu(own, other).pvalue}


def nsga2_fronts() -> Iterator[Row]:
    """Our NSGA-II's hypervolume over pymoo's, with 60 seeds of 10,000 evaluations, and the rank-sum test."""
    yield from side_by_side(beside_pymoo, _PROBLEMS)
