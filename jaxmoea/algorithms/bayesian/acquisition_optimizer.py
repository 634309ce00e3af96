"""A small evolutionary search for the best point of a cheap score, which starts around good designs."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.kernels import random
from jaxmoea.kernels.ordering import indices, pick

ScoreFn = Callable[[jax.Array, jax.Array, jax.Array], tuple[jax.Array, jax.Array]]
"""Takes a key, points `(k, n)` of the cube and their parents. Returns the points made valid, and float32 scores."""

_WIDTH, _ELITE = 48, 8
_ROUNDS, _SCOUTING_ROUNDS = 22, 7


class _Elite(NamedTuple):
    """The best points so far, best first, with the size of the step that led to each."""

    u: jax.Array
    score: jax.Array
    step: jax.Array


class _Draws(NamedTuple):
    """Uniform numbers for one round, each a column with a row per child."""

    kind: jax.Array
    size: jax.Array
    share: jax.Array
    along: jax.Array
    base: jax.Array
    first: jax.Array
    second: jax.Array
    mates: jax.Array  # Three columns.


def _children(
    words: jax.Array, elite: _Elite, scouting: jax.Array, good: jax.Array, n_good: jax.Array, ends: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return points and their parents. Scouts start from a `good` design or one of the `ends`, others from the elite.

    A child moves along the line to a good design nearby, by a difference within the elite, or at random in some of its
    variables. Some scouts go anywhere, the faces of the cube included.
    """
    n_var, uniform = good.shape[1], random.to_uniform(words)
    noise, coins = uniform[:, :n_var], (words[:, :n_var] & 255).astype(uniform.dtype) / 256
    draws = _Draws(*jnp.split(uniform[:, n_var:], [*range(1, len(_Draws._fields))], axis=1))

    def any_of(rows: jax.Array, draw: jax.Array, n: jax.Array | int) -> jax.Array:
        return pick(rows, random.to_index(draw[:, 0], n))

    start = jnp.where(draws.first < 0.3, any_of(ends, draws.second, len(ends)), any_of(good, draws.base, n_good))
    base = jnp.where(scouting, start, any_of(elite.u, draws.base**2, _ELITE))
    lines = pick(good, random.to_index(draws.mates, n_good)) - base[:, None]
    lengths = jnp.sum(lines**2, axis=2, keepdims=True)
    lengths = jnp.where(lengths > 0, lengths, jnp.inf)
    line = jnp.where(lengths[:, 0] < lengths[:, 1], lines[:, 0], lines[:, 1])
    line = jnp.where(lengths[:, 2] < jnp.minimum(lengths[:, 0], lengths[:, 1]), lines[:, 2], line)
    between = line * (2 * draws.along - 1) * jnp.where(scouting, 1, draws.along)
    difference = (any_of(elite.u, draws.first, _ELITE) - any_of(elite.u, draws.second, _ELITE)) * 1.5 * draws.along
    inherited = any_of(elite.step[:, None], draws.base**2, _ELITE)
    step = jnp.minimum(jnp.where(scouting, 0.1, inherited) * jnp.exp(jnp.where(scouting, 2.3, 1.7) - 4 * draws.size), 1)
    jitter = step * (2 * noise - 1) * (coins < jnp.maximum(2 * draws.share**2, 1.5 / n_var))
    shift = jnp.where(draws.kind < 0.3, between, jnp.where((draws.kind < 0.55) & ~scouting, difference, jitter))
    anywhere = scouting & ((draws.kind > 0.7) | (n_good == 0))
    return jnp.clip(jnp.where(anywhere, 1.2 * noise - 0.1, base + shift), 0, 1), base


def maximize(
    key: jax.Array, score_fn: ScoreFn, designs: jax.Array, good: jax.Array, ends: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return the best point found, and its score. The search starts near the `good` designs, and the rows `ends`."""
    n_var, n_good = designs.shape[1], jnp.sum(good, dtype=jnp.int32)
    starts = pick(designs, lax.top_k(good.astype(jnp.float32), len(good))[1])
    ends = pick(designs, ends)

    def one_round(elite: _Elite, inputs: tuple[jax.Array, ...]) -> tuple[_Elite, None]:
        scouting, words, key = inputs
        u, base = _children(words, elite, scouting, starts, n_good, ends)
        u, score = score_fn(key, u, base)
        moved = jnp.max(jnp.abs(u - base), axis=1)
        children = _Elite(u, jnp.where(scouting | (moved > 0), score, -jnp.inf), jnp.clip(moved, 1e-6, 0.3))
        both = jax.tree.map(lambda *parts: jnp.concatenate(parts), elite, children)
        kept = lax.top_k(both.score, _ELITE)[1]
        return jax.tree.map(lambda field: pick(field, kept), both), None

    nowhere = jnp.full((_ELITE, n_var), 0.5, designs.dtype)
    start = _Elite(nowhere, jnp.full(_ELITE, -jnp.inf, jnp.float32), nowhere[:, 0])
    words = random.bits(key, (_ROUNDS, _WIDTH, n_var + len(_Draws._fields) + 2))
    elite = lax.scan(one_round, start, (indices(_ROUNDS) < _SCOUTING_ROUNDS, words, random.split(key, _ROUNDS, 1)))[0]
    return elite.u[0], elite.score[0]
