"""What the other designs say of a design: a Gaussian process for each output, and the noise near each anchor."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.adaptive.forecast import straight_range
from jaxmoea.algorithms.resampling.replicates import Prior, Replicates, is_exact, outputs, posterior
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.linalg import matmul
from jaxmoea.kernels.loops import map_large
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import pick, smallest
from jaxmoea.models import likelihood
from jaxmoea.models.sparse import Sparse, fit_sparse, predict_sparse
from jaxmoea.pareto.distances import first_positive
from jaxmoea.pareto.penalties import unpenalized

_N_ANCHORS = 128
_MOST_VARIABLES, _N_GROUPS = 256, 16
_LEAST_DESIGNS = 10  # With fewer, each design has only its own evaluations.
_REACH = 0.1
"""Designs share their noise and the model's errors within this distance of warped objectives. A front spans 1/3."""
_USUAL_NOISE, _USUAL_ERROR = 20.0, 5.0
"""The degrees of freedom with which the whole's noise, and the model's own variance, count in each neighbourhood."""
_GREATEST_SQUARE = 16.0  # Of a standardised residual.


class Smoother(NamedTuple):
    """Models of arcsinh((output - center) / width), along a leading axis, at the points (u - origin) / unit."""

    origin: jax.Array
    unit: jax.Array
    anchors: jax.Array
    center: jax.Array
    width: jax.Array
    models: Sparse
    mean: jax.Array
    scale: jax.Array
    spots: jax.Array  # The anchors' warped objectives; infinite for padding.
    noise: jax.Array  # `(anchors, outputs)`: the variance of an evaluation there, in the output's units,
    error: jax.Array  # and the model's squared error over its own variance. It is infinite if the model is of no use.


def _inputs(u: jax.Array) -> jax.Array:
    """Return what the models see. Their anchors cannot tell very many variables apart, so those come as a few sums."""
    if u.shape[1] <= _MOST_VARIABLES:
        return u
    return jnp.pad(u - 0.5, ((0, 0), (0, -u.shape[1] % _N_GROUPS))).reshape(len(u), -1, _N_GROUPS).sum(axis=1)


def no_smoother(pool: Replicates) -> Smoother:
    """Return one that knows nothing."""
    u = _inputs(pool.rows.u)
    theta = jnp.tile(likelihood.prior_mean(u.shape[1], u.dtype)[None], (pool.mean.shape[1], 1)).at[:, -1].set(-4)
    shapes = jax.eval_shape(lambda: smoothed(jax.random.key(0), pool, pool.rows, theta, 0)[0])
    ones = jax.tree.map(jnp.ones_like, shapes)
    return ones._replace(models=ones.models._replace(theta=theta), noise=0 * ones.noise, error=jnp.inf * ones.error)


def _distances(spots: jax.Array, warped: jax.Array) -> jax.Array:
    return squared_distance(warped.T[: spots.shape[1], :, None], spots.T[:, None])


def _prior(smoother: Smoother, warped: jax.Array, variance: jax.Array) -> Prior:
    """Return the prior of designs with these predictions, `(designs, outputs)`."""
    warped, width = jnp.clip(jnp.nan_to_num(warped), -20, 20), smoother.width[None]
    nearest = jnp.argmin(_distances(smoother.spots, warped), axis=1)
    precision = 1 / (pick(smoother.error, nearest) * variance * (width * jnp.cosh(warped)) ** 2)
    mean = smoother.center[None] + width * jnp.sinh(warped)
    return Prior(mean, jnp.where(jnp.isfinite(precision), precision, 0), pick(smoother.noise, nearest))


def expected(smoother: Smoother, u: jax.Array) -> Prior:
    """Return the prior of new designs."""
    z = (_inputs(u) - smoother.origin[None]) / smoother.unit
    mean, variance = jax.vmap(predict_sparse, (0, None, None), 1)(smoother.models, smoother.anchors, z)
    return _prior(smoother, smoother.mean[None] + smoother.scale[None] * mean, smoother.scale[None] ** 2 * variance)


def _mean(values: jax.Array, keep: jax.Array) -> jax.Array:
    return jnp.sum(jnp.where(keep, values, 0), axis=0) / jnp.maximum(jnp.sum(keep, dtype=values.dtype), 1)


