"""Where on the simplex to ask an inverse map for designs, and which of its answers lie on the front."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.core.population import Population
from jaxmoea.kernels.fold import map_rows
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import argmin, is_first_copy, kept_first, smallest
from jaxmoea.models.rbf import spacing
from jaxmoea.pareto.distances import first_positive, frame, in_frame, onto_simplex

_REACH = 4  # How far the known points vouch for the map, in mean distances between neighbours.
_NEIGHBORS = 32
_SAG = 0.25  # The most by which a chord of length h is taken to cut a corner, over h squared.


def ball(n_obj: int, n_points: int) -> np.ndarray:
    """Return evenly spread offsets within the simplex's plane, of length at most 1."""
    n_dims, index = n_obj - 1, np.arange(n_points)
    if n_dims == 1:
        flat = (2 * index[:, None] + 1) / n_points - 1
    else:
        angle = index * math.pi * (3 - math.sqrt(5))  # A sunflower's.
        rays = np.column_stack([np.cos(angle), np.sin(angle)])
        rays = rays if n_dims == 2 else np.random.default_rng(0).normal(size=(n_points, n_dims))
        flat = rays * (((index + 0.5) / n_points) ** (1 / n_dims) / np.linalg.norm(rays, axis=1))[:, None]
    return flat @ np.linalg.qr(np.eye(n_obj)[:, :-1] - 1 / n_obj)[0].T


def around(center: jax.Array, radius: jax.Array, offsets: jax.Array, f: jax.Array, keep: jax.Array) -> jax.Array:
    """Return the points of a `ball` about `center`, whose `radius` is measured on the normalised front `f`."""
    # Projection shrinks the front by the sum of its coordinates. Points past an edge are mirrored back.
    shrink = jnp.sum(f[argmin(squared_distance(center, onto_simplex(f).T), keep)])
    return jnp.abs(center[None] + offsets * jnp.minimum(radius / first_positive(shrink), 1))


def supported(queries: jax.Array, p: jax.Array, keep: jax.Array) -> jax.Array:
    """Return `queries`, with each that is far from all kept points `p` moved to between one and its neighbours."""
    keep, (n_queries, n_obj) = is_first_copy(p, keep), queries.shape
    reach, columns = _REACH * spacing(p, keep), p.T

    def distances(point: jax.Array) -> jax.Array:
        return jnp.where(keep, squared_distance(point, columns), jnp.inf)

    def between(row: jax.Array, shares: jax.Array) -> jax.Array:
        squared = distances(p[row])
        near = smallest(squared, len(shares))
        # Neighbours beyond reach lie across a gap. The map scales the remaining shares to sum to 1.
        return jnp.sum(jnp.where(squared[near] <= reach**2, shares, 0)[:, None] * p[near], axis=0)

    far = map_rows(lambda query: jnp.min(distances(query)) > reach**2, queries, len(p))
    rows = kept_first(keep)[jnp.cumsum(far) % jnp.maximum(jnp.sum(keep), 1)]
    shares = np.random.default_rng(0).dirichlet(np.full(min(2 * n_obj, len(p)), 0.5), n_queries)
    moved = map_rows(lambda pair: between(*pair), (rows, jnp.asarray(shares, p.dtype)), len(p))
    return jnp.where(far[:, None], moved, queries)


def overhangs(rows: Population, known: Population) -> jax.Array:
    """Return which estimates are dominated by a point of the line between two of their neighbours.

    Such an estimate lies just inside a gap. With more than two objectives, the points that dominate it fill only a
    sliver of the front, which the other estimates mostly miss. A line must win by more than a curved front sags.
    """
    n_obj = rows.f.shape[1]
    if n_obj < 3 or rows.size <= _NEIGHBORS:
        return jnp.zeros_like(rows.mask)
    f = in_frame(rows.f, rows.feasible, *frame(known, known.mask, True))
    columns, distinct, (first, second) = f.T, is_first_copy(f, rows.feasible), np.triu_indices(_NEIGHBORS, 1)

    def is_undercut(point: jax.Array) -> jax.Array:
        near = smallest(jnp.where(distinct, squared_distance(point, columns), jnp.inf), _NEIGHBORS)
        start, step = f[near[first]], f[near[second]] - f[near[first]]
        room = point[None] - start - _SAG * jnp.sum(step**2, axis=1, keepdims=True) - 1e-5
        # Each objective allows an interval of the line start + t step, for t in [0, 1].
        entries = jnp.where(step < 0, room / step, jnp.where((step == 0) & (room < 0), 2, 0))
        earliest = jnp.max(entries, axis=1, initial=0)
        latest = jnp.min(jnp.where(step > 0, room / step, 1), axis=1, initial=1)
        return ((earliest <= latest) & distinct[near[first]] & distinct[near[second]]).any()

    return map_rows(is_undercut, f, rows.size)
