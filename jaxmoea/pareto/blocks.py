"""Fronts of large sets in O(N) memory.

In lexicographic order, only earlier rows can dominate a row, and they do so when they are no worse in every objective
but the first. A row's depth (its front plus 1) is 1 more than the greatest depth among those. Rows are taken in blocks.
A *ledger* answers for the earlier blocks: a staircase for two objectives, O(N log N) in all; a grid for three,
O(N^1.5); and a plain list for more, O(N^2).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.kernels.lanes import any_lane
from jaxmoea.kernels.ordering import indices, invert, order, pick, sorted_rows
from jaxmoea.pareto.dominance import weakly_dominates

_BLOCK = 32
_BRANCHES = 16
_LIST_BLOCK = 512


class _Ledger(NamedTuple):
    start: Any
    deepest_fn: Callable[[Any, jax.Array], jax.Array]  # (state, rows) -> the greatest depth that dominates each row
    record_fn: Callable[[Any, jax.Array, jax.Array], Any]  # (state, rows, depths) -> state


def _staircase(rest: jax.Array) -> _Ledger:
    """Hold the least second objective at each depth, which rises with the depth."""
    (y,) = rest

    def deepest(least: jax.Array, rows: jax.Array) -> jax.Array:
        # A search with many branches a step, since each step costs more than its comparisons. `least` ends in infinity.
        below = jnp.zeros_like(rows)
        for power in reversed(range(math.ceil(math.log(len(least), _BRANCHES)))):
            probes = below[:, None] + _BRANCHES**power * (indices(_BRANCHES)[None] + 1) - 1
            below += _BRANCHES**power * jnp.sum(pick(least, probes) <= y[rows, None], axis=1, dtype=jnp.int32)
        return below

    def record(least: jax.Array, rows: jax.Array, depths: jax.Array) -> jax.Array:
        return least.at[depths - 1].min(jnp.where(depths > 0, y[rows], jnp.inf))

    return _Ledger(jnp.full(len(y) + 1, jnp.inf, y.dtype), deepest, record)


def _grid(rest: jax.Array) -> _Ledger:
    """Cut each of two objectives into strips of equally many rows.

    A table covers the cells that lie wholly below a row, and the row's own two strips are searched in full.
    """
    size = rest.shape[1]
    width = _BLOCK * math.ceil(math.sqrt(size) / _BLOCK)
    n_strips = -(-size // width)
    by_y, by_z = order(rest[0]), order(rest[1])
    y, z = invert(by_y), invert(by_z)
    z_along_y, y_along_z = (jnp.pad(v, (0, -size % width)).reshape(n_strips, width) for v in (z[by_y], y[by_z]))
    strips, places = indices(n_strips)[None], indices(width)[None]

    def in_strip(depths: jax.Array, others: jax.Array, own: jax.Array, other: jax.Array) -> jax.Array:
        below = (places < (own % width)[:, None]) & (others[own // width] < other[:, None])
        return jnp.max(jnp.where(below, depths[own // width], 0), axis=1)

    def deepest(state: Any, rows: jax.Array) -> jax.Array:
        table, along_y, along_z = state
        cells = jnp.max(jnp.where(strips < (y[rows] // width)[:, None], table.T[z[rows] // width], 0), axis=1)
        edges = in_strip(along_y, z_along_y, y[rows], z[rows]), in_strip(along_z, y_along_z, z[rows], y[rows])
        return jnp.maximum(cells, jnp.maximum(*edges))

    def record(state: Any, rows: jax.Array, depths: jax.Array) -> Any:
        table, along_y, along_z = state
        above = jnp.where(strips > (z[rows] // width)[:, None], depths[:, None], 0)
        at_y, at_z = jnp.divmod(y[rows], width), jnp.divmod(z[rows], width)
        return table.at[at_y[0]].max(above), along_y.at[at_y].set(depths), along_z.at[at_z].set(depths)

    empty = jnp.zeros((n_strips, width), jnp.int32)
    return _Ledger((jnp.zeros((n_strips, n_strips), jnp.int32), empty, empty), deepest, record)


def _list(rest: jax.Array) -> _Ledger:
    """Compare with every earlier row."""
    size = rest.shape[1]
    width = min(_LIST_BLOCK, size)

    def deepest(depths: jax.Array, rows: jax.Array) -> jax.Array:
        def search(i: jax.Array, found: jax.Array) -> jax.Array:
            others = lax.dynamic_slice_in_dim(rest, i * width, width, axis=1)
            below = weakly_dominates(others[:, None], rest[:, rows, None])
            known = lax.dynamic_slice_in_dim(depths, i * width, width)
            return jnp.maximum(found, jnp.max(jnp.where(below, known[None], 0), axis=1))

        return lax.fori_loop(jnp.int32(0), rows[0] // width + 1, search, jnp.zeros_like(rows))

    return _Ledger(jnp.zeros(size, jnp.int32), deepest, lambda depths, rows, new: depths.at[rows].set(new))


def blocked_levels(f: jax.Array, keep: jax.Array) -> jax.Array:
    """Return each kept row's front. All other rows get the number of rows."""
    size, n_obj = f.shape
    by_value, distinct = sorted_rows(f, keep)
    live = jnp.pad(distinct & keep[by_value], (0, -size % _BLOCK))
    rest = jnp.where(keep[:, None], f, 0)[by_value, 1:] if n_obj > 1 else jnp.zeros_like(f)
    rest = jnp.pad(rest.T, ((0, 0), (0, -size % _BLOCK)))
    ledger = {1: _staircase, 2: _grid}.get(len(rest), _list)(rest)

    def take_block(carry: Any, rows: jax.Array) -> tuple[Any, jax.Array]:
        state, last_rows, last_depths = carry
        # Write first and then read: the other way round, XLA copies the ledger for every block.
        state = ledger.record_fn(state, last_rows, last_depths)
        below = weakly_dominates(rest[:, None, rows], rest[:, rows, None]) & (rows[None] < rows[:, None])
        below &= live[rows, None]

        def deepen(depths: jax.Array) -> tuple[jax.Array, jax.Array]:
            deeper = jnp.maximum(depths, jnp.max(jnp.where(below, depths[None] + 1, 0), axis=1))
            return deeper, any_lane((deeper != depths).any())

        start = jnp.where(live[rows], ledger.deepest_fn(state, rows) + 1, 0), jnp.ones((), bool)
        depths = lax.while_loop(lambda inner: inner[1], lambda inner: deepen(inner[0]), start)[0]
        return (state, rows, depths), depths

    blocks = indices(len(live)).reshape(-1, _BLOCK)
    depths = lax.scan(take_block, (ledger.start, blocks[0], jnp.zeros(_BLOCK, jnp.int32)), blocks)[1].reshape(-1)
    first_copy = lax.cummax(jnp.where(distinct, indices(size), 0))
    return jnp.where(keep, depths[first_copy][invert(by_value)] - 1, size)
