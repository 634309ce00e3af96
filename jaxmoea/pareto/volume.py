"""Exact hypervolume and exclusive contributions for up to three objectives, and an estimate beyond.

Every function takes `f` with each left-out row moved onto the reference point, as `inside` gives it.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.base import random
from jaxmoea.base.elementary import greater, lesser
from jaxmoea.base.fold import fold, scan_rows
from jaxmoea.base.lanes import take_rows
from jaxmoea.pareto.ordering import indices, invert, order, pick, places


def inside(f: jax.Array, keep: jax.Array, reference: jax.Array) -> jax.Array:
    """Move onto the reference point every row that is not kept, or not better than it in all objectives."""
    return jnp.where((keep & (f < reference[None]).all(axis=1))[:, None], f, reference[None])


def _gaps(values: jax.Array, end: jax.Array) -> jax.Array:
    return jnp.append(values[1:], end) - values


def volume(f: jax.Array, reference: jax.Array) -> jax.Array:
    """Return the volume that the rows dominate. Of equal rows, one gets the whole derivative."""
    f = f[order(*f.T)]
    index, widths = indices(len(f)), _gaps(f[:, 0], reference[0])
    if f.shape[1] == 1:
        return reference[0] - f[0, 0]
    if f.shape[1] == 2:
        lowest_before = jnp.append(jnp.inf, lax.cummin(lax.stop_gradient(f[:-1, 1])))
        step = lax.cummax(jnp.where(f[:, 1] < lowest_before, index, 0))
        return jnp.sum(widths * (reference[1] - f[step, 1]))

    def add_row(carry: tuple[jax.Array, jax.Array], row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        (floor, total), (place, z, depth) = carry, row
        floor = jnp.where((index >= place) & (z < floor), z, floor)
        return floor, total + depth * (reference[2] - floor)

    by_y = order(*f.T[1:])
    rows = by_y, f[by_y, 2], _gaps(f[by_y, 1], reference[1])
    return jnp.sum(widths * scan_rows(add_row, (jnp.full(len(f), reference[2]), jnp.zeros_like(widths)), rows)[1])


def contributions(f: jax.Array, reference: jax.Array) -> jax.Array:
    """Return the volume that each row alone dominates. No row may dominate another, but rows may be equal."""
    place = places(f[:, 0])
    f = pick(f, invert(place))
    widths = _gaps(f[:, 0], reference[0])
    if f.shape[1] == 1:
        shares = jnp.where(indices(len(f)) == 0, widths, 0)
    elif f.shape[1] == 2:
        shares = widths * (jnp.append(reference[1], f[:-1, 1]) - f[:, 1])
    else:
        spare = -len(f) % 8  # Rows on the reference point add nothing, and fill whole vectors.
        x, y, z = (jnp.append(f[:, j], jnp.full(spare, reference[j])) for j in range(3))
        shares = _swept_shares(x, y, z, jnp.pad(widths, (0, spare)), reference)
    return take_rows(shares, place)


def _swept_shares(x: jax.Array, y: jax.Array, z: jax.Array, widths: jax.Array, reference: jax.Array) -> jax.Array:
    """Sweep along the first objective, in O(N^2) time and O(N) memory.

    When the sweep meets a row, the area that it alone covers in the (y, z) plane is a row of upright strips: one of
    its own, and one below each earlier row that it is the first to cover. So there are at most 2 N strips. Later rows
    only trim them, from the right or from above.
    """
    size = len(y)
    index = indices(size)

    def bounds_and_covers(row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        i, row_y, row_z = row
        covers = (i > index) & (row_y <= y) & (row_z <= z)
        return jnp.where((i < index) & (row_y < y), row_z, reference[2]), jnp.where(covers, i, size)

    start = jnp.full(size, reference[2]), jnp.full(size, size, jnp.int32)
    own_top, coverer = fold("min", bounds_and_covers, start, (index, y, z))
    owner, left, first_top = jnp.append(index, coverer), jnp.append(y, y), jnp.append(own_top, z)
    owner_x, owner_y, bottom = take_rows((x, y, z), owner)
    first_right = fold(
        "min",
        lambda row: jnp.where((row[0] < owner) & (row[2] < first_top), row[1], reference[1]),
        jnp.full(2 * size, reference[1]),
        (index, y, z),
    )

    def trim(carry: tuple[jax.Array, ...], row: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        """The rows up to a strip's owner cut nothing more from it, so only the sum has to skip them."""
        (right, top, total), (i, row_y, row_z, width) = carry, row
        right = lesser(jnp.where(row_z < bottom, row_y, right), right)
        top = lesser(jnp.where(row_y < owner_y, row_z, top), top)
        area = greater(right - left, 0) * (top - bottom)
        return right, top, total + jnp.where((i >= owner) & (area > 0), width * area, 0)

    strips = scan_rows(trim, (first_right, first_top, jnp.zeros_like(left)), (index, y, z, widths))[2]
    is_repeated = (coverer < size) & (owner_x[size:] == x) & (owner_y[size:] == y) & (bottom[size:] == z)
    return jnp.where(is_repeated, 0, jnp.zeros_like(y).at[owner].add(strips, mode="drop"))


def estimated_contributions(key: jax.Array, f: jax.Array, reference: jax.Array, n_rays: int) -> jax.Array:
    """Return an unbiased estimate of `contributions`, for any number of objectives.

    The region that a row alone dominates is star-shaped about that row. Its volume is thus a constant times the mean
    m-th power of the distance that a ray in a uniformly random positive direction travels inside it.
    """
    size, n_obj = f.shape
    rays = jnp.abs(random.to_normal(random.uniform(key, (n_obj, n_rays))))
    slowness = (jnp.linalg.norm(rays, axis=0, keepdims=True) / rays)[:, :, None]
    to_reference = jnp.min((reference[:, None] - f.T)[:, None] * slowness, axis=0)

    def to_row(row: tuple[jax.Array, jax.Array]) -> jax.Array:
        reach = jnp.zeros_like(to_reference)
        for j in range(n_obj):
            reach = jnp.maximum(reach, (row[1][j] - f[None, :, j]) * slowness[j])
        return jnp.where((indices(size) == row[0])[None], jnp.inf, reach)

    lengths = fold("min", to_row, to_reference, (indices(size), f))
    return math.pi ** (n_obj / 2) / math.gamma(n_obj / 2 + 1) / 2**n_obj * jnp.mean(lengths**n_obj, axis=0)
