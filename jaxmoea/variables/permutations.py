"""Variables that are an order of items."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.kernels import random
from jaxmoea.variables.kind import Axes, Block, Field, Variable

_COMPARE_UP_TO = 128
_BLENDED_ORDERS = 0.2
_REVERSALS, _SWAPS = 0.5, 0.15  # Of the moves on an order. The rest are shifts,
_LONGEST_SHIFT = 3  # of up to so many items.


class Permutation(Variable):
    """An order of the numbers 0 to `n - 1`, as an integer array: the towns of a tour, or the jobs of a schedule."""

    _takes_shape = False

    def __init__(self, n: int, *, when: Any = None) -> None:
        self._when = when
        self._field, self._text = PermutationField((checks.size("Permutation's n", n, "variables"),)), str(n)
        self._axes = Axes(np.zeros(n), np.full(n, n - 1.0), integer=True)


class PermutationField(Field):
    kind, dtype, is_listed, can_blend = "Permutation", int, True, False
    is_whole = True

    @property
    def expected(self) -> str:
        return f"part of an order that has each of 0 to {self.size - 1} once"

    def resting(self, middle: Any) -> Any:
        return np.arange(self.size, dtype=float)

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order, faulty = np.argsort(x, axis=1, kind="stable"), ~np.isin(x, np.arange(self.size))
        repeats = np.diff(np.take_along_axis(x, order, axis=1), axis=1) == 0
        faulty[np.nonzero(repeats)[0], order[:, 1:][repeats]] = True
        return x, faulty

    def block(self) -> tuple[type[Block], Any]:
        return Order, object()


class Order(Block):
    """Each item has an axis, whose code is its place. So near points of the cube put the items in near places."""

    is_unordered = True

    def __init__(self, members: Sequence[Any]) -> None:
        super().__init__(members)
        self.counts = np.arange(1.0, self.n_axes + 1)

    def digits(self, codes: jax.Array) -> tuple[jax.Array, np.ndarray]:
        """Return what `Choices.digits` does: each item's place among those before it, where the orders are few."""
        if math.prod(self.counts.tolist()) > 2**32:
            return codes, np.full(self.n_axes, self.n_axes)
        earlier = np.triu(np.ones((self.n_axes,) * 2, bool), 1)[None]
        before = earlier & (codes[:, :, None] < codes[:, None])
        return jnp.sum(before, axis=1, dtype=codes.dtype), np.arange(1, self.n_axes + 1)

    def nearest(self, u: jax.Array, codes: jax.Array) -> jax.Array:
        return ranks(u)

    def values(self, codes: jax.Array) -> jax.Array:
        items = jnp.broadcast_to(jnp.arange(self.n_axes, dtype=codes.dtype), codes.shape)
        return jnp.put_along_axis(0 * items, codes.astype(jnp.int32), items, axis=1, inplace=False, mode="drop")

    def codes(self, x: jax.Array) -> jax.Array:
        return self.values(x)  # The inverse of the inverse.

    def inherited(self, u: jax.Array, parents: jax.Array, draws: jax.Array) -> jax.Array:
        # A blend of two orders keeps the items near their places, but cuts a tour up.
        return jnp.where(draws[:, :1] < _BLENDED_ORDERS, u, parents)

    def rearranged(self, codes: jax.Array, hits: jax.Array, draws: jax.Array) -> jax.Array:
        draws = jnp.take(draws, np.arange(4) % self.n_axes, axis=1)
        return jnp.where(hits.any(axis=1, keepdims=True), _reordered(codes, *draws.T[:, :, None]), codes)


def ranks(keys: jax.Array) -> jax.Array:
    """Return the place of each entry in its sorted row. For short rows, comparing all pairs is quicker than a sort."""
    if keys.shape[1] > _COMPARE_UP_TO:
        return jnp.argsort(jnp.argsort(keys, axis=1), axis=1).astype(keys.dtype)
    own, other = keys[:, None], keys[:, :, None]
    earlier = np.triu(np.ones((keys.shape[1],) * 2, bool), 1)[None]
    return jnp.sum(jnp.where(earlier, other <= own, other < own), axis=1, dtype=keys.dtype)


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
