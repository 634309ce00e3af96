"""The region that a front does not dominate, as boxes. The reference point is 1 in every objective."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.kernels import random
from jaxmoea.kernels.fold import fold
from jaxmoea.kernels.loops import repeat_while
from jaxmoea.kernels.ordering import indices, pick

FAR = 1e9
"""Stands for infinity, so that differences of bounds stay finite."""
_RAYS = 256


class Boxes(NamedTuple):
    """Corners `(n_obj, boxes)`. An unused box lies at `-FAR`."""

    lower: jax.Array
    upper: jax.Array


def free_boxes(key: jax.Array, f: jax.Array, front: jax.Array) -> Boxes:
    """Return boxes below the reference point that no row of `front` dominates. No such row may dominate another.

    With up to four objectives they tile the region. With more there would be millions, so they are a random sample of
    the largest ones, which overlap.
    """
    f = jnp.where((front & (f < 1).all(axis=1))[:, None], f, 1)
    if f.shape[1] == 1:
        return Boxes(jnp.full((1, 1), -FAR, f.dtype), jnp.min(f, keepdims=True))
    return _staircase(f) if f.shape[1] == 2 else _tiles(f) if f.shape[1] <= 4 else _sampled(key, f)


def _staircase(f: jax.Array) -> Boxes:
    """Each row has the box below it that reaches to the next row. One more lies before the first."""
    x, y = jnp.append(f[:, 0], -FAR), jnp.append(f[:, 1], 1)
    index = indices(len(x))
    later = (x[:, None] > x[None]) | ((x[:, None] == x[None]) & (index[:, None] > index[None]))
    right = jnp.min(jnp.where(later, x[:, None], 1), axis=0)
    empty = right <= x
    return Boxes(jnp.stack([x, jnp.full_like(x, -FAR)]), jnp.where(empty[None], -FAR, jnp.stack([right, y])))


def _tiles(f: jax.Array) -> Boxes:
    """One box for each local upper bound, after Lacour, Klamroth and Fonseca (2017).

    A bound is kept as the rows that define it, one for each objective. A new row replaces each bound that lies above
    it by those in which it stands in for one of these. Three objectives give 2 N + 1 bounds, and four about 6 N. Any
    beyond the room for them are left out.
    """
    size, n_obj = f.shape
    room, own = 2 * size + 1 if n_obj == 3 else 6 * size, np.eye(n_obj, dtype=bool)
    wanted = (f < 1).all(axis=1)
    rows = pick(f, jnp.nonzero(wanted, size=size, fill_value=size - 1)[0])

    def corner(defining: jax.Array) -> jax.Array:
        return jnp.stack([defining[:, j, j] for j in range(n_obj)], axis=1)

    def insert(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        i, defining = carry
        row = rows[i]
        above = (row[None] < corner(defining)).all(axis=1, keepdims=True) & (i < jnp.sum(wanted))
        splits = above & (row[None] >= jnp.max(jnp.where(own[None], -FAR, defining), axis=1))
        flags = jnp.concatenate([splits, ~above & (defining[:, :1, 0] > -FAR)], axis=1).reshape(-1)
        source = jnp.nonzero(flags, size=room, fill_value=len(flags))[0]
        stands_in = (source % (n_obj + 1))[:, None] == indices(n_obj)[None]
        defining = jnp.where(stands_in[:, :, None], row[None, None], pick(defining, source // (n_obj + 1)))
        return i + 1, jnp.where((source < len(flags))[:, None, None], defining, -FAR)

    start = jnp.where((indices(room) == 0)[:, None, None] & own[None], 1, -FAR).astype(f.dtype)
    defining = repeat_while(lambda carry: carry[0] < jnp.sum(wanted), insert, (jnp.int32(0), start), 8)[1]
    earlier = np.triu(np.ones_like(own), 1)
    return Boxes(jnp.max(jnp.where(earlier[None], defining, -FAR), axis=1).T, corner(defining).T)


def _sampled(key: jax.Array, f: jax.Array) -> Boxes:
    """Follow random rays from the reference point to where the front's dominated region ends."""
    rays = -jnp.log1p(-random.uniform(key, (f.shape[1], _RAYS))).astype(f.dtype) + 1e-6
    reach = fold("max", lambda row: jnp.min((1 - row[:, None]) / rays, axis=0), jnp.zeros(_RAYS, f.dtype), f)
    return Boxes(jnp.full_like(rays, -FAR), 1 - reach[None] * rays)
