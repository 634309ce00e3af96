"""Holding on to rows: until there are enough to be worth some work, or until newer ones take their place."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxmoea.core.population import Population
from jaxmoea.kernels.lanes import when

T = TypeVar("T")


class Buffer(NamedTuple):
    """Rows that wait, and how many places they fill, padding included."""

    rows: Population
    filled: jax.Array


def empty_buffer(like: Population, interval: int) -> Buffer:
    """Return a buffer that is handed on whenever it holds `interval` rows."""
    return Buffer(like.padding(2 * (interval - 1)), jnp.zeros((), jnp.int32))


def collect(buffer: Buffer, rows: Population, merge_fn: Callable[[T, Population], T], store: T) -> tuple[Buffer, T]:
    """Add rows to the buffer, and merge it into `store` once it is full. A full batch goes there at once."""
    interval = buffer.rows.size // 2 + 1
    if rows.size >= interval:
        return buffer, merge_fn(store, rows)
    waiting = buffer.rows.put(buffer.filled + jnp.arange(rows.size, dtype=jnp.int32), rows)
    full = buffer.filled + rows.size >= interval
    store = when(full, lambda store: merge_fn(store, waiting), store)
    return Buffer(waiting.only(~full), jnp.where(full, 0, buffer.filled + rows.size)), store


def ring_put(ring: T, cursor: jax.Array, rows: T, keep: jax.Array) -> tuple[T, jax.Array]:
    """Write the kept rows over the oldest of a ring, and return it with its cursor. Of too many, the first fit."""
    size, before = len(jax.tree.leaves(ring)[0]), jnp.cumsum(keep, dtype=jnp.int32) - keep
    places = jnp.where(keep & (before < size), (cursor + before) % size, size)
    ring = jax.tree.map(lambda old, new: old.at[places].set(new, mode="drop"), ring, rows)
    return ring, (cursor + jnp.minimum(jnp.sum(keep, dtype=jnp.int32), size)) % size
