"""Losses and gradients for several objectives, in a user's own training loop."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.kernels.linalg import matmul
from jaxmoea.pareto.distances import first_positive, onto_simplex

_LEAST_SHARE = 1e-3
_TRADES_A_PAIR = 8
_BEYOND, _OF_ALL = 2.0, 0.001


def _soft_maximum(values: jax.Array, smoothing: Any) -> jax.Array:
    """Return `smoothing * logsumexp(values / smoothing)` over the last axis.

    XLA may compute the values twice, and round them otherwise. From about 1e9 on, JAX's own function then overflows.
    """
    is_top = lax.broadcasted_iota(jnp.int32, values.shape, values.ndim - 1) == jnp.argmax(values, -1, keepdims=True)
    top = jnp.sum(jnp.where(is_top, values, 0), axis=-1)
    below = (values - top[..., None]) / smoothing
    return top + smoothing * jnp.log(jnp.sum(jnp.exp(jnp.where((below <= 0) & ~is_top, below, 0)), axis=-1))


@checks.standard_promotion()
def smooth_tchebycheff(
    f: ArrayLike, p: ArrayLike, ideal: ArrayLike = 0.0, span: ArrayLike = 1.0, smoothing: ArrayLike = 0.01
) -> jax.Array:
    """Return one loss for objectives `(..., m)`, which is least at the trade-off `p` (Lin et al., 2024).

    Unlike a weighted sum, it reaches the concave parts of a front too. It is the soft maximum of
    `w * (f - ideal) / span`, where the weights `w` sum to 1, and are in proportion to `1 / p`.

    Args:
        f: The objectives, to be minimised. A tuple holds one array for each.
        p: The proportions wanted of the scaled objectives, as for `Inverse`: a small share asks for a good objective.
        ideal: The best value of each objective, or a little less.
        span: The range of each objective along the front.
        smoothing: How soft the maximum is. Less comes nearer to `p`, and needs shorter steps.

    Examples:
        >>> round(float(smooth_tchebycheff([0.2, 0.8], [0.5, 0.5])), 3)
        0.4
    """
    f, p = jnp.stack(f, axis=-1) if isinstance(f, tuple) else checks.floats("f", f), checks.floats("p", p)
    checks.number("smoothing", smoothing, 1e-30)
    if not f.ndim or p.shape[-1:] != f.shape[-1:]:
        raise ValueError(f"p must have one share for each objective of f, but their shapes are {p.shape}, {f.shape}.")
    ideal, span = checks.floats("ideal", ideal), checks.floats("span", span)
    for name, value in (("ideal", ideal), ("span", span)):
        if value.shape[-1:] not in ((), f.shape[-1:]):
            raise ValueError(f"{name} must be one number, or one for each objective, but has the shape {value.shape}.")
    weights = onto_simplex(1 / jnp.maximum(onto_simplex(p), _LEAST_SHARE))
    f, weights, ideal, span = jnp.broadcast_arrays(f, weights, ideal, span)
    return _soft_maximum(weights * (f - ideal) / span, smoothing)


def _least_combination(gram: jax.Array) -> jax.Array:
    """Return the weights on the simplex with the least `w @ gram @ w`. Each turn trades between two of them."""

    def trade(_: Any, weights: jax.Array) -> jax.Array:
        slopes = matmul(gram, weights)
        i, j = jnp.argmin(slopes), jnp.argmax(jnp.where(weights > 0, slopes, -jnp.inf))
        amount = jnp.minimum(
            (slopes[j] - slopes[i]) / first_positive(gram[i, i] - 2 * gram[i, j] + gram[j, j]), weights[j]
        )
        return weights.at[i].add(amount).at[j].add(-amount)

    size = len(gram)
    start = jnp.full(size, 1 / size, gram.dtype)
    return trade(0, start) if size <= 2 else lax.fori_loop(0, _TRADES_A_PAIR * size**2, trade, start)


@checks.standard_promotion()
def common_descent(jacobian: Any) -> Any:
    """Return the gradient of MGDA (Désidéri, 2012), for optax. A short step against it makes no objective worse.

    It is the shortest weighted mean of the objectives' gradients, and vanishes on the front.

    Args:
        jacobian: A pytree whose arrays have the objectives' axis first, as `jax.jacrev` of an array of losses gives it.

    Examples:
        >>> common_descent({"w": jnp.array([[1.0, 1.0], [-1.0, 1.0]])})["w"].tolist()
        [0.0, 1.0]
    """
    jacobian = jax.tree.map(jnp.asarray, jacobian)
    leaves = jax.tree.leaves(jacobian)
    if len(sizes := {leaf.shape[:1] for leaf in leaves}) != 1 or () in sizes:
        raise ValueError(
            f"Each array of jacobian must have the objectives' axis first, but their shapes are "
            f"{[leaf.shape for leaf in leaves]}. Take jax.jacrev of a function that returns one array of losses."
        )
    rows = [checks.floats("jacobian", leaf).reshape(len(leaf), -1) for leaf in leaves]
    unit = first_positive(jnp.max(jnp.array([jnp.max(jnp.abs(own), initial=0) for own in rows])))
    weights = _least_combination(sum(matmul(own / unit, own.T / unit) for own in rows))  # type: ignore[arg-type]
    return jax.tree.map(lambda leaf: jnp.tensordot(weights.astype(leaf.dtype), leaf, 1, precision="highest"), jacobian)


def cost_towards(f: jax.Array, p: jax.Array, smoothing: Any, anchor: jax.Array | None = None) -> jax.Array:
    """Return a loss that draws one point of a front, scaled to run from 0 to 1, to the trade-off `p`.

    It is measured from the point of that ray with the same sum, so it is no steeper at the ends than in the middle.
    Only losses with one `anchor`, which gives that sum in place of `f`, can be compared.
    The ends aim a little beyond the front, which widens it.
    """
    total = lax.stop_gradient(jnp.sum(f if anchor is None else anchor))
    aim = total * p + _BEYOND * smoothing * (1 + total) * (len(p) * p - 1)
    return _soft_maximum(f - aim, smoothing) + _OF_ALL * jnp.sum(f)
