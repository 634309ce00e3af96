"""A Gaussian process for thousands of noisy rows, through a few anchors (FITC; Snelson and Ghahramani, 2006).

It has the kernel of `likelihood.py`, with a mean of 0 and a scale of 1. With every row an anchor, it is exact.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.kernels.lanes import materialize
from jaxmoea.kernels.linalg import matmul
from jaxmoea.models.likelihood import kernel, kernel_by_products, least_noise, roots


class Sparse(NamedTuple):
    """With k(p) the kernel between a point and the anchors, its mean is `k(p) @ whiten @ shrink @ weights`."""

    theta: jax.Array
    whiten: jax.Array
    shrink: jax.Array
    weights: jax.Array


def _features(theta: jax.Array, whiten: jax.Array, anchors: jax.Array, p: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the points' features, and the variance that those leave out."""
    features = matmul(materialize(kernel if p.shape[1] <= 16 else kernel_by_products, p, anchors, theta), whiten)
    return features, jnp.maximum(1 + jnp.exp(theta[-2]) - jnp.sum(features**2, axis=1), 0) + 10 * least_noise(p.dtype)


def fit_sparse(
    theta: jax.Array, anchors: jax.Array, is_anchor: jax.Array, x: jax.Array, y: jax.Array, noise: jax.Array
) -> tuple[Sparse, jax.Array, jax.Array]:
    """Return the process, and the mean and variance that all other rows predict for each row.

    `noise` is each row's variance. Infinity leaves a row out.
    """
    eye = jnp.eye(len(anchors), dtype=x.dtype)
    table = jnp.where(is_anchor[:, None] & is_anchor[None], kernel(anchors, anchors, theta), eye)
    whiten = roots(table + 10 * least_noise(x.dtype) * eye, is_anchor)[1]
    features, left_out = _features(theta, whiten, anchors, x)
    precision = 1 / (left_out + noise)
    shrink = roots(eye + matmul(features.T, features * precision[:, None]), is_anchor)[1]
    features = matmul(features, shrink)
    weights = matmul(y * precision, features)
    mean, variance = matmul(features, weights), jnp.sum(features**2, axis=1)
    rest = jnp.maximum(1 - variance * precision, least_noise(x.dtype))  # One minus the row's leverage.
    return Sparse(theta, whiten, shrink, weights), y + (mean - y) / rest, variance / rest + left_out


def predict_sparse(model: Sparse, anchors: jax.Array, p: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the mean and the variance, without the noise, at the points `p`."""
    features, left_out = _features(model.theta, model.whiten, anchors, p)
    features = matmul(features, model.shrink)
    return matmul(features, model.weights), jnp.sum(features**2, axis=1) + left_out
