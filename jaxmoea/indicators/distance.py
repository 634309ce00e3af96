"""Indicators that compare two sets point by point."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.compilation.precision import in_own_precision
from jaxmoea.compilation.programs import program, with_static
from jaxmoea.kernels.elementary import root
from jaxmoea.kernels.fold import map_rows, pick_with_gradient
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import argmin

CostFn = Callable[[jax.Array, jax.Array], jax.Array]


def checked_sets(
    f: ArrayLike, mask: ArrayLike | None, other: ArrayLike, other_mask: ArrayLike | None = None
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """Return two sets of one dtype with their masks. Rows that are not finite are masked; no set has zero rows."""
    a, keep_a = checks.finite_rows("f", f, mask)
    b, keep_b = checks.finite_rows("reference", other, other_mask, "its mask")
    if a.shape[1] != b.shape[1]:
        raise ValueError(f"Both sets must have one column per objective, but their shapes are {a.shape} and {b.shape}.")
    dtype = jnp.result_type(a, b)
    return *padded(a.astype(dtype), keep_a), *padded(b.astype(dtype), keep_b)


def padded(f: jax.Array, keep: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return a set with no rows as one masked row."""
    return (f, keep) if len(f) else (jnp.zeros((1, f.shape[1]), f.dtype), jnp.zeros(1, bool))


def masked_mean(values: jax.Array, keep: jax.Array) -> jax.Array:
    """Return the mean of the kept values, or 0 if there are none."""
    return jnp.sum(jnp.where(keep, values, 0)) / jnp.maximum(jnp.sum(keep), 1).astype(values.dtype)


def _least_cost(cost_fn: CostFn, targets: jax.Array, points: jax.Array, keep: jax.Array) -> jax.Array:
    """Return each target's least cost over the kept points. Only the winning pairs are differentiated."""
    columns = lax.stop_gradient(points.T)
    best = map_rows(lambda target: argmin(cost_fn(target, columns), keep), lax.stop_gradient(targets), len(points))
    return cost_fn(targets.T, pick_with_gradient(points, best).T)


def _squared_excess(target: jax.Array, point: jax.Array) -> jax.Array:
    return jnp.asarray(sum(jnp.maximum(point[j] - target[j], 0) ** 2 for j in range(len(target))))


def _greatest_excess(target: jax.Array, point: jax.Array) -> jax.Array:
    return functools.reduce(jnp.maximum, (point[j] - target[j] for j in range(len(target))))


def _is_uncovered(target: jax.Array, point: jax.Array) -> jax.Array:
    return functools.reduce(jnp.logical_or, (point[j] > target[j] for j in range(len(target)))).astype(target.dtype)


@with_static(0)
def _mean_root(cost_fn: CostFn, points: jax.Array, keep: jax.Array, targets: jax.Array, wanted: jax.Array) -> jax.Array:
    mean = masked_mean(root(_least_cost(cost_fn, targets, points, keep)), wanted)
    return jnp.where(keep.any() & wanted.any(), mean, jnp.inf)


@in_own_precision
def igd(f: ArrayLike, reference: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return the inverted generational distance: the mean distance from a reference point to its nearest row of `f`.

    Args:
        f: Objectives to minimise, `(k, m)`. Rows with NaN or an infinity are left out.
        reference: Points of the target front, `(r, m)`.
        mask: False leaves a row of `f` out. With no row left, the result is infinity.

    Examples:
        >>> float(igd([[4, 3]], reference=[[0, 3], [4, 0]]))
        3.5
    """
    return _mean_root(squared_distance, *checked_sets(f, mask, reference))


@in_own_precision
def igd_plus(f: ArrayLike, reference: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return IGD+ (Ishibuchi et al., 2015): `igd`, counting only the objectives in which a row is the worse."""
    return _mean_root(_squared_excess, *checked_sets(f, mask, reference))


@in_own_precision
def gd(f: ArrayLike, reference: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return the generational distance: the mean distance from a row of `f` to its nearest reference point."""
    points, keep, targets, wanted = checked_sets(f, mask, reference)
    return _mean_root(squared_distance, targets, wanted, points, keep)


@in_own_precision
def additive_epsilon(f: ArrayLike, reference: ArrayLike, mask: ArrayLike | None = None) -> jax.Array:
    """Return how far `f` must move down, in all objectives alike, to weakly dominate every reference point."""
    return _epsilon(*checked_sets(f, mask, reference))


@program
def _epsilon(points: jax.Array, keep: jax.Array, targets: jax.Array, wanted: jax.Array) -> jax.Array:
    shifts = jnp.where(wanted, _least_cost(_greatest_excess, targets, points, keep), -jnp.inf)
    return jnp.where(keep.any(), jnp.max(shifts), jnp.inf)


@in_own_precision
def coverage(a: ArrayLike, b: ArrayLike, mask: ArrayLike | None = None, mask_b: ArrayLike | None = None) -> jax.Array:
    """Return the C-metric: the share of `b` that some row of `a` weakly dominates. `mask` belongs to `a`.

    It is not symmetric, so report both orders. With either set empty it is 0.
    """
    return _coverage(*checked_sets(a, mask, b, mask_b))


@program
def _coverage(points: jax.Array, keep: jax.Array, targets: jax.Array, wanted: jax.Array) -> jax.Array:
    return masked_mean(1 - _least_cost(_is_uncovered, targets, points, keep), wanted & keep.any())
