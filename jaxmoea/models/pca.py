"""Linear patches with noise around them: the model of RM-MEDA and AM-MEDA."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.core import checks, random
from jaxmoea.core.keys import as_key
from jaxmoea.core.lanes import any_lane, select
from jaxmoea.models.linalg import gram_schmidt, matmul, matmul_alone
from jaxmoea.pareto.ordering import first, indices, kept_first

_SQUARINGS = 5
_POWER_STEPS = 2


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
    spare = jnp.maximum(size - 1, 1).astype(x.dtype) * max(x.shape[1] - n_dims, 1)
    return Patches(mean, jnp.stack(axes), along.min(1), along.max(1), jnp.sum(jnp.sum(rest**2, axis=1)) / spare, size)


def sample(patches: Patches, which: jax.Array, along: jax.Array, noise: jax.Array, extension: Any) -> jax.Array:
    """Return points of the patches `which`, from uniform draws `along` `(..., n_dims)` and `noise` `(..., n)`.

    Each patch is lengthened at both ends by the share `extension`.
    """
    mean, axes, low, high, deviation = (
        jnp.take(part, which, axis=0, mode="clip") for part in (*patches[:4], jnp.sqrt(patches.variance))
    )
    coordinates = low + (high - low) * ((1 + 2 * extension) * along - extension)
    point = mean + deviation[..., None] * random.to_normal(noise)
    return sum((coordinates[..., i, None] * axes[..., i, :] for i in range(along.shape[-1])), start=point)


def local_pca(
    key: Any, x: ArrayLike, n_clusters: int, n_dims: int, mask: ArrayLike | None = None, max_rounds: int = 10
) -> tuple[Patches, jax.Array]:
    """Partition points into clusters that each lie near a flat piece (Kambhatla and Leen, 1997).

    Each cluster starts as a bare point at a different random row. Then each round gives every row to the cluster with
    the least residual, and refits the clusters. An empty cluster restarts at a random row. Within the rounds, the
    directions are carried forward by power steps; the returned models are fitted afresh to the final clusters.

    Args:
        key: An int or a JAX key.
        x: The points, `(k, n)`. Rows with NaN or an infinity are left out.
        n_clusters: The number of clusters.
        n_dims: The dimension of each piece, at most `n`.
        mask: False leaves a row out.
        max_rounds: The most rounds. They end sooner once no mean moves by 1e-5.

    Returns:
        The models, and each row's cluster, which is `n_clusters` for a row that was left out.
    """
    points, keep = checks.finite_rows("x", x, mask)
    checks.count("the number of rows of x", len(points))
    sizes = checks.count("n_clusters", n_clusters), checks.count("n_dims", n_dims, 1, points.shape[1])
    return _local_pca(as_key(key), points, keep, *sizes, checks.count("max_rounds", max_rounds))


@functools.partial(jax.jit, static_argnums=(3, 4, 5))
def _local_pca(
    key: jax.Array, x: jax.Array, keep: jax.Array, n_clusters: int, n_dims: int, max_rounds: int
) -> tuple[Patches, jax.Array]:
    label = _partition(key, x, keep, n_clusters, n_dims, max_rounds)
    return jax.vmap(lambda cluster: fit_patch(x, label == cluster, n_dims))(indices(n_clusters)), label


def _partition(key: jax.Array, x: jax.Array, keep: jax.Array, n_clusters: int, n_dims: int, rounds: int) -> jax.Array:
    size, n_var = x.shape
    n_kept, kept = jnp.sum(keep, dtype=jnp.int32), kept_first(keep)
    # Centred, because residuals come from differences of products.
    x = jnp.where(keep[:, None], x - (jnp.sum(x, axis=0) / jnp.maximum(n_kept, 1).astype(x.dtype))[None], 0)
    draws = random.uniform(key, ((rounds + 1) * n_clusters + n_dims * size,)).astype(x.dtype)
    seeds = draws[n_dims * size :].reshape(rounds + 1, n_clusters)
    mixture = draws[: n_dims * size].reshape(1, n_dims, size) - 0.5
    columns = x.T
    restarts = kept[random.to_index(seeds[1:], n_kept)]

    def products(vectors: jax.Array) -> jax.Array:
        return matmul_alone(vectors.reshape(-1, n_var), columns).reshape(*vectors.shape[:-1], size)

    def project(mean: jax.Array, axes: jax.Array) -> jax.Array:
        return products(axes) - jnp.sum(axes * mean[:, None], axis=2, keepdims=True)

    def one_round(carry: Any) -> Any:
        step, moving, old = carry
        mean, axes, along, _ = old
        residual = jnp.sum(mean**2, axis=1, keepdims=True) - 2 * products(mean) - jnp.sum(along**2, axis=1)
        label = jnp.where(keep, jnp.argmin(residual, axis=0), n_clusters).astype(jnp.int32)
        member = (label[None] == indices(n_clusters)[:, None]).astype(x.dtype)
        count = jnp.sum(member, axis=1, keepdims=True)
        new_mean = jnp.where(count > 0, matmul(member, x) / jnp.maximum(count, 1), x[restarts[step]])
        # A cluster with no direction yet starts from a random mixture of its members.
        along = jnp.where((axes == 0).all(axis=2, keepdims=True), mixture, along)
        for _ in range(_POWER_STEPS):
            weights = member[:, None] * along
            weights -= member[:, None] * (jnp.sum(weights, axis=2) / jnp.maximum(count, 1))[..., None]
            axes = matmul(weights.reshape(-1, size), x).reshape(n_clusters, n_dims, n_var)
            axes = jnp.stack(gram_schmidt([axes[:, i] for i in range(n_dims)])[0], axis=1)
            axes = jnp.where(count[..., None] > 1 + indices(n_dims)[None, :, None], axes, 0)
            along = project(new_mean, axes)
        moved = jnp.max(jnp.sum((new_mean - mean) ** 2, axis=1)) > 1e-5**2
        return step + 1, moving & moved, (new_mean, axes, along, select(moving, label, old[3]))

    bare = jnp.zeros((n_clusters, n_dims, n_var), x.dtype), jnp.zeros((n_clusters, n_dims, size), x.dtype)
    model = x[kept[_distinct_rows(seeds[0], n_kept)]], *bare, jnp.zeros(size, jnp.int32)
    start = jnp.int32(0), jnp.ones((), bool), model
    return lax.while_loop(lambda carry: (carry[0] < rounds) & any_lane(carry[1]), one_round, start)[2][3]


def _distinct_rows(draws: jax.Array, n: jax.Array) -> jax.Array:
    """Return a uniformly random set of row numbers below `n`, by Floyd's method. With too few rows, some repeat."""

    def add(taken: jax.Array, i: jax.Array) -> tuple[jax.Array, None]:
        last = jnp.maximum(n - len(draws) + i, 0)
        pick = random.to_index(draws[i], last + 1)
        return taken.at[i].set(jnp.where((taken == pick).any(), last, pick)), None

    return lax.scan(add, jnp.full(len(draws), -1, jnp.int32), indices(len(draws)))[0]
