"""Fingerprints of rows, so that copies are found without comparing every column."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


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
