"""Random numbers from Threefry-2x32 (Salmon et al., 2011), with its rounds written out for a CPU.

`bits` and `split` equal `jax.random`'s bit for bit. On a CPU, JAX runs the rounds as a loop over whole arrays, which
costs more than the rest of a small generation. Other devices use JAX's own.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.base.checks import float_dtype
from jaxmoea.base.keys import words_of, wrap
from jaxmoea.kernels.elementary import log2
from jaxmoea.kernels.lanes import in_vectors, materialize, vector_padded
from jaxmoea.kernels.platforms import by_platform

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_SPARSE_FROM = 1000
"""From this many numbers on, it is cheaper to draw the places that change than to decide for each."""


def _threefry(words: jax.Array, high: jax.Array, low: jax.Array) -> tuple[jax.Array, jax.Array]:
    return by_platform(words, high, low, cpu=_written_out, parallel=_built_in)


def _built_in(words: jax.Array, high: jax.Array, low: jax.Array) -> tuple[jax.Array, jax.Array]:
    from jax.extend.random import threefry2x32_p  # Slow to import.

    a, b = threefry2x32_p.bind(*jnp.broadcast_arrays(words[0], words[1], high, low))
    return a, b


def _written_out(words: jax.Array, high: jax.Array, low: jax.Array) -> tuple[jax.Array, jax.Array]:
    schedule = (words[0], words[1], words[0] ^ words[1] ^ _PARITY)
    a, b = lax.broadcast(high + schedule[0], low.shape), low + schedule[1]
    for group in range(5):
        for shift in _ROTATIONS[group % 2]:
            a = lax.add(a, b)
            left, right = lax.shift_left(b, np.uint32(shift)), lax.shift_right_logical(b, np.uint32(32 - shift))
            b = lax.bitwise_xor(lax.bitwise_or(left, right), a)
        a = lax.add(a, schedule[(group + 1) % 3])
        b = lax.add(b, lax.add(schedule[(group + 2) % 3], np.uint32(group + 1)))
    return a, b


@functools.partial(jax.jit, static_argnums=0)
def _new_keys(size: int, words: jax.Array, stream: jax.Array) -> jax.Array:
    def derive(words: jax.Array, high: jax.Array) -> jax.Array:
        index = jnp.arange(size, dtype=jnp.uint32)
        return jnp.where(index & 1, *_threefry(words, high, index >> 1)[::-1])

    return materialize(derive, words, stream)


@functools.partial(jax.jit, static_argnums=0)
def _new_words(size: int, words: jax.Array) -> jax.Array:
    def draw(words: jax.Array) -> jax.Array:
        return jnp.bitwise_xor(*_threefry(words, jnp.uint32(0), jnp.arange(size, dtype=jnp.uint32)))

    return materialize(draw, words)


def split(key: jax.Array, n: int = 2, stream: jax.Array | int = 0) -> jax.Array:
    """Return `n` new keys. Each `stream` gives an independent set; stream 0 is `jax.random.split`."""
    words = _new_keys(in_vectors(2 * n), words_of(key), jnp.asarray(stream).astype(jnp.uint32))
    return wrap(words[: 2 * n].reshape(n, 2))


def bits(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Return random uint32 words. More of them from the same key begin with the same."""
    size = math.prod(shape)
    return _new_words(in_vectors(size), words_of(key))[:size].reshape(shape)


def to_uniform(words: jax.Array) -> jax.Array:
    """Return numbers in [0, 1) from the top 24 bits of each word. The low 8 are free for other decisions."""
    return (words >> 8).astype(jnp.int32).astype(float_dtype()) * 2.0**-24


def uniform(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Return uniform numbers in [0, 1)."""
    return to_uniform(bits(key, shape))


def change_some(
    key: jax.Array,
    change_fn: Callable[[jax.Array, jax.Array, Any], jax.Array],
    flat: jax.Array,
    rate: Any,
    sparse: bool,
) -> jax.Array:
    """Return numbers of which each has been changed with the probability `rate`.

    `change_fn(numbers, a random word for each, probability)` does that to the numbers that it is given. If they are
    `sparse`, and `rate` is a Python float, a CPU draws the places that change and gives it only those.
    """

    def for_each() -> jax.Array:
        return change_fn(vector_padded(flat), bits(key, (in_vectors(len(flat)),)), rate)[: len(flat)]

    def by_gaps() -> jax.Array:
        """The gaps between changes are geometric. There is room for six standard deviations more than their mean."""
        mean = len(flat) * rate
        for_gaps, for_changes = bits(key, (2, in_vectors(math.ceil(mean + 6 * math.sqrt(mean)) + 4)))
        gaps = 1 + (log2(1 - to_uniform(for_gaps)) / math.log2(1 - rate)).astype(jnp.int32)
        places = jnp.cumsum(gaps, dtype=jnp.int32) - 1
        changed = change_fn(jnp.take(flat, places, mode="clip"), for_changes, 1.0)
        return flat.at[places].set(changed, mode="drop", unique_indices=True, wrap_negative_indices=False)

    return by_platform(cpu=by_gaps, parallel=for_each) if sparse and _SPARSE_FROM <= len(flat) < 2**30 else for_each()


def latin_hypercube(key: jax.Array, shape: tuple[int, int]) -> jax.Array:
    """Return `(k, n)` uniform numbers, with one in each of k equal parts of [0, 1) in every column."""
    words = bits(key, (2, *shape))
    parts = jnp.argsort(jnp.argsort(words[0], axis=0), axis=0)
    return (parts + to_uniform(words[1])) / max(shape[0], 1)


def to_normal(draws: jax.Array) -> jax.Array:
    """Return standard normal numbers from the output of `uniform`."""
    return math.sqrt(2) * lax.erf_inv(2 * draws - (1 - 2.0**-24))


def to_index(draws: jax.Array, n: jax.Array | int) -> jax.Array:
    """Return integers in [0, n) from uniform numbers, or 0 if n is 0."""
    return jnp.maximum(jnp.minimum((draws * n).astype(jnp.int32), n - 1), 0).astype(jnp.int32)


def to_distinct(draws: jax.Array, n: jax.Array | int, other_than: jax.Array | None = None) -> jax.Array:
    """Return integers in [0, n), distinct along the first axis of `draws` as far as n allows."""
    taken = [] if other_than is None else [other_than]  # In rising order.
    picks = []
    for draw in draws:
        pick = to_index(draw, n - len(taken))
        for earlier in taken:
            pick += pick >= earlier
        picks.append(jnp.maximum(jnp.minimum(pick, n - 1), 0))
        for i, earlier in enumerate(taken):
            taken[i], pick = jnp.minimum(earlier, pick), jnp.maximum(earlier, pick)
        taken.append(pick)
    return jnp.stack(picks).astype(jnp.int32)


def to_choice(draws: jax.Array, weights: jax.Array) -> jax.Array:
    """Return indices into the last axis of `weights`, each with a probability in proportion to its weight."""
    cumulative = jnp.cumsum(weights, axis=-1, dtype=draws.dtype)
    cumulative = jnp.expand_dims(cumulative, range(draws.ndim + 1 - weights.ndim))
    total = cumulative[..., -1:]
    return jnp.sum((cumulative <= draws[..., None] * total) & (cumulative < total), axis=-1, dtype=jnp.int32)
