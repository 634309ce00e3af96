"""Linear patches with noise around them: the model of RM-MEDA and AM-MEDA."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.base.keys import as_key
from jaxmoea.compilation.programs import with_static
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import materialize, take_rows
from jaxmoea.kernels.linalg import gram_schmidt, matmul, matmul_alone
from jaxmoea.kernels.ordering import first, indices, kept_first, pick

_SQUARINGS = 5
_LAST_STEPS = 3


class Patches(NamedTuple):
    """One linear model per cluster.

    Attributes:
        mean: The cluster's mean, `(clusters, n)`.
        axes: Its leading principal directions, `(clusters, n_dims, n)`. They are zero where the cluster has no extent.
        low: The least coordinate of a member along each axis, `(clusters, n_dims)`.
        high: The greatest.
        variance: The mean of the remaining eigenvalues of the covariance, `(clusters,)`.
        size: The number of members.
    """

    mean: jax.Array
    axes: jax.Array
    low: jax.Array
    high: jax.Array
    variance: jax.Array
    size: jax.Array


def _leading_axis(centered: jax.Array) -> jax.Array:
    """Return a multiple of the first principal direction, from a high power of the smaller Gram matrix."""
    wide = centered.shape[0] < centered.shape[1]
    power = matmul_alone(centered, centered.T) if wide else matmul(centered.T, centered)
    eye = jnp.eye(len(power), dtype=bool)

    def unit_trace(matrix: jax.Array) -> jax.Array:
        trace = jnp.sum(jnp.sum(jnp.where(eye, matrix, 0), axis=1))
        return matrix * (1 / jnp.maximum(trace, jnp.finfo(matrix.dtype).tiny))

    for i in range(_SQUARINGS):
        power = unit_trace(power) if i % 3 == 0 else power  # Three squarings cannot underflow.
        power = matmul(power, power)
    diagonal = jnp.sum(jnp.where(eye, power, 0), axis=1)
    column = power[first(diagonal == jnp.max(diagonal))]
    vector = jnp.sum(power * column[None], axis=1) / jnp.maximum(jnp.max(diagonal) ** 2, jnp.finfo(power.dtype).tiny)
    return matmul(vector, centered) if wide else vector


def fit_patch(x: jax.Array, member: jax.Array, n_dims: int) -> Patches:
    """Return the model of one cluster, without the leading axis. Rows outside it must be finite."""
    size = jnp.sum(member, dtype=jnp.int32)
    mean = matmul(member.astype(x.dtype), x) / jnp.maximum(size, 1).astype(x.dtype)
    rest = jnp.where(member[:, None], x - mean[None], 0)
    axes: list[jax.Array] = []
    coordinates = []
    for _ in range(n_dims):
        axes.append(gram_schmidt([*axes, _leading_axis(rest)])[0][-1])
        coordinates.append(jnp.sum(rest * axes[-1][None], axis=1))
        rest -= coordinates[-1][:, None] * axes[-1][None]
    # Members' coordinates have mean 0, so the zeros of the other rows do not widen the range.
    along = jnp.stack(coordinates)
    variance = _variance(jnp.sum(jnp.sum(rest**2, axis=1)), size, x.shape[1] - n_dims)
    return Patches(mean, jnp.stack(axes), along.min(axis=1), along.max(axis=1), variance, size)


def _variance(squares: jax.Array, size: jax.Array, n_other_dims: int) -> jax.Array:
    return squares / (jnp.maximum(size - 1, 1).astype(squares.dtype) * max(n_other_dims, 1))


def sample(patches: Patches, which: jax.Array, along: jax.Array, noise: jax.Array, extension: Any) -> jax.Array:
    """Return points of the patches `which`, from uniform draws `along` `(..., n_dims)` and `noise` `(..., n)`.

    Each patch is lengthened at both ends by the share `extension`.
    """
    mean, axes, low, high, deviation = take_rows((*patches[:4], jnp.sqrt(patches.variance)), which)
    coordinates = low + (high - low) * ((1 + 2 * extension) * along - extension)
    point = mean + deviation[..., None] * materialize(random.to_normal, noise.reshape(-1)).reshape(noise.shape)
    return sum((coordinates[..., i, None] * axes[..., i, :] for i in range(along.shape[-1])), start=point)


class _Model(NamedTuple):
    """The clusters during the rounds, and every row's coordinates along and squared distance from each, less |x|^2."""

    mean: jax.Array  # (clusters, n)
    axes: jax.Array  # (n_dims, clusters, n)
    along: jax.Array  # (n_dims, clusters, rows)
    residual: jax.Array  # (clusters, rows)


def local_pca(
    key: Any, x: ArrayLike, n_clusters: int, n_dims: int, mask: ArrayLike | None = None, max_rounds: int = 10
) -> tuple[Patches, jax.Array]:
    """Partition points into clusters that each lie near a flat piece (Kambhatla and Leen, 1997).

    Each cluster starts as a bare point at a different random row. Then each round gives every row to the cluster with
    the least residual, and refits the clusters. An empty cluster restarts at a random row. Directions take one power
    step a round, and a few more once the clusters are final. So they are accurate where a cluster has a clear
    direction, and only rough where it has none.

    Args:
        key: An int or a JAX key.
        x: The points, `(k, n)`. Rows with NaN or an infinity are left out.
        n_clusters: The number of clusters.
        n_dims: The dimension of each piece, at most `n`.
        mask: False leaves a row out.
        max_rounds: The most rounds. The clusters are final sooner once no mean moves by 1e-5.

    Returns:
        The models, and each row's cluster, which is `n_clusters` for a row that was left out.
    """
    points, keep = checks.finite_rows("x", x, mask)
    checks.count("the number of rows of x", len(points))
    sizes = checks.count("n_clusters", n_clusters), checks.count("n_dims", n_dims, 1, points.shape[1])
    return _local_pca(as_key(key), points, keep, *sizes, checks.count("max_rounds", max_rounds))


