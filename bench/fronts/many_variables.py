"""The default with thousands of variables, beside plain evolution strategies."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxmoea as jm
from bench.fronts.large import LARGE_REPORTED, Large
from bench.fronts.strategies import RATES, curve_es, open_es
from bench.measuring import apart, least_in_turns, peak_gib, side_by_side, timed
from bench.report import Row

_BATCH, _ROUNDS, _SEEDS = 512, 100, range(3)


def _compiled(strategy: Any, large: Large) -> Any:
    """Return a function of a rate and a key. As for us, a design is held within the bounds."""
    sizes = large.n_var, large.front.shape[1], _BATCH, _ROUNDS
    return jax.jit(functools.partial(strategy, lambda x: large.fn(jnp.clip(x, -1, 1)), *sizes))


def _ours(problem: jm.Problem, key: int) -> jm.Result:
    return jm.minimize(problem, key=key, max_evals=_BATCH * _ROUNDS, batch_size=_BATCH, progress=False)


def gaps_of(case: tuple[str, int]) -> Row:
    """Return one row of `many_variables`."""
    large = LARGE_REPORTED[case[0]](case[1])
    row = {"Problem": case[0], "Variables": case[1]}
    row["Default"] = float(np.median([large.gap(_ours(large.problem, key).front()[1]) for key in _SEEDS]))
    for name, strategy in (("Bezier curve", curve_es), ("Open_ES", open_es)):
        run = _compiled(strategy, large)
        gaps = [[large.gap(jax.vmap(large.fn)(run(rate, jax.random.key(key)))) for key in _SEEDS] for rate in RATES]
        row[name] = float(np.median(gaps, axis=1).min())
    return row


def many_variables() -> Iterator[Row]:
    """Median gaps of three seeds, after 100 rounds of 512. Each rival has the best of three rates for each problem."""
    cases = [(name, 10_000) for name in ("Wells (concave)", "Plane (three objectives)")]
    yield from side_by_side(gaps_of, cases + [(name, 1000) for name in LARGE_REPORTED])


def times_of(n_var: int) -> Row:
    """Return one row of `strategy_cost`."""
    large = LARGE_REPORTED["Steep bowls"](n_var)
    plain, problem = _compiled(curve_es, large), large.problem
    cases = {"FrontES, s": lambda: _ours(problem, 0), "Bezier curve, s": lambda: plain(0.3, jax.random.key(0))}
    ours, theirs = (seconds := least_in_turns(cases, 3)).values()
    return {"Variables": n_var, "Batch": _BATCH, "Rounds": _ROUNDS, **seconds, "Ratio": ours / theirs}


def a_million() -> Row:
    """Return the last row of `strategy_cost`. Its time includes compiling."""
    problem, search = jm.problems.zdt1(n_var=1_000_000), jm.FrontES(16, batch_size=64)
    seconds, _ = timed(lambda: jm.minimize(problem, search, key=0, max_evals=640, progress=False))
    return {"Variables": problem.n_var, "Batch": 64, "Rounds": 10, "FrontES, s": seconds, "Peak GiB": peak_gib()}


def strategy_cost() -> Iterator[Row]:
    """Whole runs on one core, on the steep bowls, once compiled. Last, a first run with 16 members on ZDT1."""
    yield from (apart(times_of, n_var) for n_var in (1000, 10_000))
    yield apart(a_million)
