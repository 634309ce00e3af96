"""Sorting and picking, by methods that beat XLA's general ones on population-sized arrays."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.core.fold import fold

COUNT_UP_TO = 640
"""Up to this many rows, counting each row's predecessors is faster than sorting."""


def indices(size: int) -> jax.Array:
    """Return 0, 1, ... as int32, whatever the working precision."""
    return jnp.arange(size, dtype=jnp.int32)


def invert(permutation: jax.Array) -> jax.Array:
    """Return the inverse of a permutation."""
    return jnp.zeros_like(permutation).at[permutation].set(indices(len(permutation)), mode="promise_in_bounds")


def order(*keys: jax.Array) -> jax.Array:
    """Return the indices that sort by the first key, then the second, and at last by index. No key may hold NaN."""
    keys = lax.stop_gradient(keys)
    index = indices(len(keys[0]))
    if len(index) > COUNT_UP_TO:
        return lax.sort((*keys, index), num_keys=len(keys), is_stable=True)[-1]

    def precedes(row: tuple[jax.Array, ...]) -> jax.Array:
        earlier = row[0] < index
        for value, key in zip(row[:0:-1], keys[::-1], strict=True):
            earlier = jnp.where(value == key, earlier, value < key)
        return earlier

    return invert(fold("sum", precedes, jnp.zeros_like(index), (index, *keys)))


def first(flags: jax.Array) -> jax.Array:
    """Return the index of the first True along the last axis, or the length of that axis if there is none."""
    size = flags.shape[-1]
    return jnp.min(jnp.where(flags, jnp.broadcast_to(indices(size), flags.shape), size), axis=-1)


def argmin(values: jax.Array, keep: jax.Array) -> jax.Array:
    """Return the index of the least kept value along the last axis, or the length of that axis if none is kept."""
    least = jnp.min(jnp.where(keep, values, jnp.inf), axis=-1, keepdims=True)
    return first(keep & (values == least))


def smallest(values: jax.Array, k: int) -> jax.Array:
    """Return the indices of the `k` least values along the last axis, least first. Ties go to the lower index."""
    if k > 4:
        return lax.top_k(-values, k)[1]
    index, keep, picks = jnp.broadcast_to(indices(values.shape[-1]), values.shape), jnp.ones(values.shape, bool), []
    for _ in range(k):
        picks.append(argmin(values, keep))
        keep &= index != picks[-1][..., None]
    return jnp.stack(picks, axis=-1)


def kept_first(keep: jax.Array) -> jax.Array:
    """Return the indices of the kept rows, followed by those of the others."""
    before = jnp.cumsum(keep, dtype=jnp.int32)
    return invert(jnp.where(keep, before - 1, before[-1] + indices(len(keep)) - before))


def sorted_rows(f: jax.Array, keep: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the lexicographic order of the kept rows, others last, and which places start a run of equal rows."""
    f = jnp.where(keep[:, None], f, jnp.inf)
    by_value = order(*f.T)
    f = f[by_value]
    return by_value, jnp.concatenate([jnp.ones(1, bool), (f[1:] != f[:-1]).any(axis=1)])


def is_first_copy(f: jax.Array, keep: jax.Array) -> jax.Array:
    """Return which kept rows equal no earlier kept row."""
    by_value, starts = sorted_rows(f, keep)
    return keep & starts[invert(by_value)]