@with_static(3, 4, 5)
def _local_pca(
    key: jax.Array, x: jax.Array, keep: jax.Array, n_clusters: int, n_dims: int, max_rounds: int
) -> tuple[Patches, jax.Array]:
    """All clusters are handled at once, through a 0/1 table of members, by two matrix products a round."""
    size, clusters = len(x), indices(n_clusters)[:, None]
    n_kept, kept = jnp.sum(keep, dtype=jnp.int32), kept_first(keep)
    center = jnp.sum(x, axis=0, keepdims=True) / jnp.maximum(n_kept, 1).astype(x.dtype)
    x = jnp.where(keep[:, None], x - center, 0)  # Centred, because residuals come from differences of products.
    draws = random.uniform(key, (max_rounds * n_clusters + n_dims * size,)).astype(x.dtype)
    seeds = draws[n_dims * size :].reshape(max_rounds, n_clusters)
    mixture = draws[: n_dims * size].reshape(n_dims, 1, size) - 0.5
    columns, restarts = x.T, kept[random.to_index(seeds, n_kept)]

    def measure(mean: jax.Array, axes: jax.Array) -> _Model:
        vectors = jnp.concatenate([mean[None], axes])
        products = matmul_alone(vectors.reshape(-1, x.shape[1]), columns).reshape(-1, n_clusters, size)
        offsets = jnp.stack([jnp.sum(vector * mean, axis=1, keepdims=True) for vector in (mean, *axes)])
        along = products[1:] - offsets[1:]
        return _Model(mean, axes, along, offsets[0] - 2 * products[0] - sum(along**2))

    def one_round(step: jax.Array, carry: tuple[jax.Array, jax.Array, _Model]) -> tuple[jax.Array, jax.Array, _Model]:
        moving, label, old = carry
        label = jnp.where(moving & keep, _least(old.residual), label)
        member = (label[None] == clusters).astype(x.dtype)
        # One power step. A cluster with no direction yet starts from a random mixture of its members.
        weights = member[None] * jnp.where((old.axes == 0).all(axis=2, keepdims=True), mixture, old.along)
        weights = jnp.concatenate([member[None], weights])
        totals = jnp.sum(weights, axis=2, keepdims=True)
        sums = matmul_alone(weights.reshape(-1, size), x).reshape(1 + n_dims, n_clusters, -1)
        mean = jnp.where(totals[0] > 0, sums[0] / jnp.maximum(totals[0], 1), x[pick(restarts, step + 1)])
        axes = gram_schmidt([jnp.where(totals[0] > i, sums[i] - totals[i] * mean, 0) for i in range(1, 1 + n_dims)])[0]
        moving &= (step + 1 < max_rounds) & (jnp.max(jnp.sum((mean - old.mean) ** 2, axis=1)) > 1e-5**2)
        return moving, label, measure(mean, jnp.stack(axes))

    bare = measure(x[kept[_distinct_rows(seeds[0], n_kept)]], jnp.zeros((n_dims, n_clusters, x.shape[1]), x.dtype))
    start = jnp.ones((), bool), jnp.full(size, n_clusters, jnp.int32), bare
    _, label, model = lax.fori_loop(jnp.int32(0), jnp.int32(max_rounds + _LAST_STEPS), one_round, start)

    member = label[None] == clusters
    along, count = jnp.where(member[None], model.along, 0), jnp.sum(member, axis=1, dtype=jnp.int32)
    shares = jnp.concatenate([member[None].astype(x.dtype), along]).reshape(-1, size)
    fitted = matmul_alone(shares.T, jnp.concatenate([model.mean[None], model.axes]).reshape(-1, x.shape[1]))
    squares = jnp.sum(jnp.where(member, jnp.sum((x - fitted) ** 2, axis=1)[None], 0), axis=1)
    extent = along.min(axis=2).T, along.max(axis=2).T
    variance = _variance(squares, count, x.shape[1] - n_dims)
    return Patches(model.mean + center, model.axes.swapaxes(0, 1), *extent, variance, count), label


def _least(rows: jax.Array) -> jax.Array:
    """Return `argmin` over a few rows, in a form that is vectorised along them."""
    least, best = rows[0], jnp.zeros(rows.shape[1], jnp.int32)
    for i in range(1, len(rows)):
        least, best = jnp.minimum(least, rows[i]), jnp.where(rows[i] < least, i, best)
    return best


def _distinct_rows(draws: jax.Array, n: jax.Array) -> jax.Array:
    """Return a uniformly random set of row numbers below `n`, by Floyd's method. With too few rows, some repeat."""

    def add(taken: jax.Array, i: jax.Array) -> tuple[jax.Array, None]:
        last = jnp.maximum(n - len(draws) + i, 0)
        row = random.to_index(draws[i], last + 1)
        return taken.at[i].set(jnp.where((taken == row).any(), last, row)), None

    return lax.scan(add, jnp.full(len(draws), -1, jnp.int32), indices(len(draws)))[0]
