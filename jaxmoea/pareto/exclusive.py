"""The size of the region that one point alone dominates, estimated in the same way for any number of objectives.

That region holds one box and lies within another, and one pass over the other points finds both. With two objectives
both boxes are the region. With more, a second pass finds another inner box, in the outer one's proportions, which fits
the thin slabs of a sharply bent front. A weighted geometric mean of the larger inner box and the outer one stands in
for the region.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.core.population import Population
from jaxmoea.kernels.fold import fold_looped, fold_tabled
from jaxmoea.kernels.lanes import any_lane, materialize
from jaxmoea.kernels.loops import repeat_while
from jaxmoea.kernels.ordering import indices, pick
from jaxmoea.kernels.platforms import by_platform
from jaxmoea.pareto.distances import measured
from jaxmoea.pareto.survival import best_first, front_to_cut

_MARGIN = 0.25
"""How far the reference point lies beyond the worst values, in units of the ranges."""
_OUTER_WEIGHT = 0.2
_ROUNDS_A_WAIT = 8


class Points(NamedTuple):
    """Points in a frame where the front spans [0, 1]. Two meet if their groups are equal and their numbers differ."""

    f: list[jax.Array]  # One array for each objective.
    group: jax.Array
    number: jax.Array


def exclusive_sizes(points: Points, others: Points, rough: bool = False) -> jax.Array:
    """Return the side of a cube as large as what each of `points` would add to the `others` that it meets.

    A point that adds nothing gets 0 or less: minus the amount by which all of its objectives would have to improve.
    `rough` leaves out the second pass.
    """
    return by_platform(
        cpu=lambda: _sizes_and_boxes(
            points, others, functools.partial(fold_looped, unroll=2), _blocks_for_a_cpu, rough
        )[0],
        parallel=lambda: _sizes_and_boxes(points, others, fold_tabled, _apart, rough)[0],
    )


def _blocks_for_a_cpu(points: Points, axis: int = 0) -> Points:
    """Return points with one block, unless they have only two objectives. A CPU goes through all again for each."""
    return points._replace(f=[jnp.stack(points.f, axis)]) if len(points.f) > 2 else _apart(points, axis)


def _apart(points: Points, axis: int = 0) -> Points:
    """Return points with a block for each objective. A GPU then makes one kernel of all, and stores no table."""
    return points._replace(f=[jnp.expand_dims(one, axis) for one in points.f])


def _log_volume(sides: list[jax.Array]) -> jax.Array:
    return jnp.sum(jnp.log(jnp.maximum(jnp.concatenate(sides), jnp.finfo(sides[0].dtype).tiny)), axis=0)


def _behind(points: Points, other: Points, scales: Any = None) -> tuple[list[jax.Array], jax.Array]:
    """Return how far `other` is behind in each objective, in blocks, and the greatest of these."""
    pairs = zip(other.f, points.f, scales or [1] * len(points.f), strict=True)
    excess = [(_as_wide(theirs, own) - _as_wide(own, theirs)) * scale for theirs, own, scale in pairs]
    greatest = functools.reduce(jnp.maximum, (block.max(axis=0) for block in excess))
    meets = (other.group == points.group) & (other.number != points.number)
    return excess, jnp.where(meets, greatest, jnp.inf)[None]


def _as_wide(block: jax.Array, other: jax.Array) -> jax.Array:
    return jnp.expand_dims(block, range(block.ndim, other.ndim))


def _sizes_and_boxes(
    points: Points, others: Points, fold_fn: Any, blocks_fn: Any, rough: bool = False
) -> tuple[jax.Array, list[jax.Array]]:
    """Return `exclusive_sizes`, and the sides of the first inner boxes, in blocks."""
    n_obj = len(points.f)
    points, others = blocks_fn(points), blocks_fn(others, 1)

    def first_limits(other: Points) -> list[jax.Array]:
        """Limit the inner box in the objective in which `other` is furthest behind; the outer too, if in no other."""
        excess, greatest = _behind(points, other)
        in_one = sum(jnp.sum(block > 0, axis=0, dtype=jnp.int32, keepdims=True) for block in excess) <= 1
        boxes = [greatest, jnp.where(in_one, greatest, jnp.inf)][: 1 + (n_obj > 2)]
        return [jnp.where(block >= greatest, limit, jnp.inf) for limit in boxes for block in excess]

    to_reference = [jnp.maximum(1 - own, 0) + _MARGIN for own in points.f]
    sides = fold_fn("min", first_limits, to_reference * (1 + (n_obj > 2)), others)
    inner, outer = sides[: len(points.f)], sides[-len(points.f) :]
    size, least = _log_volume(inner), functools.reduce(jnp.minimum, (block.min(axis=0) for block in inner))
    if n_obj > 2 and not rough:
        scales = [1 / side for side in outer]

        def second_limits(other: Points) -> list[jax.Array]:
            excess, greatest = _behind(points, other, scales)
            return [jnp.where(block >= greatest, greatest, jnp.inf) for block in excess]

        shares = fold_fn("min", second_limits, [jnp.ones_like(side) for side in outer], others)
        size = jnp.maximum(size, _log_volume(shares) + _log_volume(outer))
    if n_obj > 2:
        size += _OUTER_WEIGHT * (_log_volume(outer) - size)
    return jnp.where(least > 0, jnp.exp(size / n_obj), least), inner


def order_by_contribution(population: Population, n: int) -> tuple[jax.Array, jax.Array]:
    """Return the numbers of the best `n` rows, best first, and their fronts.

    Within a front, rows compare by their exclusive size. The front that does not fit loses its least, one at a time.
    A GPU drops many at once: the same rows with two objectives, and nearly the same with more.
    """
    level, front, room = front_to_cut(population, n)
    f = materialize(lambda: list(measured(population, level < population.size, True).T))
    points, surplus = Points(f, level, indices(population.size)), jnp.sum(front, dtype=jnp.int32) - room
    sizes, alive = by_platform(points, front, surplus, cpu=_one_by_one, parallel=_in_rounds)
    rows = best_first(population, level, jnp.where(front & ~alive, jnp.inf, -sizes))[:n]
    return rows, level[rows]


def _one_by_one(points: Points, front: jax.Array, surplus: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the sizes, and the rows of `front` that remain."""

    def drop(carry: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        # Sizes only grow as rows go, so only the least needs to be up to date.
        sizes, alive, surplus = carry
        row = jnp.argmin(jnp.where(alive, sizes, jnp.inf))
        here, others = (points.number == row) & (surplus > 0), points._replace(group=alive)
        own = jax.tree.map(lambda v: pick(v, row), others)
        fresh = jnp.maximum(_sizes_and_boxes(own, others, fold_tabled, _blocks_for_a_cpu)[0], sizes[row])
        sizes = jnp.where(here, fresh, sizes)
        goes = (surplus > 0) & ~(alive & (sizes < fresh)).any()
        return sizes, alive & ~(here & goes), surplus - goes

    start = exclusive_sizes(points, points), front, surplus
    return lax.while_loop(lambda carry: any_lane(carry[2] > 0), drop, start)[:2]


def _in_rounds(points: Points, front: jax.Array, surplus: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Of the `surplus` least rows, drop at once all that are less than their neighbours, and measure again.

    Two rows are neighbours if either bounds the other's inner box.
    """

    def bounds(points: Points, box: list[jax.Array], other: Points) -> jax.Array:
        excess, greatest = _behind(_apart(points), _apart(other))
        sides = ((one[0] >= greatest[0]) & (greatest[0] <= side) for one, side in zip(excess, box, strict=True))
        return functools.reduce(jnp.logical_or, sides)

    def drop(carry: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        _, alive, surplus = carry
        rest = points._replace(group=jnp.where(front & ~alive, -1, points.group))
        sizes, blocks = _sizes_and_boxes(rest, rest, fold_tabled, _apart)
        boxes = [block[0] for block in blocks]

        def precedes(row: tuple[Points, list[jax.Array], jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            other, box, size, is_alive = row
            is_less = is_alive & ((size < sizes) | ((size == sizes) & (other.number < rest.number)))
            return is_less, is_less & (bounds(rest, boxes, other) | bounds(other, box, rest))

        none = jnp.zeros_like(rest.number)
        n_less, n_in_the_way = fold_tabled("sum", precedes, (none, none), (rest, boxes, sizes, alive))
        goes = alive & (n_less < surplus) & (n_in_the_way == 0)
        return sizes, alive & ~goes, surplus - jnp.sum(goes, dtype=jnp.int32)

    start = jnp.zeros_like(points.f[0]), front, surplus
    return repeat_while(lambda carry: carry[2] > 0, drop, start, _ROUNDS_A_WAIT, surely=True)[:2]
