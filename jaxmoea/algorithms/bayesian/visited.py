"""Which designs have been evaluated, in a table of bits whose size does not grow.

A design that was marked is always found. In a space of few enough designs each has a bit of its own. In any other, a
new design is mistaken for an old one with a chance of one in a million for each that has been marked.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.kernels.hashing import fingerprints
from jaxmoea.kernels.ordering import pick
from jaxmoea.variables.space import Space

_BITS = 2**20
_CELLS = 2**22
"""Real variables that fall into the same one of this many cells count as equal."""


def nothing_visited() -> jax.Array:
    """Return an empty table."""
    return jnp.zeros(_BITS // 32, jnp.uint32)


def places(space: Space, x: jax.Array) -> jax.Array:
    """Return the bit of each flat design."""
    levels, codes = space.levels, space.codes_of(x)
    cells = jnp.round(space.position(codes) * _CELLS)
    digits = jnp.where(levels[None] <= _CELLS, codes - space.limits()[0][None], cells)
    for block, own in space.unordered:
        own_digits, own_levels = block.digits(codes[:, own])
        digits, levels = digits.at[:, own].set(own_digits), levels.at[own].set(own_levels)
    digits, radix = digits.astype(jnp.uint32), jnp.minimum(levels, _BITS).astype(jnp.uint32)
    positional = jnp.sum(digits * (jnp.cumprod(radix) // radix)[None], axis=1, dtype=jnp.uint32)
    return jnp.where(space.n_combinations <= _BITS, positional, fingerprints(digits)) % _BITS


def is_marked(table: jax.Array, place: jax.Array) -> jax.Array:
    """Return whether the bits are set."""
    return (pick(table, place >> 5) >> (place & 31)) & 1 == 1


def marked(table: jax.Array, place: jax.Array, real: jax.Array) -> jax.Array:
    """Return the table with the bits of the `real` rows set."""
    word, bit = (place >> 5)[:, None], (real.astype(jnp.uint32) << (place & 31))[:, None]
    added = jnp.where(jnp.arange(len(table), dtype=jnp.uint32)[None] == word, bit, np.uint32(0))
    return table | jax.lax.reduce_or(added, (0,))


def is_full(table: jax.Array, space: Space) -> jax.Array:
    """Return whether every design of the space is marked."""
    return jnp.sum(jax.lax.population_count(table), dtype=jnp.int32) >= jnp.minimum(space.n_designs, _BITS)
