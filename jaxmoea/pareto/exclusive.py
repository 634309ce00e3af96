"""The size of the region that one point alone dominates, estimated in the same way for any number of objectives.

That region holds one box and lies within another, and one pass over the other points finds both. With two objectives
both boxes are the region. With more, a weighted geometric mean of the two stands in for it.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.base.fold import map_rows
from jaxmoea.base.lanes import any_lane, materialize
from jaxmoea.core.population import Population
from jaxmoea.pareto.distances import measured
from jaxmoea.pareto.ordering import indices
from jaxmoea.pareto.survival import best_first, front_to_cut

_MARGIN = 0.25
"""How far the reference point lies beyond the worst values, in units of the ranges."""
_OUTER_WEIGHT = 0.4
_NUMBERS_AT_ONCE = 2**20


class Points(NamedTuple):
    """Points in a frame where the front spans [0, 1]. Two meet if their groups are equal and their numbers differ."""

    f: jax.Array  # `(m, k)`
    group: jax.Array
    number: jax.Array


def exclusive_sizes(points: Points, others: Points) -> jax.Array:
    """Return the side of a cube as large as what each of `points` would add to the `others` that it meets.

    A point that adds nothing gets 0 or less: minus the amount by which all of its objectives would have to improve.
    """
    if points.f.size * others.group.size <= _NUMBERS_AT_ONCE:
        return _sizes(points, others)
    each = Points(points.f.T[:, :, None], points.group[:, None], points.number[:, None])
    return map_rows(lambda point: _sizes(point, others)[0], each, others.f.size, _NUMBERS_AT_ONCE)


def _sizes(points: Points, others: Points) -> jax.Array:
    f, n_obj = points.f, len(points.f)
    keep = (others.group[:, None] == points.group[None]) & (others.number[:, None] != points.number[None])
    excess = [others.f[j, :, None] - f[j, None] for j in range(n_obj)]
    greatest = jnp.where(keep, functools.reduce(jnp.maximum, excess), jnp.inf)
    # Each other point limits the inner box in the objective in which it is furthest behind, and the outer box too if
    # it is behind in no other.
    limits = [jnp.where(behind >= greatest, greatest, jnp.inf) for behind in excess]
    if n_obj > 2:
        in_one = sum((behind > 0).astype(jnp.int32) for behind in excess) <= 1
        limits += [jnp.where(in_one, limit, jnp.inf) for limit in limits]
    to_reference = jnp.maximum(1 - f, 0) + _MARGIN
    sides = [jnp.minimum(jnp.min(limit, axis=0), to_reference[j % n_obj]) for j, limit in enumerate(limits)]
    inner, outer = (sum(map(jnp.log, box)) / n_obj for box in (sides[:n_obj], sides[-n_obj:]))
    least = functools.reduce(jnp.minimum, sides[:n_obj])
    return jnp.where(least > 0, jnp.exp(inner + _OUTER_WEIGHT * (outer - inner)), least)


def order_by_contribution(population: Population, n: int) -> tuple[jax.Array, jax.Array]:
    """Return the numbers of the best `n` rows, best first, and their fronts.

    Within a front, rows compare by their exclusive size. The front that does not fit loses its least, one at a time.
    """
    size, index = population.size, indices(population.size)
    level, front, room = front_to_cut(population, n)
    f = materialize(lambda: measured(population, level < size, True).T)

    def drop(carry: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        # Sizes only grow as rows go, so only the least needs to be up to date.
        sizes, alive, surplus = carry
        row = jnp.argmin(jnp.where(alive, sizes, jnp.inf))
        here = (index == row) & (surplus > 0)
        fresh = jnp.maximum(
            _sizes(Points(f[:, row, None], alive[row, None], row[None]), Points(f, alive, index))[0], sizes[row]
        )
        sizes = jnp.where(here, fresh, sizes)
        goes = (surplus > 0) & ~(alive & (sizes < fresh)).any()
        return sizes, alive & ~(here & goes), surplus - goes

    sizes = exclusive_sizes(Points(f, level, index), Points(f, level, index))
    start = sizes, front, jnp.sum(front, dtype=jnp.int32) - room
    sizes, alive, _ = lax.while_loop(lambda carry: any_lane(carry[2] > 0), drop, start)
    rows = best_first(population, level, jnp.where(front & ~alive, jnp.inf, -sizes))[:n]
    return rows, level[rows]
