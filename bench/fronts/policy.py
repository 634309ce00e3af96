"""The policy of the examples on fresh episodes, beside a plain evolution strategy with as many episodes."""

import itertools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxmoea as jm
from bench.measuring import side_by_side
from bench.report import Row
from examples.policy import SEARCH, WORST, problem
from jaxmoea.core.problem import one_row

BUDGET, N_SEEDS, _N_FRESH, _N_PAIRS = 20_000, 4, 200, 10
_OURS = "with_resampling(with_gradients(Adaptive()))", "The default", "The default, blind to noise"
_WORST = np.array([*WORST.values()])


def _episodes(x: jax.Array, keys: jax.Array) -> jax.Array:
    return jax.vmap(lambda row, key: one_row(problem, row, jax.random.key_data(key)).f)(x, keys)


@jax.jit
def true_values(x: jax.Array) -> jax.Array:
    """Return the designs' means over episodes that no search has seen."""
    keys = jax.random.split(jax.random.key(2**30), _N_FRESH)
    return jax.lax.map(lambda row: _episodes(jnp.tile(row[None], (_N_FRESH, 1)), keys).mean(axis=0), x)


def true_volume(x: Any) -> float:
    """Return the hypervolume of those means."""
    return float(jm.indicators.hypervolume(true_values(x), _WORST))


@jax.jit
def _strategy(key: jax.Array, shares: jax.Array, step: float, rate: float) -> jax.Array:
    """Return a policy for each weighted sum. Pairs of opposite steps share an episode, as in Salimans et al. (2017)."""
    n_generations = BUDGET // (2 * _N_PAIRS * len(shares))

    def train(key: jax.Array, share: jax.Array) -> jax.Array:
        def generation(x: jax.Array, inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
            (key_steps, key_episodes), left = jax.random.split(inputs[0]), inputs[1]
            moves, keys = jax.random.normal(key_steps, (_N_PAIRS, len(x))), jax.random.split(key_episodes, _N_PAIRS)
            ahead, behind = (_episodes(jnp.clip(x + sign * step * moves, -1, 1), keys) for sign in (1, -1))
            slopes = (ahead - behind) / _WORST @ jnp.array([share, 1 - share])
            return jnp.clip(x - rate * left * slopes @ moves / jnp.linalg.norm(slopes), -1, 1), None

        start = 0.1 * jax.random.normal(jax.random.fold_in(key, BUDGET), (problem.n_var,))
        return jax.lax.scan(
            generation, start, (jax.random.split(key, n_generations), jnp.linspace(1, 0, n_generations))
        )[0]

    return jax.vmap(train)(jax.random.split(key, len(shares)), shares)


def of_contender(name: str) -> Row:
    """Return one row of `policy`."""
    if name == "Evolution strategy":
        medians = {}
        for n_sums, step, rate in itertools.product((5, 10), (0.05, 0.15, 0.3), (0.02, 0.05, 0.15)):
            shares = jnp.linspace(0.1, 0.9, n_sums)
            runs = (_strategy(jax.random.key(seed), shares, step, rate) for seed in range(N_SEEDS))
            medians[f"{n_sums} sums, step {step}, rate {rate}"] = float(np.median([*map(true_volume, runs)]))
        best = max(medians, key=medians.__getitem__)
        return {"Search": f"{name} ({best})", "On fresh episodes": medians[best]}
    default: Any = jm.default_algorithm(problem, BUDGET)
    algorithm = dict(zip(_OURS, (SEARCH, default, default.host), strict=True))[name]
    runs = jm.sweep(problem, algorithm, key=0, n_seeds=N_SEEDS, max_evals=BUDGET)
    fresh = [true_volume(np.where(run.front_mask[:, None], run.x, np.nan)) for run in runs]
    claimed = float(np.median(runs.hypervolume(WORST)))
    return {"Search": name, "On fresh episodes": float(np.median(fresh)), "Claimed": claimed}


def policy() -> Iterator[Row]:
    """Median hypervolumes after 20,000 episodes. The evolution strategy has the best of 18 settings."""
    yield from side_by_side(of_contender, (*_OURS, "Evolution strategy"))
