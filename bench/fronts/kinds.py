"""Sets, orders, categories and shares: our fronts beside those of pymoo's suited operators, and a closed form."""

import itertools
from collections.abc import Iterator
from typing import Any

import moocore
import numpy as np

import jaxmoea as jm
from bench.fronts import discrete
from bench.fronts.measures import describe_front, volume
from bench.measuring import side_by_side
from bench.report import Row

_SEEDS, _INSTANCE = 20, 1
_CASES = (("knapsack", 20_000), ("tour", 20_000), ("flow_shop", 20_000), ("cantilever", 5000), ("cantilever", 1000))


def our_fronts(problem: Any, algorithm: jm.Algorithm | None, max_evals: int, n_seeds: int = _SEEDS) -> list[np.ndarray]:
    """Return the minimised front of each seed."""
    runs = jm.sweep(problem, algorithm, key=0, n_seeds=n_seeds, max_evals=max_evals, progress=False)
    return [np.asarray(run.f_minimized, float)[np.asarray(run.front_mask)] for run in runs]


def median_shares(contenders: list[list[np.ndarray]], best: np.ndarray | None = None) -> list[float]:
    """Return each contender's median hypervolume, over that of the `best` front: by default that of all their runs."""
    pooled = np.vstack([front for fronts in contenders for front in fronts]) if best is None else best
    known = describe_front(moocore.filter_dominated(pooled))
    volumes = ([volume(front, known["ideal"], known["nadir"]) for front in fronts] for fronts in contenders)
    return [float(np.median(own)) / known["hypervolume"] for own in volumes]


def beside_pymoo(case: tuple[str, int]) -> Row:
    """Return one row of `kinds`."""
    instance, max_evals = getattr(discrete, case[0])(_INSTANCE), case[1]
    ours = [our_fronts(instance.ours(), algorithm, max_evals) for algorithm in (jm.NSGA2(), None)]
    nsga2, default, *theirs = median_shares([*ours, *discrete.pymoo_fronts(instance, max_evals, _SEEDS)])
    row = {"Problem": case[0], "Evaluations": max_evals, "pymoo": max(theirs), "NSGA2": nsga2, "Default": default}
    return row | {"NSGA2 / pymoo": nsga2 / max(theirs), "Default / pymoo": default / max(theirs)}


def kinds() -> Iterator[Row]:
    """Median hypervolumes of the returned fronts, as shares of that of all runs together."""
    yield from side_by_side(beside_pymoo, _CASES)


def efficient_frontier(returns: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return (risk, -return) of Markowitz's portfolios without short sales.

    For the assets that are held, the optimum at each price of risk solves a linear system. All sets of them are tried.
    """
    prices, points = np.append(0, np.geomspace(1e-3, 1e2, 5000)), []
    for held in map(list, itertools.product([False, True], repeat=len(returns))):
        if n := sum(held):
            own = covariance[held][:, held]
            system = np.block([[own, np.ones((n, 1))], [np.ones(n), 0]])
            shares = np.linalg.solve(system, np.vstack([np.outer(returns[held], prices), np.ones_like(prices)]))[:n].T
            shares = shares[(shares >= 0).all(axis=1)]
            points.append(np.column_stack([np.sqrt(np.sum(shares @ own * shares, axis=1)), -shares @ returns[held]]))
    return moocore.filter_dominated(np.vstack(points))


def portfolio() -> Iterator[Row]:
    """The portfolio of the examples: the median hypervolume of the returned front, over that of the closed form."""
    from examples.portfolio import COVARIANCE, RETURNS, problem

    for max_evals in (1000, 5000):
        fronts = [our_fronts(problem, algorithm, max_evals) for algorithm in (jm.NSGA2(), None)]
        nsga2, default = median_shares(fronts, efficient_frontier(RETURNS, COVARIANCE))
        yield {"Evaluations": max_evals, "NSGA2": nsga2, "Default": default}
