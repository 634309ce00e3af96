"""Classification by nearest neighbours."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.base.lanes import lane_by_lane
from jaxmoea.base.programs import with_static
from jaxmoea.models.linalg import matmul_alone
from jaxmoea.pareto.ordering import pick, smallest

_GROUP = 32


def knn_classify(
    x: ArrayLike, labels: ArrayLike, queries: ArrayLike, n_neighbors: int = 3, mask: ArrayLike | None = None
) -> jax.Array:
    """Return +1 for each query whose nearest points' labels sum to >= 0, and -1 for the others.

    Args:
        x: The labelled points, `(k, n)`. Rows with NaN or an infinity are left out.
        labels: One per row: +1 and -1, or True and False.
        queries: The points to classify, `(q, n)`.
        n_neighbors: How many points vote. If there are fewer, all of them do.
        mask: False leaves a row of `x` out.

    Examples:
        >>> knn_classify([[0], [1], [5]], [1, 1, -1], [[2], [4]], n_neighbors=1).tolist()
        [1, -1]
    """
    points, keep = checks.finite_rows("x", x, mask)
    asked, positive = checks.rows("queries", queries, None)[0], jnp.asarray(labels) > 0
    if positive.shape != keep.shape or asked.shape[1] != points.shape[1]:
        raise ValueError(
            f"For x of shape {points.shape}, labels must have shape {keep.shape} and queries {points.shape[1]} "
            f"columns, but their shapes are {positive.shape} and {asked.shape}."
        )
    k = min(checks.count("n_neighbors", n_neighbors), len(points))
    return _classify(points, positive, keep, asked, k) if k and len(asked) else jnp.ones(len(asked), jnp.int32)


@with_static(4)
def _classify(x: jax.Array, positive: jax.Array, keep: jax.Array, queries: jax.Array, k: int) -> jax.Array:
    return jnp.where(vote(index_points(x, positive, keep), queries, k) >= 0, 1, -1).astype(jnp.int32)


class Index(NamedTuple):
    """Labelled points, laid out so that one product ranks them by their distance from a query."""

    center: jax.Array  # Taken off all points, because distances come from differences of products.
    columns: jax.Array  # For each point p, (-p, |p|^2 / 2).
    votes: jax.Array


def index_points(x: jax.Array, positive: jax.Array, keep: jax.Array) -> Index:
    """Return the index of the kept points. The others lie infinitely far away, and have no vote."""
    x, positive, keep = (jnp.pad(v, [(0, -len(x) % _GROUP)] + [(0, 0)] * (v.ndim - 1)) for v in (x, positive, keep))
    x = jnp.where(keep[:, None], x, 0)
    center = jnp.sum(x, axis=0) / jnp.maximum(jnp.sum(keep), 1).astype(x.dtype)
    x = jnp.where(keep[:, None], x - center[None], 0)
    half_norms = jnp.where(keep, jnp.sum(x**2, axis=1) / 2, jnp.finfo(x.dtype).max / 2)
    votes = jnp.where(keep, jnp.where(positive, 1, -1), 0).astype(jnp.int32)
    return Index(center, jnp.concatenate([-x.T, half_norms[None]]), votes)


def _least(values: jax.Array, k: int) -> jax.Array:
    """Return the places of each row's `k` least values. Rows become columns, which a CPU reduces side by side."""
    place = lax.broadcasted_iota(values.dtype, values.T.shape, 0)  # Floats, too, are reduced faster.

    def take_one(left: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        least = jnp.min(jnp.where(left == left.min(axis=0, keepdims=True), place, len(left)), axis=0)
        return jnp.where(place == least[None], jnp.inf, left), least.astype(jnp.int32)

    return lax.scan(take_one, values.T, length=k)[1].T


def _nearest(scores: jax.Array, k: int) -> jax.Array:
    """Return the places of each row's `k` least scores. They lie in the k groups with the least minima."""
    if k > 8 or scores.shape[1] <= 2 * k * _GROUP:
        return smallest(scores, min(k, scores.shape[1]))
    groups = scores.reshape(len(scores), -1, _GROUP)
    best = _least(jnp.min(groups, axis=2), k)
    within = _least(jnp.take_along_axis(groups, best[..., None], axis=1, mode="clip").reshape(len(scores), -1), k)
    return jnp.take_along_axis(best, within // _GROUP, axis=1, mode="clip") * _GROUP + within % _GROUP


def vote(index: Index, queries: jax.Array, k: int) -> jax.Array:
    """Return the sum of the labels of each query's `k` nearest points."""
    size, n_points = len(queries), len(index.votes)
    n_blocks = -(-size // max(2**18 // n_points, 32))  # So that a block's scores stay in a CPU's cache.

    def of_all(index: Index, queries: jax.Array) -> jax.Array:
        def of_block(rows: jax.Array) -> jax.Array:
            return jnp.sum(pick(index.votes, _nearest(matmul_alone(rows, index.columns), k)), axis=1)

        rows = jnp.pad(queries - index.center[None], ((0, -size % n_blocks), (0, 1)), constant_values=1)
        return lax.map(of_block, rows.reshape(n_blocks, -1, rows.shape[1])).reshape(-1)[:size]

    return lane_by_lane(of_all, index, queries) if size * n_points > 2**15 else of_all(index, queries)
