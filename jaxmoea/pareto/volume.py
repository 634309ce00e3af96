"""Exact hypervolume and exclusive contributions for up to three objectives, and an estimate beyond.

Every function takes `f` with each left-out row moved onto the reference point, as `inside` gives it.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.kernels import random
from jaxmoea.kernels.elementary import greater, lesser
from jaxmoea.kernels.fold import fold, map_in_large_blocks, scan_rows, sum_by
from jaxmoea.kernels.lanes import take_rows
from jaxmoea.kernels.ordering import indices, invert, order, pick, places
from jaxmoea.kernels.platforms import by_platform


def inside(f: jax.Array, keep: jax.Array, reference: jax.Array) -> jax.Array:
    """Move onto the reference point every row that is not kept, or not better than it in all objectives."""
    return jnp.where((keep & (f < reference[None]).all(axis=1))[:, None], f, reference[None])


def _gaps(values: jax.Array, end: jax.Array) -> jax.Array:
    return jnp.append(values[1:], end) - values


def _area(widths: jax.Array, heights: jax.Array, top: jax.Array) -> jax.Array:
    """Return the area between `top` and the staircase of the least height so far."""
    is_step = heights < jnp.append(jnp.inf, lax.cummin(lax.stop_gradient(heights[:-1])))
    return jnp.sum(widths * (top - lax.cummin(jnp.where(is_step, heights, top))))


def volume(f: jax.Array, reference: jax.Array) -> jax.Array:
    """Return the volume that the rows dominate. Of equal rows, one gets the whole derivative."""
    f = f[order(*f.T)]
    index, widths = indices(len(f)), _gaps(f[:, 0], reference[0])
    if f.shape[1] == 1:
        return reference[0] - f[0, 0]
    if f.shape[1] == 2:
        return _area(widths, f[:, 1], reference[1])
    by_y = order(*f.T[1:])
    rows = by_y, f[by_y, 2], _gaps(f[by_y, 1], reference[1])

    def add_row(carry: tuple[jax.Array, jax.Array], row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        (floor, total), (place, z, depth) = carry, row
        floor = jnp.where((index >= place) & (z < floor), z, floor)
        return floor, total + depth * (reference[2] - floor)

    def row_by_row() -> jax.Array:
        return scan_rows(add_row, (jnp.full(len(f), reference[2]), jnp.zeros_like(widths)), rows)[1]

    def cross_section(slab: jax.Array) -> jax.Array:
        return _area(rows[2], jnp.where(by_y <= slab, rows[1], reference[2]), reference[2])

    areas = by_platform(cpu=row_by_row, parallel=lambda: map_in_large_blocks(cross_section, index, len(f)))
    return jnp.sum(widths * areas)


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


class _Strips(NamedTuple):
    """Upright rectangles in the (y, z) plane, and the row that alone covers each."""

    owner: jax.Array
    owner_y: jax.Array
    left: jax.Array
    right: jax.Array
    bottom: jax.Array
    top: jax.Array

    def trimmed(self, y: jax.Array, z: jax.Array) -> "_Strips":
        """Return what a row leaves of them."""
        right = lesser(jnp.where(z < self.bottom, y, self.right), self.right)
        return self._replace(right=right, top=lesser(jnp.where(y < self.owner_y, z, self.top), self.top))

    def slice(self, row: jax.Array, width: jax.Array) -> jax.Array:
        """Return their volumes from a row to the next. The rows up to the owner trim nothing, and add nothing here."""
        area = greater(self.right - self.left, 0) * (self.top - self.bottom)
        return jnp.where((row >= self.owner) & (area > 0), width * area, 0)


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

    def right_edges(row: tuple[jax.Array, ...]) -> jax.Array:
        return jnp.where((row[0] < owner) & (row[2] < first_top), row[1], reference[1])

    first_right = fold("min", right_edges, jnp.full(2 * size, reference[1]), (index, y, z))
    strips = _Strips(owner, owner_y, left, first_right, bottom, first_top)
    rows = index, y, z, widths

    def row_by_row() -> jax.Array:
        def trim(carry: tuple[jax.Array, ...], row: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            now = strips._replace(right=carry[0], top=carry[1]).trimmed(*row[1:3])
            return now.right, now.top, carry[2] + now.slice(row[0], row[3])

        return scan_rows(trim, (first_right, first_top, jnp.zeros_like(left)), rows)[2]

    def whole_sweep(strip: _Strips) -> jax.Array:
        each = strip.trimmed(y, z)
        return jnp.sum(each._replace(right=lax.cummin(each.right), top=lax.cummin(each.top)).slice(index, widths))

    volumes = by_platform(cpu=row_by_row, parallel=lambda: map_in_large_blocks(whole_sweep, strips, 2 * size))
    is_repeated = (coverer < size) & (owner_x[size:] == x) & (owner_y[size:] == y) & (bottom[size:] == z)
    return jnp.where(is_repeated, 0, sum_by(owner, volumes, size))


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
