"""The WFG transformations, with the constants that the suite uses. Each maps values in [0, 1] into [0, 1].

The paper selects branches with `floor`. They are written out here, which avoids terms that cancel badly in float32.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.problems.parts import ripples

_OPTIMUM = 0.35


def shift_linear(y: jax.Array) -> jax.Array:
    """Return s_linear(y, 0.35): 0 at the optimum, rising straight to 1 at both ends."""
    return jnp.minimum(jnp.maximum((_OPTIMUM - y) / _OPTIMUM, (y - _OPTIMUM) / (1 - _OPTIMUM)), 1)


def shift_deceptive(y: jax.Array) -> jax.Array:
    """Return s_decept(y, 0.35, 0.001, 0.05): a narrow well at the optimum, and slopes down to 0.05 at both ends."""
    half_width = 0.001
    slope = jnp.minimum(y / (_OPTIMUM - half_width), (1 - y) / (1 - _OPTIMUM - half_width))
    return jnp.minimum(jnp.minimum(jnp.abs(y - _OPTIMUM) / half_width, 0.05 + 0.95 * slope), 1)


def shift_multimodal(y: jax.Array, hill: float) -> jax.Array:
    """Return s_multi(y, 30, hill, 0.35): a parabola under ripples."""
    offset = shift_linear(y)
    return (ripples(offset, 61) + hill * offset**2) / (hill + 2)


def bias_flat(y: jax.Array) -> jax.Array:
    """Return b_flat(y, 0.8, 0.75, 0.85): 0.8 between 0.75 and 0.85, and straight on both sides."""
    return jnp.minimum(y, 0.75) * (0.8 / 0.75) + jnp.maximum(y - 0.85, 0) * (0.2 / 0.15)


def _bias_by(y: jax.Array, u: jax.Array) -> jax.Array:
    """Return b_param(y, u, 0.98 / 49.98, 0.02, 50): a power that is 0.02, 1 and 50 at u = 0, 1/2 and 1."""
    return y ** jnp.maximum(0.02 + 1.96 * u, 1 + 98 * (u - 0.5))


def bias_by_later(y: jax.Array, stop: int) -> jax.Array:
    """Bias each of `y[:stop]` by the mean of the values after it."""
    means = jax.lax.cumsum(y[1:], reverse=True) / np.arange(len(y) - 1.0, 0, -1)
    return jnp.concatenate([_bias_by(y[:stop], means[:stop]), y[stop:]])


def bias_by_earlier(y: jax.Array, start: int) -> jax.Array:
    """Bias each of `y[start:]` by the mean of the values before it."""
    means = jnp.cumsum(y[:-1]) / np.arange(1.0, len(y))
    return jnp.concatenate([y[:start], _bias_by(y[start:], means[start - 1 :])])


def reduce_mean(y: jax.Array) -> jax.Array:
    """Return r_sum of each row, with equal weights."""
    return jnp.mean(y, axis=1)


def reduce_nonseparable(y: jax.Array) -> jax.Array:
    """Return r_nonsep of each row, at full degree: its sum plus the distances between all its ordered pairs, scaled."""
    size, half = y.shape[1], math.ceil(y.shape[1] / 2)
    total = jnp.sum(y, axis=1) + jnp.sum(jnp.abs(y[:, :, None] - y[:, None, :]), axis=(1, 2))
    return total / (half * (1 + 2 * size - 2 * half))
