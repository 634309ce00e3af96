"""The keys of a sweep's runs, and the seeds of a stochastic problem's evaluations."""

import hashlib
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base.keys import THREEFRY, as_key, words_of
from jaxmoea.compilation.placement import on_host
from jaxmoea.kernels.hashing import exact_fingerprints


def run_words(key: Any, n_seeds: int) -> jax.Array:
    """Return the words of `jax.random.fold_in(key, i)` for each run `i` of a sweep."""
    with on_host():
        return _fold_in_each(as_key(key), np.arange(n_seeds, dtype=np.uint32))


@jax.jit
def _fold_in_each(key: jax.Array, runs: jax.Array) -> jax.Array:
    def words(run: jax.Array) -> jax.Array:
        return words_of(jax.random.fold_in(key, run))

    # Under `vmap`, other generators draw for the whole batch from its first key.
    return jax.vmap(words)(runs) if jax.random.key_impl(key) == THREEFRY else jax.lax.map(words, runs)


def draws(x: jax.Array, mask: jax.Array) -> jax.Array:
    """Return which seed each design gets, in a batch that shares them: the first, and each further copy the next."""
    prints = exact_fingerprints(x)
    return jnp.sum(jnp.tril((prints[:, None] == prints[None]) & mask[None], -1), axis=1, dtype=jnp.int32)


def seeds_at(words: np.ndarray, purpose: str, places: Iterable[int]) -> list[int]:
    """Return ints below 2**31 from a sequence that has none twice. Each key and purpose has its own."""
    start = int.from_bytes(hashlib.blake2b(np.asarray(words, "<u4").tobytes() + purpose.encode()).digest()[:4])
    return [(start + place * 0x9E3779B1) % 2**31 for place in places]
