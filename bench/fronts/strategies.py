"""The evolution strategies that a JAX user would write or take. Each returns designs in [-1, 1]."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxmoea.pareto.weights import directions

SCALE, RATES = 0.1, (0.1, 0.3, 1.0)
"""The deviation of the noise is 0.3 `SCALE`, and Adam's first rate is one of `RATES` times it."""


def _adam(rate: Any, rounds: int) -> Any:
    return optax.adam(optax.cosine_decay_schedule(rate * SCALE, rounds, 0.05))


def _costs(f: jax.Array, weights: Any) -> jax.Array:
    """Return the weighted sums of `(sums, designs, objectives)`, each scaled by its range in the round."""
    return ((f - f.min((0, 1))) / (jnp.ptp(f, axis=(0, 1)) + 1e-12) * weights[:, None]).sum(-1)


def _bezier(shares: np.ndarray) -> np.ndarray:
    """Return the weight of each control point of a quadratic Bezier curve or triangle."""
    pairs = itertools.combinations_with_replacement(range(shares.shape[1]), 2)
    return np.float32([(1 + (i != j)) * shares[:, i] * shares[:, j] for i, j in pairs]).T


def curve_es(fn: Callable[..., Any], n_var: int, n_obj: int, batch: int, rounds: int, rate: Any, key: Any) -> jax.Array:
    """The Pareto set is a Bezier curve. Eight spots rank mirrored pairs by their weighted sums, and Adam moves it."""
    shares, adam = np.float32(directions(n_obj, 8)), _adam(rate, rounds)
    along = _bezier(shares)

    def step(carry: Any, key: jax.Array) -> tuple[Any, None]:
        points, state = carry
        noise = jax.random.normal(key, (len(shares), batch // len(shares) // 2, n_var))
        noise = jnp.concatenate([noise, -noise], 1)
        cost = _costs(jax.vmap(jax.vmap(fn))((along @ points)[:, None] + 0.3 * SCALE * noise), shares)
        ranks = cost.argsort(1).argsort(1) / (noise.shape[1] - 1) - 0.5
        updates, state = adam.update(along.T @ (ranks[..., None] * noise).mean(1), state)
        return (points + updates, state), None

    points = jnp.zeros((along.shape[1], n_var))
    points = jax.lax.scan(step, (points, adam.init(points)), jax.random.split(key, rounds))[0][0]
    return jnp.clip(_bezier(directions(n_obj, 100)) @ points, -1, 1)


def open_es(fn: Callable[..., Any], n_var: int, n_obj: int, batch: int, rounds: int, rate: Any, key: Any) -> jax.Array:
    """Evosax's `Open_ES`, on each of ten weighted sums."""
    from evosax.algorithms import Open_ES

    shares, start = np.float32(directions(n_obj, 10)), jnp.zeros(n_var)
    size, noise = 2 * -(-batch // len(shares) // 2), optax.constant_schedule(0.3 * SCALE)
    search = Open_ES(size, start, optimizer=_adam(rate, rounds), std_schedule=noise)
    params = search.default_params

    def step(states: Any, key: jax.Array) -> tuple[Any, None]:
        keys = jax.random.split(key, len(shares))
        x, states = jax.vmap(search.ask, (0, 0, None))(keys, states, params)
        cost = _costs(jax.vmap(jax.vmap(fn))(x), shares)
        return jax.vmap(search.tell, (0, 0, 0, 0, None))(keys, x, cost, states, params)[0], None

    states = jax.vmap(search.init, (0, None, None))(jax.random.split(key, len(shares)), start, params)
    return jnp.clip(jax.lax.scan(step, states, jax.random.split(key, rounds))[0].mean, -1, 1)