def smoothed(
    key: jax.Array, pool: Replicates, members: Population, theta: jax.Array, n_steps: Any
) -> tuple[Smoother, Prior]:
    """Return new models, after so many steps on their settings `theta`, and the prior of each design in the pool."""
    u = _inputs(pool.rows.u)
    keep = unpenalized(pool.mean, pool.rows.mask) & jnp.isfinite(pool.mean + pool.squares).all(axis=1)
    kept, n = keep[:, None], jnp.maximum(pool.counts, 1)[:, None].astype(u.dtype)
    middle = _mean(u, kept)
    unit = first_positive(jnp.sqrt(12 * jnp.mean(_mean((u - middle[None]) ** 2, kept))))
    origin = middle - unit / 2
    z = jnp.where(kept, (u - origin[None]) / unit, 0.5)
    # Anchors are drawn anew each time, with a chance that grows with the repeats, so the settings come to suit all.
    lots = jnp.where(keep, -jnp.log1p(-random.uniform(key, keep.shape)) / n[:, 0], jnp.inf)
    chosen = smallest(lots, min(_N_ANCHORS, len(keep)))
    anchors, is_anchor = pick(z, chosen), pick(keep, chosen)

    n_obj = members.f.shape[1]
    center, width = straight_range(members, outputs(members), members.valid, pool.mean, keep)
    y = jnp.where(kept, jnp.arcsinh((pool.mean - center[None]) / width[None]), 0)
    squares, degrees = jnp.where(kept, pool.squares / width[None] ** 2, 0), jnp.where(kept, n - 1, 0)
    usual = _mean(pool.prior.noise, kept)[None]
    near, own = (
        jnp.where(kept & (v > 0) & (usual > 0), v / usual, 1) for v in (pool.prior.noise, posterior(pool).noise)
    )
    loudness = own / (n * jnp.cosh(y) ** 2)

    def fit_one(column: tuple[jax.Array, ...]) -> tuple[Any, ...]:
        theta, y, loudness, scatter = column
        own = pick(y, chosen)[None], jnp.zeros(1, y.dtype), is_anchor, 0.0, pick(loudness, chosen)
        targets = likelihood.Targets(*own, (scatter, jnp.sum(degrees)))
        theta, _, _, mean, scale, _ = likelihood.fit(anchors, targets, theta, n_steps, np.ones(len(theta), bool))
        noise = jnp.where(keep, jnp.exp(theta[-1]) * loudness, jnp.inf)
        model, others, variance = fit_sparse(theta, anchors, is_anchor, z, (y - mean) / scale, noise)
        return model, mean, scale, mean + scale * others, scale**2 * variance

    columns = theta, y.T, loudness.T, jnp.sum(squares / own, axis=0)
    models, mean, scale, others, variance = map_large(fit_one, columns, len(z) * len(anchors))
    others, variance, level = others.T, variance.T, (jnp.exp(models.theta[:, -1]) * scale**2)[None]

    # Each residual tells of the noise and of the model's error, by the square of the share that each has in it.
    total = level * near / (n * jnp.cosh(y) ** 2) + variance
    residual = jnp.minimum(jnp.nan_to_num((y - others) ** 2 / total), _GREATEST_SQUARE)
    of_noise, of_model = (jnp.where(kept, jnp.nan_to_num(v) ** 2, 0) for v in (1 - variance / total, variance / total))
    spots = jnp.where(is_anchor[:, None], jnp.nan_to_num(pick(others, chosen)[:, :n_obj]), jnp.inf)
    weights = jnp.exp(-jnp.minimum(_distances(spots, jnp.nan_to_num(others)).T / (2 * _REACH**2), 30))

    def nearby(sums: jax.Array, counts: jax.Array, usual: Any, n_usual: float) -> jax.Array:
        return (matmul(weights, sums) + n_usual * usual) / (matmul(weights, counts) + n_usual)

    sums, counts = squares + of_noise * residual * level * near, degrees + of_noise
    overall = (jnp.sum(sums, axis=0, keepdims=True) + level) / (jnp.sum(counts, axis=0, keepdims=True) + 1)
    noise = nearby(sums, counts, overall, _USUAL_NOISE) * width[None] ** 2
    noise = jnp.where((pool.counts > 1).any() & is_exact(pool)[None], 0, noise)
    error = jnp.where(jnp.sum(keep) < _LEAST_DESIGNS, jnp.inf, nearby(of_model * residual, of_model, 1, _USUAL_ERROR))
    smoother = Smoother(origin, unit, anchors, center, width, models, mean, scale, spots, jnp.nan_to_num(noise), error)
    return smoother, _prior(smoother, others, jnp.where(kept, variance, jnp.inf))
