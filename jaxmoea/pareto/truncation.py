"""SPEA2's archive truncation (Zitzler, Laumanns and Thiele, 2001), exact, in O(N) memory."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.kernels.lanes import any_lane
from jaxmoea.kernels.loops import repeat_while, stride_for
from jaxmoea.kernels.nearest import neighbor_distances, squared_distance
from jaxmoea.kernels.ordering import first, indices, pick
from jaxmoea.kernels.platforms import by_platform

# Two kernels may round one distance differently. Rows this close are only shortlisted, and then compared exactly.
_ROUNDING = 1 + 1e-5


def truncate(f: jax.Array, front: jax.Array, n_keep: jax.Array) -> jax.Array:
    """Return the `n_keep` rows of `front` that remain when the row closest to the others is dropped, again and again.

    Closest means that its sorted distances to the other rows come first in lexicographic order. Of rows that tie in
    all of them, the first is dropped.
    """
    return by_platform(f, front, jnp.sum(front, dtype=jnp.int32) - n_keep, cpu=_by_duels, parallel=_by_elimination)


def _by_elimination(f: jax.Array, front: jax.Array, surplus: jax.Array) -> jax.Array:
    """Let all rows run for the next removal. Each step looks at the next distance, and keeps those that have it most.

    A removal usually takes two steps, each a pass over all pairs. There is no inner loop to wait for.
    """
    index, columns = indices(len(f)), f.T
    below_all = jnp.full((), -1, f.dtype)

    def least_and_count(a: Any, b: Any) -> tuple[jax.Array, jax.Array]:
        return lax.min(a[0], b[0]), a[1] * (a[0] <= b[0]) + b[1] * (b[0] <= a[0])

    def step(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        n_left, alive, tied, floor = carry
        table = squared_distance(columns[:, :, None], columns[:, None])
        table = jnp.where(alive[None] & (index[:, None] != index[None]) & (table > floor), table, jnp.inf)
        none = np.asarray(np.inf, f.dtype), np.int32(0)
        nearest, count = lax.reduce((table, jnp.ones(table.shape, jnp.int32)), none, least_and_count, (1,))
        floor = jnp.min(jnp.where(tied, nearest, jnp.inf))
        count = jnp.where(tied & (nearest == floor), count, 0)
        tied &= count == jnp.max(count)
        row = first(tied)
        all_equal = ~(tied[:, None] & (f != pick(f, row)[None])).any()
        goes = (all_equal | (floor == jnp.inf)) & (n_left > 0)
        alive &= ~goes | (index != row)
        return n_left - goes, alive, jnp.where(goes, alive, tied), jnp.where(goes, below_all, floor)

    start: tuple[jax.Array, ...] = (surplus, front, front, below_all)
    return repeat_while(lambda carry: carry[0] > 0, step, start, 2 * stride_for(len(f)))[1]


def _by_duels(f: jax.Array, front: jax.Array, surplus: jax.Array) -> jax.Array:
    """Keep each row's least distance up to date, and compare only the rows that tie in it, two at a time."""
    index, columns = indices(len(f)), f.T

    def distances(row: jax.Array, alive: jax.Array) -> jax.Array:
        return jnp.where(alive & (index != row), squared_distance(f[row], columns), jnp.inf)

    def closer(a: jax.Array, b: jax.Array, alive: jax.Array, needed: jax.Array) -> jax.Array:
        """Return whether row b beats row a. The first distance that one has more often than the other decides."""
        # Each is as far from the other, so that distance is left out; and equal rows need no comparing.
        others = alive & (index != a) & (index != b)
        from_a, from_b = distances(a, others), distances(b, others)

        def next_distance(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            floor, lead = carry
            least = jnp.min(jnp.minimum(*(jnp.where(d > floor, d, jnp.inf) for d in (from_a, from_b))))
            gain = jnp.sum((from_b == least).astype(jnp.int32) - (from_a == least), dtype=jnp.int32)
            return least, jnp.where(lead == 0, gain, lead)

        start = jnp.where(needed & (f[a] != f[b]).any(), -1, jnp.inf).astype(f.dtype), jnp.int32(0)
        return lax.while_loop(lambda c: any_lane((c[0] < jnp.inf) & (c[1] == 0)), next_distance, start)[1] > 0

    def drop(carry: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        step, alive, nearest = carry
        tied = alive & (nearest <= _ROUNDING * jnp.min(jnp.where(alive, nearest, jnp.inf))) & (step < surplus)

        def challenge(inner: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            best, rival = inner
            best = jnp.where(closer(best, rival, alive, rival < len(f)), rival, best)
            return best, first(tied & (index > rival))

        row = first(tied)
        row = lax.while_loop(lambda c: any_lane(c[1] < len(f)), challenge, (row, first(tied & (index > row))))[0]
        alive &= index != row
        stale = alive & (row < len(f)) & (distances(row, alive) <= _ROUNDING * nearest)

        def refresh(inner: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            nearest, at = inner
            return jnp.where(index == at, jnp.min(distances(at, alive)), nearest), first(stale & (index > at))

        nearest = lax.while_loop(lambda c: any_lane(c[1] < len(f)), refresh, (nearest, first(stale)))[0]
        return step + 1, alive, nearest

    start = jnp.int32(0), front, neighbor_distances(f, front, 1)[0]
    return lax.while_loop(lambda carry: any_lane(carry[0] < surplus), drop, start)[1]
