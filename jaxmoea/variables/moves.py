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
from jaxmoea.variables.space import Space

_MOVES_PER_DESIGN = 0.5
_PAIRED_STEPS = 0.75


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
    draws = random.uniform(key, u.shape)
    return space.coding.map(lambda block, *own: block.inherited(*own), u, jnp.nan_to_num(parents), draws)


def _mutated(key: jax.Array, u: jax.Array, must: jax.Array, space: Space) -> jax.Array:
    """Move each discrete variable with a small probability, and at least one in the rows that `must` change."""
    key_axes, key_rows = random.split(key)
    words, draws = random.bits(key_axes, (2, *u.shape)), random.uniform(key_rows, (len(u), 1))
    stepping, leads = np.array(space.integer), np.array(space.integer)
    for block, own in space.unordered:
        stepping[own] = False
        leads[own] = np.arange(block.n_axes) % block.axes_per_move == 0
    can_move = (leads & (space.levels > 1))[None]
    if space.resting is not None:
        can_move &= space.layout.active(space.decode(u))[:, space.coding.owners]
    lots = jnp.where(can_move, random.to_uniform(words[0]), 2)
    hits = materialize(lambda: (lots < _MOVES_PER_DESIGN / space.width) | (must[:, None] & _is_least(lots)))
    moved = codes = materialize(Space.codes_at, space, u)
    if stepping.any():
        moved = _stepped(words, hits & stepping[None], codes, stepping, draws < _PAIRED_STEPS, space)
    if space.unordered:
        moved = space.coding.map(lambda block, *own: block.rearranged(*own), moved, hits, random.to_uniform(words[1]))
    return space.point_at_rest(jnp.where(moved == codes, u, space.position(moved)))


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
