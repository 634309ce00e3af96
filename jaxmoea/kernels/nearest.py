"""The nearest rows to each of many, by squared distance or by a product."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.kernels.elementary import greater, lesser
from jaxmoea.kernels.fold import fold, map_in_large_blocks, map_rows, scan_rows
from jaxmoea.kernels.lanes import lane_by_lane, materialize
from jaxmoea.kernels.linalg import matmul, matmul_alone
from jaxmoea.kernels.ordering import indices, smallest
from jaxmoea.kernels.platforms import by_platform

GROUP = 32
"""`least_products` takes a multiple of this many columns."""
_INSERT_UP_TO = 640


def squared_distance(a: Any, b: Any) -> jax.Array:
    """Return |a - b|^2. Coordinates run along the first axis; the rest broadcasts."""
    if len(a) > 32:  # Written out, the sum is tens of times as fast on a CPU, but slow to compile.
        return jnp.sum(jax.vmap(lambda p, q: (p - q) ** 2)(a, b), axis=0)
    return sum(((a[j] - b[j]) ** 2 for j in range(1, len(a))), start=(a[0] - b[0]) ** 2)


def neighbor_distances(f: jax.Array, keep: jax.Array, k: int) -> jax.Array:
    """Return `(k, rows)`: each row's squared distances to its `k` nearest other kept rows, infinite if it has fewer."""
    index = indices(len(f))

    def to_all(row: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
        i, point, kept = row
        return jnp.where(kept & keep & (index != i), squared_distance(point, f.T), jnp.inf)

    def by_selection() -> jax.Array:
        if k == 1:
            return fold("min", to_all, jnp.full(len(f), jnp.inf, f.dtype), rows)[None]
        return -map_rows(lambda row: lax.top_k(-to_all(row), k)[0], rows, len(f)).T

    def insert_four(least: jax.Array, four: jax.Array) -> tuple[jax.Array, None]:
        """Merge two sorted lists: place j gets the least, over t, of max(old place j - t, the t-th new)."""
        old = materialize(jnp.concatenate, [jnp.zeros_like(four), least])
        merged = (greater(old[3 - t : 3 - t + k], four[t][None]) for t in range(4))
        return functools.reduce(lesser, merged, old[4:]), None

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
            whole = (jnp.pad(v, [(0, -len(f) % 4)] + [(0, 0)] * (v.ndim - 1)) for v in rows)
            fours = [v.reshape(-1, 4, *v.shape[1:]) for v in whole]
            return lax.scan(lambda least, group: insert_four(least, materialize(sorted_four, group)), start, fours)[0]
        return jnp.stack(scan_rows(insert_in_two, tuple(start), rows))

    rows = index, f, keep
    if k > 2 and len(f) > _INSERT_UP_TO:
        return by_selection()
    return by_platform(cpu=by_insertion, parallel=by_selection)


def least_products(rows: jax.Array, columns: jax.Array, k: int) -> jax.Array:
    """Return the places of the `k` least values in each row of `rows @ columns`, least first."""
    (size, width), k = (len(rows), columns.shape[1]), min(k, columns.shape[1])

    def in_cache(rows: jax.Array, columns: jax.Array) -> jax.Array:
        n_blocks = -(-size // max(2**18 // width, 32))
        blocks = jnp.pad(rows, ((0, -size % n_blocks), (0, 0))).reshape(n_blocks, -1, rows.shape[1])
        return lax.map(lambda block: _least_by_groups(matmul_alone(block, columns), k), blocks).reshape(-1, k)[:size]

    return by_platform(
        cpu=lambda: lane_by_lane(in_cache, rows, columns) if size * width > 2**15 else in_cache(rows, columns),
        parallel=lambda: map_in_large_blocks(lambda row: smallest(matmul(row, columns), k), rows, width),
    )


def _least(values: jax.Array, k: int) -> jax.Array:
    """Return the places of each row's `k` least values. Rows become columns, which a CPU reduces side by side."""
    place = lax.broadcasted_iota(values.dtype, values.T.shape, 0)  # Floats, too, are reduced faster.

    def take_one(left: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        least = jnp.min(jnp.where(left == left.min(axis=0, keepdims=True), place, len(left)), axis=0)
        return jnp.where(place == least[None], jnp.inf, left), least.astype(jnp.int32)

    return lax.scan(take_one, values.T, length=k)[1].T


def _least_by_groups(scores: jax.Array, k: int) -> jax.Array:
    """Return the places of each row's `k` least scores. They lie in the k groups with the least minima."""
    if k > 8 or scores.shape[1] <= 2 * k * GROUP:
        return smallest(scores, k)
    groups = scores.reshape(len(scores), -1, GROUP)
    best = _least(jnp.min(groups, axis=2), k)
    within = _least(jnp.take_along_axis(groups, best[..., None], axis=1, mode="clip").reshape(len(scores), -1), k)
    return jnp.take_along_axis(best, within // GROUP, axis=1, mode="clip") * GROUP + within % GROUP
