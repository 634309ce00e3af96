"""Radial basis function networks with Gaussian kernels."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.compilation.programs import program
from jaxmoea.kernels.elementary import root
from jaxmoea.kernels.fold import map_rows
from jaxmoea.kernels.linalg import inverse_of_factor, lapack, matmul, solve_factored
from jaxmoea.kernels.loops import map_large
from jaxmoea.kernels.nearest import neighbor_distances, squared_distance
from jaxmoea.kernels.ordering import is_first_copy
from jaxmoea.pareto.distances import first_positive

PAPER_WIDTH = 5.0
MOST_DIRECT_POINTS = 8192
_STRAY = 20  # A squared miss, in medians. Lesser ones are mostly at a front's edges, where they are needed.
_WIDTHS = (2.0, 5.0, 12.0, 30.0)


def paper_ridge(dtype: Any) -> float:
    """Return the ridge of the closed-form fit: the least that keeps it stable at this precision."""
    return 1e-6 if dtype == np.float64 else 1e-3


@frozen
class RBF:
    """A network y(p) = mean + sum over centres c of weights[c] exp(-|p - c|^2 / (2 sigma^2)).

    Attributes:
        centers: `(k, d)`.
        weights: `(k, n)`; zero for padding.
        mean: `(n,)`.
        sigma: The kernels' width.
        ridge: The ridge that each output was fitted with, `(n,)`.
        error: Each output's root mean square error on points that the fit did not see, `(n,)`. It is NaN where it was
            not measured.
    """

    centers: jax.Array
    weights: jax.Array
    mean: jax.Array
    sigma: jax.Array
    ridge: jax.Array
    error: jax.Array

    def __call__(self, p: ArrayLike) -> jax.Array:
        """Return the outputs `(..., n)` at the points `(..., d)`."""
        points = checks.floats("p", p)
        if points.shape[-1:] != self.centers.shape[-1:]:
            raise ValueError(f"p must have shape (..., {self.centers.shape[-1]}), but got {points.shape}.")
        return _predict(self, points.reshape(-1, points.shape[-1])).reshape(*points.shape[:-1], len(self.mean))


def kernel(squared: jax.Array, sigma: jax.Array) -> jax.Array:
    """Return the Gaussian kernel at squared distances. It is cut off far out, where products would be subnormal."""
    exponent = squared * (-0.5 / sigma**2)
    return jnp.where(exponent > -40, jnp.exp(exponent), 0)


@program
def _predict(network: RBF, points: jax.Array) -> jax.Array:
    columns = network.centers.T

    def one(point: jax.Array) -> jax.Array:
        return network.mean + matmul(kernel(squared_distance(point, columns), network.sigma), network.weights)

    return map_rows(one, points, len(network.centers))


def spacing(p: jax.Array, keep: jax.Array) -> jax.Array:
    """Return the mean distance from a kept point to its nearest neighbour, or 1 if there is none."""
    nearest = neighbor_distances(lax.stop_gradient(p), keep, 1)[0]
    total = jnp.sum(root(jnp.where(nearest < jnp.inf, nearest, 0)))
    return first_positive(total / jnp.maximum(jnp.sum(keep), 1).astype(p.dtype))


def checked_pairs(p: ArrayLike, y: ArrayLike, mask: ArrayLike | None) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Return inputs and outputs of one dtype, and which rows are finite in both."""
    points, keep = checks.finite_rows("p", p, mask)
    values, finite = checks.finite_rows("y", y, None)
    if len(values) != len(points) or not len(points):
        raise ValueError(f"p and y need one row per point, and at least one, but have {len(points)} and {len(values)}.")
    dtype = jnp.result_type(points, values)
    return points.astype(dtype), values.astype(dtype), keep & finite


