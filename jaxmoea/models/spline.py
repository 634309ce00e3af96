"""A cubic spline through scattered points, with a separable quadratic trend. One linear solve fits it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.kernels.lanes import any_lane, materialize
from jaxmoea.kernels.linalg import matmul_alone, solve

# Prior variances, beside the cubic term, where the points have a mean square of 1.
_LINEAR = 80.0
_SQUARES = 8.0  # For each variable.
_RIDGE = 1e-3


class Spline(NamedTuple):
    """Several outputs on the same centres."""

    origin: jax.Array
    unit: jax.Array
    centers: jax.Array  # For each centre c, the row (-2 c, 1, |c|^2).
    weights: jax.Array  # `(outputs, centres)`.
    trend: jax.Array  # `(outputs, terms)`.


def _kernel(centers: jax.Array, z: jax.Array) -> jax.Array:
    """Return `(centres, points)`, for points `(n_var, points)`."""
    norms = jnp.sum(z**2, axis=0, keepdims=True)
    squared = jnp.maximum(matmul_alone(centers, jnp.concatenate([z, norms, jnp.ones_like(norms)])), 0)
    return squared * jnp.sqrt(squared)


def _terms(z: jax.Array) -> jax.Array:
    return jnp.concatenate([_LINEAR**0.5 * jnp.ones_like(z[:1]), _LINEAR**0.5 * z, (_SQUARES * len(z)) ** 0.5 * z**2])


def _mean(values: jax.Array, keep: jax.Array) -> jax.Array:
    return jnp.sum(jnp.where(keep[:, None], values, 0), axis=0) / jnp.maximum(jnp.sum(keep, dtype=values.dtype), 1)


def fit_spline(u: jax.Array, keep: jax.Array, y: jax.Array, has_y: jax.Array) -> Spline:
    """Fit the columns of `y` where `has_y`. One more output follows them: 1 there, and -1 at the other kept rows."""
    origin = _mean(u, keep)
    variance = _mean((u - origin[None]) ** 2, keep) + 1e-12
    unit = variance**0.125  # A variable that has converged matters more, so its scale is stretched a little.
    unit *= jnp.sqrt(jnp.sum(variance / unit**2))
    z = jnp.where(keep[:, None], (u - origin[None]) / unit[None], 0)
    centers = jnp.column_stack([-2 * z, jnp.ones(len(z), z.dtype), jnp.sum(z**2, axis=1)])
    terms = _terms(z.T)
    table = _kernel(centers, z.T) + matmul_alone(terms.T, terms)

    values = jnp.column_stack([y, jnp.where(has_y, 1, -1)])
    is_sign = jnp.arange(values.shape[1]) == y.shape[1]

    def fit(carry: Any) -> Any:
        """Fit all outputs to the rows with values. If others are kept, fit the last output again, to all rows."""
        again, _, weights, mean = carry
        rows, wanted = keep & (has_y | again), is_sign | ~again
        ridge = _RIDGE * jnp.eye(len(z), dtype=z.dtype)
        system = materialize(lambda: jnp.where(rows[:, None] & rows[None], table, 0) + ridge)
        mean = jnp.where(wanted, _mean(values, rows), mean)
        # The matrix is symmetric, and its transpose has the layout that LAPACK wants.
        solved = solve(system.T, jnp.where(rows[:, None], values - mean[None], 0)).T
        return jnp.bool(True), any_lane((keep != rows).any()), jnp.where(wanted[:, None], solved, weights), mean

    start = jnp.bool(False), jnp.bool(True), jnp.zeros_like(values.T), jnp.zeros_like(values[0])
    *_, weights, mean = lax.while_loop(lambda carry: carry[1], fit, start)
    return Spline(origin, unit, centers, weights, matmul_alone(weights, terms.T).at[:, 0].add(mean / _LINEAR**0.5))


def predict(spline: Spline, u: jax.Array) -> jax.Array:
    """Return `(outputs, points)` at the rows of `u`."""
    z = materialize(lambda: ((u - spline.origin[None]) / spline.unit[None]).T)
    return matmul_alone(spline.weights, _kernel(spline.centers, z)) + matmul_alone(spline.trend, _terms(z))
