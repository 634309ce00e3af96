"""The keys of a sweep's runs."""

from typing import Any

import jax
import numpy as np

from jaxmoea.base.keys import THREEFRY, as_key, words_of
from jaxmoea.compilation.placement import on_host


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
