"""Our algorithms on outside problems, as a user with a simulator would run them."""

import math
import time
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.outside import Outside, feasible_values
from bench.fronts.rivals import Trace


def _minimize(problem: Outside, algorithm: Any, seen: list[np.ndarray], **options: Any) -> jm.Result:
    def fn(x: np.ndarray) -> Any:
        f, g = problem.fn(x)
        seen.append(feasible_values(f, g))
        return (f, g) if problem.n_constraints else f

    box = jm.BlackBox(fn, problem.lower, problem.upper, problem.n_obj, problem.n_constraints, vectorized=True)
    return jm.minimize(box, algorithm, progress=False, **options)


def our_run(problem: Outside, algorithm: Any, max_evals: int, seed: int) -> Trace:
    """Run an algorithm on the problem as a black box. None is the default one."""
    seen: list[np.ndarray] = []
    began = time.perf_counter()
    result = _minimize(problem, algorithm, seen, key=seed, max_evals=max_evals)
    return Trace(np.vstack(seen), result.f[result.front_mask], time.perf_counter() - began)


def our_fronts(problem: Outside, algorithm: Any, marks: list[int], seed: int) -> list[np.ndarray]:
    """Return the fronts that one run held at the marks."""
    step = math.gcd(*marks)
    history = _minimize(problem, algorithm, [], key=seed, max_evals=marks[-1], history=marks[-1] // step).history
    return [history.f[mark // step - 1][history.front_mask[mark // step - 1]] for mark in marks]
