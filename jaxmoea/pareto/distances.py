"""Distances between rows, and the scale that makes objectives comparable."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.base.elementary import greater, lesser
from jaxmoea.base.fold import map_rows, reduce_together, scan_rows
from jaxmoea.base.lanes import materialize, when
from jaxmoea.base.platforms import by_platform
from jaxmoea.core.population import Population
from jaxmoea.pareto.ordering import indices
from jaxmoea.pareto.penalties import sound

_INSERT_UP_TO = 640


def squared_distance(a: Any, b: Any) -> jax.Array:
    """Return |a - b|^2. Coordinates run along the first axis; the rest broadcasts."""
    if len(a) > 16:
        return jnp.sum(jax.vmap(lambda p, q: (p - q) ** 2)(a, b), axis=0)
    return sum(((a[j] - b[j]) ** 2 for j in range(1, len(a))), start=(a[0] - b[0]) ** 2)


def root(squared: jax.Array) -> jax.Array:
    """Return the square root, with a derivative of 0 at 0 in place of NaN."""
    return jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1)), 0)


def neighbor_distances(f: jax.Array, keep: jax.Array, k: int) -> jax.Array:
    """Return `(k, rows)`: each row's squared distances to its `k` nearest other kept rows, infinite if it has fewer."""
    index = indices(len(f))

    def to_all(row: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
        i, point, kept = row
        return jnp.where(kept & keep & (index != i), squared_distance(point, f.T), jnp.inf)

    def by_selection() -> jax.Array:
        return -map_rows(lambda row: lax.top_k(-to_all(row), k)[0], rows, len(f)).T

    def insert_four(least: jax.Array, four: jax.Array) -> tuple[jax.Array, None]:
        """Merge two sorted lists: place j gets the least, over t, of max(old place j - t, the t-th new)."""
        old = materialize(jnp.concatenate, [jnp.zeros_like(four), least])
        return functools.reduce(
            lesser, (greater(old[3 - t : 3 - t + k], four[t][None]) for t in range(4)), old[4:]
        ), None

    def sorted_four(group: Any) -> jax.Array:
        new = list(materialize(jax.vmap(to_all), group))
        for a, b in ((0, 1), (2, 3), (0, 2), (1, 3), (1, 2)):
            new[a], new[b] = lesser(new[a], new[b]), greater(new[a], new[b])
        return jnp.stack(new)

    def insert_in_two(least: tuple[jax.Array, ...], row: Any) -> tuple[jax.Array, ...]:
        new = to_all(row)
        return lesser(least[0], new), *(lesser(second, greater(least[0], new)) for second in least[1:])

    def by_insertion() -> jax.Array:
        start = jnp.full((k, len(f)), jnp.inf, f.dtype)
        if k > 2:  # Unrolled, each of the k places would recompute all the places before it.
            fours = [
                jnp.pad(v, [(0, -len(f) % 4)] + [(0, 0)] * (v.ndim - 1)).reshape(-1, 4, *v.shape[1:]) for v in rows
            ]
            return lax.scan(lambda least, group: insert_four(least, materialize(sorted_four, group)), start, fours)[0]
        return jnp.stack(scan_rows(insert_in_two, tuple(start), rows))

    rows = index, f, keep
    if k > 2 and len(f) > _INSERT_UP_TO:
        return by_selection()
    return by_platform(cpu=by_insertion, default=by_selection)


def extent(f: jax.Array, keep: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the least value and the range of each objective over the kept rows; zeros if there are none."""
    kept = keep[:, None]
    low, high = reduce_together(("min", jnp.where(kept, f, jnp.inf)), ("max", jnp.where(kept, f, -jnp.inf)))
    return jnp.where(low > high, 0, low), jnp.where(low > high, 0, jnp.minimum(high - low, jnp.finfo(f.dtype).max))


def first_positive(*ranges: jax.Array) -> jax.Array:
    """Return, for each objective, the first of `ranges` that is positive, or else 1."""
    scale = jnp.ones_like(ranges[0])
    for span in ranges[::-1]:
        scale = jnp.where(span > 0, span, scale)
    return scale


def least_values(rows: Population) -> jax.Array:
    """Return each objective's least value over the feasible rows; infinity if there are none."""
    return jnp.min(jnp.where(rows.feasible[:, None], rows.f, jnp.inf), axis=0)


def without_penalties(rows: Population) -> Population:
    """Return the rows that may set a scale. All others are padding."""
    return rows.only(sound(rows.f, rows.valid))


def _frame(rows: Population, front: jax.Array) -> tuple[jax.Array, jax.Array]:
    ideal, span = extent(rows.f, jnp.where((front & rows.mask).any(), front & rows.mask, front))
    return ideal, first_positive(span, extent(rows.f, rows.mask)[1])


def frame(population: Population, front: jax.Array, normalize: bool) -> tuple[jax.Array, jax.Array]:
    """Return the origin and units in which an algorithm measures objectives.

    With `normalize`, `front` spans [0, 1] in each. Where it has no range, the range of all valid rows stands in. Rows
    with a penalty count in neither.
    """
    if normalize:
        return _frame(without_penalties(population), front)
    return jnp.zeros(population.f.shape[1], population.f.dtype), jnp.ones(population.f.shape[1], population.f.dtype)


def tamed(population: Population, front: jax.Array) -> jax.Array:
    """Return the objectives, with the rows that hold a penalty drawn in to just outside the `frame` of the others."""
    rows = without_penalties(population)
    wild = population.valid & ~rows.mask

    def draw_in(f: jax.Array) -> jax.Array:
        ideal, unit = _frame(rows, front)
        return jnp.where(wild[:, None], jnp.clip(f, (ideal - unit / 8)[None], (ideal + unit + unit / 8)[None]), f)

    return when(wild.any(), draw_in, population.f)


def in_frame(f: jax.Array, keep: jax.Array, origin: jax.Array, unit: jax.Array) -> jax.Array:
    """Return objectives in a frame, limited so that their squares are finite. Rows that are not kept become 0."""
    return jnp.where(keep[:, None], jnp.clip((f - origin[None]) / unit[None], -1e18, 1e18), 0)


def measured(population: Population, front: jax.Array, normalize: bool) -> jax.Array:
    """Return the objectives in their `frame`. Rows that are not valid become 0, and penalties are `tamed`."""
    f = in_frame(population.f, population.valid, *frame(population, front, normalize))
    return jnp.where(without_penalties(population).mask[:, None], f, jnp.clip(f, -0.1, 1.1)) if normalize else f


def onto_simplex(v: jax.Array) -> jax.Array:
    """Project non-negative points `(..., m)` radially onto the unit simplex. The origin goes to the centre."""
    total = jnp.sum(v, axis=-1, keepdims=True)
    return jnp.where(total > 0, v / jnp.where(total > 0, total, 1), 1 / v.shape[-1])
