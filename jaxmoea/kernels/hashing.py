"""Fingerprints of rows, so that copies are found without comparing every column."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

_COMPARE_UP_TO = 2048


def _scrambled(words: jax.Array) -> jax.Array:
    for shift in (16, 15):
        words = (words ^ (words >> shift)) * np.uint32(0x9E3779B1)
    return words ^ (words >> 16)


def fingerprints(rows: jax.Array) -> jax.Array:
    """Return a uint32 for each row of floats or uint32 words: the same for equal rows, and almost never for others.

    Floats count as equal if they are so in float32.
    """
    words = rows if rows.dtype == jnp.uint32 else lax.bitcast_convert_type(rows.astype(jnp.float32), jnp.uint32)
    salts = np.arange(1, rows.shape[1] + 1, dtype=np.uint32)[None] * np.uint32(0x85EBCA6B)
    return jnp.sum(_scrambled(words + salts), axis=1, dtype=jnp.uint32)


def exact_fingerprints(rows: jax.Array) -> jax.Array:
    """Return `fingerprints` of all the bits of rows of floats. Both zeros count as equal."""
    words = lax.bitcast_convert_type(jnp.where(rows == 0, 0, rows), jnp.uint32)
    return fingerprints(words.reshape(len(rows), math.prod(words.shape[1:])))


def is_repeat(prints: jax.Array, known: jax.Array, real: jax.Array) -> jax.Array:
    """Return which fingerprints equal an earlier one, or a `real` one of the `known`."""
    both = jnp.concatenate([jnp.where(real, known | 1, 0), prints | 1])
    index = jnp.arange(len(both), dtype=jnp.int32)
    if len(both) <= _COMPARE_UP_TO:
        return ((both[:, None] == both[None, len(known) :]) & (index[:, None] < index[None, len(known) :])).any(axis=0)
    ordered, origin = lax.sort((both, index), num_keys=2)
    return jnp.zeros(len(both), bool).at[origin[1:]].set(ordered[1:] == ordered[:-1])[len(known) :]
