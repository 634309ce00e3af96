"""Fronts on a GPU: each costs one pass over all rows, and the host waits only once for many of them.

The rows that lie behind a set's best front are those that some row of the set dominates. A row's front is the number
of times that it is left over, when that is asked again and again.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.kernels.lanes import any_lane
from jaxmoea.kernels.ordering import indices, invert, pick, sorted_rows
from jaxmoea.pareto.dominance import dominance_table, pack, unpack

STAIRCASE_FROM = 16_384
"""From this many rows on, a pass over the table costs more than a running minimum, which serves two objectives."""
_FIRST_STRIDE, _LONGEST_STRIDE = 2, 64


class _Sets(NamedTuple):
    """A way to hold sets of rows."""

    kept: jax.Array
    behind_fn: Callable[[jax.Array], jax.Array]  # A set -> its rows that another of them dominates.
    flags_fn: Callable[[jax.Array], jax.Array]  # A set -> a bool for each row.


def _by_table(f: jax.Array, keep: jax.Array, distinct: bool) -> _Sets:
    """Hold sets as bits. Column j of the table packs the kept rows that row j dominates."""
    kept = pack(keep)
    table = dominance_table(-f, distinct) & kept[:, None]

    def behind(words: jax.Array) -> jax.Array:
        return lax.reduce_or(jnp.where(unpack(words, len(f))[None], table, np.uint32(0)), (1,))

    return _Sets(kept, behind, lambda words: unpack(words, len(f)))


def _peel(sets: _Sets, enough: int, n_obj: int) -> jax.Array:
    keep = sets.flags_fn(sets.kept)
    size, spare = len(keep), jnp.maximum(jnp.sum(keep, dtype=jnp.int32) - enough, 0)

    def is_wanted(left: jax.Array) -> jax.Array:
        return jnp.sum(sets.flags_fn(left), dtype=jnp.int32) > spare

    def steps(left: jax.Array) -> jax.Array:
        """Rows that are left once enough have a front jump to the last level."""
        return sets.flags_fn(left) * jnp.where(is_wanted(left), jnp.int32(1), size)

    def stride(length: int, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        left, each = lax.scan(lambda left, _: (sets.behind_fn(left),) * 2, carry[1], length=length, unroll=True)
        return jnp.minimum(carry[0] + jnp.sum(jax.vmap(steps)(each), axis=0, dtype=jnp.int32), size), left

    # A population that has converged needs no more than the first stride. A young one has many fronts, the more so the
    # larger it is and the fewer its objectives.
    length = min(max(size // (24 * n_obj), _FIRST_STRIDE), _LONGEST_STRIDE)
    start = stride(_FIRST_STRIDE, (jnp.where(keep, jnp.int32(0), size), sets.kept))
    return lax.while_loop(lambda carry: any_lane(is_wanted(carry[1])), lambda carry: stride(length, carry), start)[0]


def levels_by_table(f: jax.Array, keep: jax.Array, enough: int, distinct: bool = False) -> jax.Array:
    """Return `fronts.levels`, from a table with one bit for each pair of rows."""
    return _peel(_by_table(f, keep, distinct), enough, f.shape[1])


def levels_by_staircase(f: jax.Array, keep: jax.Array, enough: int) -> jax.Array:
    """Return `fronts.levels` for one or two objectives, in O(N) memory.

    In lexicographic order, a row is dominated if one before its first copy is no worse in the last objective.
    """
    by_value, starts = sorted_rows(f, keep)
    first_copy, last = lax.cummax(jnp.where(starts, indices(len(f)), 0)), pick(f[:, -1], by_value)

    def behind(left: jax.Array) -> jax.Array:
        least_before = jnp.append(jnp.inf, lax.cummin(jnp.where(left, last, jnp.inf)))
        return left & (pick(least_before, first_copy) <= last)

    return pick(_peel(_Sets(pick(keep, by_value), behind, lambda left: left), enough, 2), invert(by_value))