def centered(y: jax.Array, keep: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the mean of the kept rows, and their differences from it. Other rows become 0."""
    mean = jnp.sum(jnp.where(keep[:, None], y, 0), axis=0) / jnp.maximum(jnp.sum(keep), 1).astype(y.dtype)
    return mean, jnp.where(keep[:, None], y - mean[None], 0)


def fit_rbf(p: ArrayLike, y: ArrayLike, mask: ArrayLike | None = None, *, width: Any = None, ridge: Any = None) -> RBF:
    """Fit a network with a centre at every point, by solving (K + ridge I) weights = y - mean(y).

    Of points that are equal, the first is used. With fewer than two distinct points the network gives the mean.

    Args:
        p: The inputs, `(k, d)`. Rows with NaN or an infinity, here or in `y`, are left out.
        y: The outputs, `(k, n)`.
        mask: False leaves a row out.
        width: sigma, in units of the mean distance between nearest neighbours. By default it is chosen from a few
            values by the leave-one-out error, summed over the outputs.
        ridge: By default it is chosen likewise, for each output on its own.
    """
    return fit_doubting(p, y, mask, None, width, ridge)


def fit_doubting(p: ArrayLike, y: ArrayLike, mask: ArrayLike | None, doubt: Any, width: Any, ridge: Any) -> RBF:
    """Return `fit_rbf`, with each point's ridge multiplied by its `doubt`, and by more if the fit misses it by far."""
    points, values, keep = checked_pairs(p, y, mask)
    if len(points) > MOST_DIRECT_POINTS:
        raise ValueError(
            f"A direct fit to {len(points):,} points needs about {4 * len(points) ** 2 * points.itemsize / 2**30:.1f} "
            f"GiB and cubic time; the limit is {MOST_DIRECT_POINTS:,}. Train a smaller network: jm.models.train_rbf, "
            "or n_centers= in jm.fit_inverse."
        )
    for name, value in (("width", width), ("ridge", ridge)):
        if value is not None:
            checks.number(name, value, 1e-30)
    ridges = (1e-4, 1e-2, 1.0) if points.dtype == np.float32 else (1e-8, 1e-6, 1e-4, 1e-2, 1.0)
    grid = (_WIDTHS if width is None else [width], ridges if ridge is None else [ridge])
    return _fit_best(points, values, keep, doubt, *(jnp.asarray(axis, points.dtype) for axis in grid))


def _factor(p: jax.Array, keep: jax.Array, sigma: jax.Array, ridge: Any) -> jax.Array:
    """Return the Cholesky factor of K + ridge I, where a left-out row is on its own with a diagonal of 1."""
    squared = squared_distance(p.T[:, :, None], p.T[:, None])
    matrix = jnp.where(keep[:, None] & keep[None], kernel(squared, sigma), 0)
    matrix = jnp.where(jnp.eye(len(p), dtype=bool), 1 + ridge, matrix)
    return lapack(lax.linalg.cholesky, matrix, symmetrize_input=False)


def fit_closed_form(p: jax.Array, y: jax.Array, keep: jax.Array) -> RBF:
    """Return the fit at a fixed width and ridge, without measuring its error."""
    keep = is_first_copy(p, keep)
    p, sigma, ridge = jnp.where(keep[:, None], p, 0), PAPER_WIDTH * spacing(p, keep), paper_ridge(p.dtype)
    mean, rest = centered(y, keep)
    weights = jnp.nan_to_num(solve_factored(_factor(p, keep, sigma, ridge), rest))
    return RBF(p, weights, mean, sigma, jnp.full_like(mean, ridge), jnp.full_like(mean, math.nan))


@program
def _fit_best(p: jax.Array, y: jax.Array, keep: jax.Array, doubt: Any, widths: jax.Array, ridges: jax.Array) -> RBF:
    keep = is_first_copy(p, keep)
    sigmas, n_kept, outputs = widths * spacing(p, keep), jnp.sum(keep).astype(p.dtype), jnp.arange(y.shape[1])
    mean, rest = centered(y, keep)

    def fit(doubt: jax.Array, sigma: jax.Array, ridge: jax.Array) -> tuple[jax.Array, jax.Array]:
        factor = _factor(p, keep, sigma, ridge * doubt[:, None])
        inverse = inverse_of_factor(factor)
        weights = matmul(inverse.T, matmul(inverse, rest))
        # Rippa (1999): leaving point i out misses it by its weight over the i-th diagonal entry of the inverse.
        misses = (weights / jnp.sum(inverse**2, axis=0)[:, None]) ** 2
        # Where rounding broke the factorisation, the candidate is the mean, with an infinite error.
        holds = jnp.isfinite(jnp.sum(misses, axis=0))[None]
        return jnp.where(holds, weights, 0), jnp.where(holds, misses, jnp.inf)

    def best(doubt: jax.Array, sigmas: jax.Array, ridges: jax.Array) -> tuple[RBF, jax.Array]:
        grid = [axis.reshape(-1) for axis in jnp.meshgrid(sigmas, ridges, indexing="ij")]
        fits = map_large(lambda settings: fit(doubt, *settings), grid, len(p) ** 2)
        weights, misses = (each.reshape(len(sigmas), len(ridges), *y.shape) for each in fits)
        losses = jnp.sum(misses / doubt[None, None, :, None], axis=2)
        wide = jnp.argmin(jnp.sum(jnp.min(losses, axis=1), axis=1))
        stiff = jnp.argmin(losses[wide], axis=0)
        weights, misses = (each[wide, stiff, :, outputs].T for each in (weights, misses))
        error = jnp.where(n_kept > 1, root(jnp.sum(misses, axis=0) / jnp.maximum(n_kept, 1)), jnp.nan)
        return RBF(p, weights, mean, sigmas[wide], ridges[stiff], error), jnp.sum(misses, axis=1)

    if doubt is None:
        return best(jnp.ones_like(p[:, 0]), sigmas, ridges)[0]
    first, sizes = best(doubt, sigmas, ridges[-2:][:1])  # A stiff ridge finds the width and the strays as well as all.
    strays = jnp.nan_to_num(sizes / jnp.nanmedian(jnp.where(keep, sizes, jnp.nan)) / _STRAY, nan=1)
    return best(doubt * jnp.clip(strays, 1, 1e4) ** 2, first.sigma[None], ridges)[0]
