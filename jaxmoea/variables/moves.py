"""The step that every algorithm's candidates take where variables are discrete.

Operators made for real numbers almost never leave a level on which the members agree, often give back a member, and
know nothing of tours. This mends all three, so that no algorithm has to.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.kernels import random
from jaxmoea.kernels.fold import map_rows
from jaxmoea.kernels.hashing import fingerprints, is_repeat
from jaxmoea.kernels.lanes import materialize
from jaxmoea.variables.blocks import Block, Choices, Order
from jaxmoea.variables.space import Space

_MOVES_PER_DESIGN = 0.5
_PAIRED_STEPS = 0.75
_LEAN_TO_PARENT = 0.2
_BLENDED_ORDERS = 0.2
_REVERSALS, _SWAPS = 0.5, 0.15  # Of the moves on an order. The rest are shifts,
_LONGEST_SHIFT = 3  # of up to so many items.


def as_designs(key: jax.Array, u: jax.Array, members: jax.Array, real: jax.Array, space: Space) -> jax.Array:
    """Return candidates `(k, n_var)` as designs that repeat neither the `real` members nor each other, as a rule."""
    key_inherit, key_mutate = random.split(key)
    if space.unordered:

        def nearest(point: jax.Array) -> jax.Array:
            return jnp.argmin(jnp.where(real, jnp.sum((members - point[None]) ** 2, axis=1), jnp.inf))

        rows = materialize(lambda: map_rows(nearest, u, members.size))
        u = _inherited(key_inherit, u, jnp.take(members, rows, axis=0, mode="clip"), space)
    u = materialize(Space.snap, space, u)
    return _mutated(key_mutate, u, materialize(is_repeat, fingerprints(u), fingerprints(members), real), space)


def from_parents(key: jax.Array, u: jax.Array, parents: jax.Array, space: Space) -> jax.Array:
    """Return what `as_designs` does, where each candidate's parent is known."""
    key_inherit, key_mutate = random.split(key)
    u = materialize(Space.snap, space, _inherited(key_inherit, u, parents, space))
    return _mutated(key_mutate, u, (u == parents).all(axis=1), space)


def _inherited(key: jax.Array, u: jax.Array, parents: jax.Array, space: Space) -> jax.Array:
    """Return candidates whose choices lean to their parents', and whose orders mostly are their parents'."""

    def inherit(block: Block, u: jax.Array, parents: jax.Array, draws: jax.Array) -> jax.Array:
        if isinstance(block, Choices):  # Ties go to the parent, or else to chance: never to the first on the list.
            return 0.7 * jnp.clip(u, 0, 1) + _LEAN_TO_PARENT * parents + 0.01 * draws
        if isinstance(block, Order):  # A blend of two orders keeps the items near their places, but cuts a tour up.
            return jnp.where(draws[:, :1] < _BLENDED_ORDERS, u, parents)
        return u

    return space.coding.map(inherit, u, jnp.nan_to_num(parents), random.uniform(key, u.shape))


def _mutated(key: jax.Array, u: jax.Array, must: jax.Array, space: Space) -> jax.Array:
    """Move each discrete variable with a small probability, and at least one in the rows that `must` change."""
    key_axes, key_rows = random.split(key)
    words, draws = random.bits(key_axes, (2, *u.shape)), random.uniform(key_rows, (len(u), 1))
    stepping, leads = np.array(space.integer), np.array(space.integer)
    for block, own in space.unordered:
        stepping[own] = False
        leads[own] = np.arange(block.n_axes) % (block.n_options if isinstance(block, Choices) else 1) == 0
    lots = jnp.where((leads & (space.levels > 1))[None], random.to_uniform(words[0]), 2)
    hits = materialize(lambda: (lots < _MOVES_PER_DESIGN / space.width) | (must[:, None] & _is_least(lots)))
    moved = codes = materialize(Space.codes_at, space, u)
    if stepping.any():
        moved = _stepped(words, hits & stepping[None], codes, stepping, draws < _PAIRED_STEPS, space)
    if space.unordered:
        moved = space.coding.map(_rearranged, moved, hits, random.to_uniform(words[1]))
    return jnp.where(moved == codes, u, space.position(moved))


def _is_least(lots: jax.Array) -> jax.Array:
    """Return where each row's least lot is, unless it is 2, which stands for none."""
    return (lots == jnp.min(lots, axis=1, keepdims=True)) & (lots < 2)


def _stepped(
    words: jax.Array, hits: jax.Array, codes: jax.Array, stepping: np.ndarray, paired: jax.Array, space: Space
) -> jax.Array:
    """Move levels by k or more with probability k^-1.5. A move past a bound turns back.

    In `paired` rows another variable takes a step the other way, which keeps a design near a limit on their sum.
    """
    draws = random.to_uniform(words[1])
    step = jnp.floor(jnp.maximum(draws, 1e-6) ** (-1 / 1.5)) * jnp.where(words[0] & 1, 1, -1)
    forward = space.clip(codes + step)
    moved = materialize(lambda: jnp.where(hits, jnp.where(forward == codes, space.clip(codes - step), forward), codes))
    back = space.clip(codes - jnp.sign(jnp.sum(jnp.sign(moved - codes), axis=1, keepdims=True)))
    return jnp.where(_is_least(jnp.where(paired & stepping[None] & ~hits & (back != codes), draws, 2)), back, moved)


def _rearranged(block: Block, codes: jax.Array, hits: jax.Array, draws: jax.Array) -> jax.Array:
    """Give each choice that is hit any other option, and each order that is hit one move."""
    if isinstance(block, Choices):
        hit, draw = (values[:, :: block.n_options] for values in (hits, draws))
        shift = hit * (1 + random.to_index(draw, block.n_options - 1))
        return block.one_hot((block.chosen(codes) + shift) % block.n_options)
    if isinstance(block, Order) and block.n_axes > 1:
        draws = jnp.take(draws, np.arange(4) % block.n_axes, axis=1)
        return jnp.where(hits.any(axis=1, keepdims=True), _reordered(codes, *draws.T[:, :, None]), codes)
    return codes


def _reordered(places: jax.Array, *draws: jax.Array) -> jax.Array:
    """Return the items' places after one move on a stretch: it is reversed, a few items go from one of its ends to the
    other, or its ends are swapped. The first two change few links of a tour, and the last two few places of a
    schedule.
    """
    ends, kind, size = random.to_distinct(jnp.stack(draws[:2]), places.shape[1]), draws[2], draws[3]
    first, last = jnp.min(ends, axis=0), jnp.max(ends, axis=0)
    mirrored = first + last - places
    shift = jnp.minimum(1 + random.to_index((2 * size % 1) ** 2, _LONGEST_SHIFT), last - first)
    rotated = first + (places - first + jnp.where(size < 0.5, shift, -shift)) % (last - first + 1)
    swapped = jnp.where((places == first) | (places == last), mirrored, places)
    moved = jnp.where(kind < _REVERSALS, mirrored, jnp.where(kind < 1 - _SWAPS, rotated, swapped))
    return jnp.where((places >= first) & (places <= last), moved, places)
