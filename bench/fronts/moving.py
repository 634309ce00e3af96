"""`Search` on the DF suite, whose problems change while it runs."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jaxmoea as jm
from bench.fronts.measures import mean_row
from bench.measuring import side_by_side
from bench.report import Row

TIMES, PERIOD = np.arange(31) / 10, 1000
"""30 changes with severity 10."""
_N_SEEDS, _N_POINTS = 3, 500
_REPORTED = range(2, 15, 2)  # The odd ones were for tuning. DF2 showed the need for random designs after a move.


def followed(problem: Any, key: Any, max_evals: int = len(TIMES) * PERIOD) -> jax.Array:
    """Return the members' objectives at the end of each period. It stops short of a step that might not fit."""
    search = jm.Search(problem, max_evals=max_evals)

    def period(state: Any, inputs: Any) -> Any:
        time, end = inputs
        state = jax.lax.while_loop(
            lambda state: state.n_evals + search.batch_size <= end, lambda state: search.step(state, time), state
        )
        result = search.result(state)
        return state, jnp.where(result.front_mask[:, None], result.f, jnp.nan)

    return jax.lax.scan(period, search.init(key), (TIMES, PERIOD * np.arange(1, len(TIMES) + 1)))[1]


def mean_igd(fronts: list[np.ndarray], found: Any) -> float:
    """Return the mean over the times. Rows with NaN do not count."""
    pairs = zip(map(np.asarray, found), fronts, strict=True)
    return float(np.mean([moocore.igd(f[np.isfinite(f).all(axis=1)], front) for f, front in pairs]))


def _afresh(make_fn: Any, algorithm: Any, times: Any) -> list[np.ndarray]:
    options: Any = {"max_evals": PERIOD, "progress": False}
    return [jm.minimize(make_fn(time=t), algorithm, key=i, **options).front()[1] for i, t in enumerate(times)]


def _dnsga2(problem: Any, seed: int) -> list[np.ndarray]:
    """It has its defaults, but is told of each change, so that it spends no evaluation on looking for one."""
    from pymoo.algorithms.moo.dnsga2 import DNSGA2
    from pymoo.core.problem import Problem

    fn, found, n_spent = jax.jit(jax.vmap(problem._front_fn, (0, None))), [], [0]

    class Timed(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any]) -> None:
            n_spent[0] += len(x) * (len(x) > 1)
            out["F"] = np.asarray(fn(x, TIMES[len(found)]), float)

    theirs = Timed(problem.n_var, problem.n_obj, xl=problem.lower, xu=problem.upper)
    algorithm = DNSGA2(perc_detect_change=0.01).setup(theirs, seed=seed, termination=("n_gen", 10**6))
    while len(found) < len(TIMES):
        algorithm.next()
        if n_spent[0] >= PERIOD * (len(found) + 1):
            f = np.asarray(fn(algorithm.pop.get("X"), TIMES[len(found)]))
            found.append(f[moocore.is_nondominated(f)])
    return found


def _measured(number: int) -> list[float]:
    make_fn = getattr(jm.problems, f"df{number}")
    problem, run_fn = make_fn(), jax.jit(followed)
    fronts = [problem.pareto_front(_N_POINTS, time) for time in TIMES]
    ours = np.median([mean_igd(fronts, run_fn(problem, seed)) for seed in range(_N_SEEDS)])
    theirs = np.median([mean_igd(fronts, _dnsga2(problem, seed)) for seed in range(_N_SEEDS)])
    same = _afresh(make_fn, jm.default_algorithm(problem, len(TIMES) * PERIOD), TIMES)
    return [ours, mean_igd(fronts, same), mean_igd(fronts[1::3], _afresh(make_fn, None, TIMES[1::3])), theirs]


def moving() -> Iterator[Row]:
    """Mean IGD over 30 changes of severity 10, 1,000 evaluations apart, with 10 variables; medians of 3 seeds.

    The runs that start afresh have a seed for each time. They use the same algorithm; or the default for 1,000,
    which is slow, at every third time.
    """
    rows, labels = [], ("Search", "Afresh", "Afresh, default for 1,000", "pymoo's D-NSGA-II")
    for number, values in zip(_REPORTED, side_by_side(_measured, _REPORTED), strict=True):
        rows.append({"Problem": f"DF{number}", **dict(zip(labels, values, strict=True))})
        yield rows[-1]
    yield mean_row(rows)
