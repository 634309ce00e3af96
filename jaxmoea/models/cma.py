"""A Gaussian that learns from ranked samples: CMA-ES with active updates, after Hansen's tutorial (2016)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

from jaxmoea.kernels import random
from jaxmoea.kernels.linalg import lapack, matmul


class Gaussian(NamedTuple):
    """Its covariance is `step**2 * root @ root.T`. The paths are fading sums of the mean's moves."""

    mean: jax.Array
    step: jax.Array
    root: jax.Array
    path: jax.Array
    whitened_path: jax.Array


def round_gaussian(mean: jax.Array, step: jax.Array) -> Gaussian:
    """Return one that has learnt nothing."""
    return Gaussian(mean, step, jnp.eye(len(mean), dtype=mean.dtype), jnp.zeros_like(mean), jnp.zeros_like(mean))


def width(gaussian: Gaussian) -> jax.Array:
    """Return the root mean square of its deviations along the axes."""
    return gaussian.step * jnp.sqrt(jnp.sum(gaussian.root**2) / len(gaussian.mean))


def sample(key: jax.Array, gaussian: Gaussian, size: int) -> jax.Array:
    """Return `(size, n)` points."""
    normal = random.to_normal(random.uniform(key, (size, len(gaussian.mean))))
    return gaussian.mean[None] + gaussian.step * matmul(normal, gaussian.root.T)


def adapted(old: Gaussian, points: jax.Array, count: jax.Array) -> Gaussian:
    """Return the Gaussian after the first `count` of `points`, which are ordered from the best to the worst."""
    n, ranks = len(old.mean), jnp.arange(1, len(points) + 1, dtype=points.dtype)
    raw = jnp.where(ranks <= count, jnp.log((count + 1) / 2 / ranks), 0)
    good, bad = (part / jnp.sum(part) for part in (jnp.maximum(raw, 0), jnp.maximum(-raw, 0)))
    mass = 1 / jnp.sum(good**2)
    rate_path, rate_step = (4 + mass / n) / (n + 4 + 2 * mass / n), (mass + 2) / (n + mass + 5)
    rate_one = 2 / ((n + 1.3) ** 2 + mass)
    rate_many = jnp.minimum(1 - rate_one, 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass))

    moves = jnp.where((ranks <= count)[:, None], points - old.mean[None], 0) / old.step
    whitened = lapack(solve_triangular, old.root, moves.T, lower=True).T
    lengths = jnp.maximum(jnp.linalg.norm(whitened, axis=1, keepdims=True), 1e-9)
    limit = jnp.minimum(1, (n**0.5 + 3) / lengths)  # A point that was clipped or repaired may lie far off.
    moves, whitened, lengths = limit * moves, limit * whitened, limit * lengths

    def followed(path: jax.Array, rate: jax.Array, rows: jax.Array) -> jax.Array:
        return (1 - rate) * path + jnp.sqrt(rate * (2 - rate) * mass) * matmul(good, rows)

    whitened_path = followed(old.whitened_path, rate_step, whitened)
    excess = jnp.linalg.norm(whitened_path) / (n**0.5 * (1 - 1 / (4 * n) + 1 / (21 * n**2))) - 1
    path = followed(old.path, rate_path, moves * (excess < 0.4 + 2 / (n + 1)))
    against = jnp.minimum(1 + rate_one / rate_many, (1 - rate_one - rate_many) / (n * rate_many))
    weights = rate_many * (good - against * bad * n / lengths[:, 0] ** 2)
    covariance = (1 - rate_one - rate_many * (1 - against)) * matmul(old.root, old.root.T)
    covariance += rate_one * jnp.outer(path, path) + matmul(moves.T * weights[None], moves)
    damping = 1 + rate_step + 2 * jnp.maximum(jnp.sqrt((mass - 1) / (n + 1)) - 1, 0)
    step = old.step * jnp.exp(jnp.minimum(rate_step / damping * excess, 1))
    mean = old.mean + old.step * matmul(good, moves)
    return Gaussian(mean, step, lapack(jnp.linalg.cholesky, covariance), path, whitened_path)
