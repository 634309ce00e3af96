"""Classification by nearest neighbours."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.compilation.programs import with_static
from jaxmoea.kernels.nearest import GROUP, least_products
from jaxmoea.kernels.ordering import pick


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
    x, positive, keep = (jnp.pad(v, [(0, -len(x) % GROUP)] + [(0, 0)] * (v.ndim - 1)) for v in (x, positive, keep))
    x = jnp.where(keep[:, None], x, 0)
    center = jnp.sum(x, axis=0) / jnp.maximum(jnp.sum(keep), 1).astype(x.dtype)
    x = jnp.where(keep[:, None], x - center[None], 0)
    half_norms = jnp.where(keep, jnp.sum(x**2, axis=1) / 2, jnp.finfo(x.dtype).max / 2)
    votes = jnp.where(keep, jnp.where(positive, 1, -1), 0).astype(jnp.int32)
    return Index(center, jnp.concatenate([-x.T, half_norms[None]]), votes)


def vote(index: Index, queries: jax.Array, k: int) -> jax.Array:
    """Return the sum of the labels of each query's `k` nearest points."""
    rows = jnp.pad(queries - index.center[None], ((0, 0), (0, 1)), constant_values=1)
    return jnp.sum(pick(index.votes, least_products(rows, index.columns, k)), axis=1)
