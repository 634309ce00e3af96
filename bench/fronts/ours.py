"""Our algorithms on outside problems, as a user with a simulator would run them."""

import time
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.outside import Outside, feasible_values
from bench.fronts.rivals import Trace


def our_run(problem: Outside, algorithm: Any, max_evals: int, seed: int) -> Trace:
    """Run an algorithm on the problem as a black box."""
    seen = []

    def fn(x: np.ndarray) -> Any:
        f, g = problem.fn(x)
        seen.append(feasible_values(f, g))
        return (f, g) if problem.n_constraints else f

    box = jm.BlackBox(fn, problem.lower, problem.upper, problem.n_obj, problem.n_constraints, vectorized=True)
    began = time.perf_counter()
    result = jm.minimize(box, algorithm, key=seed, max_evals=max_evals, progress=False)
    return Trace(np.vstack(seen), result.front()[1], time.perf_counter() - began)
