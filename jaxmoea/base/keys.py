"""A user's `key` argument as plain words, which can be stored and sent between devices."""

import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

THREEFRY = "threefry2x32"


def is_key(array: Any) -> bool:
    """Return whether an array is a typed key."""
    return jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def key_as_words(array: Any) -> Any:
    """Return a typed key as the words that stand for it in a file or a hash, and any other array as it is."""
    return jax.random.key_data(array) if is_key(array) else array


def words_of(key: jax.Array) -> jax.Array:
    """Return the two words of a Threefry key. Any other kind of key seeds one."""
    if not is_key(key) or jax.random.key_impl(key) == THREEFRY:
        return jax.random.key_data(key)
    return jax.random.bits(key, (2,), jnp.uint32)


def wrap(words: jax.Array) -> jax.Array:
    """Return the typed key that two uint32 words stand for."""
    return jax.random.wrap_key_data(words, impl=THREEFRY)


def as_key(key: Any) -> jax.Array:
    """Return one typed key from an int, a typed key or an old-style `PRNGKey`."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        return wrap(jnp.asarray(as_words(key)))
    if isinstance(key, jax.Array | np.ndarray):
        if is_key(key) and key.shape == ():
            return jnp.asarray(key)
        if key.dtype == np.uint32 and key.shape == (2,):
            return wrap(jnp.asarray(key))
        if jnp.issubdtype(key.dtype, jnp.integer) and key.shape == ():
            return jax.random.key(key, impl=THREEFRY)
    raise TypeError(f"key must be an int or one JAX key, but got {key!r}. For many keys, use jm.sweep or jax.vmap.")


def as_words(key: Any) -> Any:
    """Return the two uint32 words of the Threefry key that a run with this `key` uses."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        if not 0 <= int(key) < 2**64:
            raise ValueError(f"key must be an int in [0, 2**64) or a JAX key, but got {key}.")
        return np.array(divmod(int(key), 2**32), np.uint32)
    return words_of(as_key(key))
