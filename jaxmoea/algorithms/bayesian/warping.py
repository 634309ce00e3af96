"""Monotone maps that make an output look more like a Gaussian process. The likelihood picks among them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.models.likelihood import Targets
from jaxmoea.pareto.distances import first_positive

_WIDTHS = np.array([np.inf, 10, 3, 1, 0.3, 0.1])
"""In units of the median distance of a value from the centre."""
TIE = 1e-7
"""Values that differ by less than this share of their range count as equal."""
_CAUTION = 0.7
"""Far from its data an objective is expected to be poor. Otherwise the search spends its budget in the corners."""


class Warp(NamedTuple):
    """y -> sign(t) log(1 + |t|) with t = (y - center) / width: straight near the centre, logarithmic beyond."""

    center: jax.Array
    width: jax.Array

    def forward(self, y: jax.Array) -> jax.Array:
        """Return the warped values."""
        t = (y - self.center) / self.width
        return jnp.sign(t) * jnp.log1p(jnp.abs(t))

    def backward(self, w: jax.Array) -> jax.Array:
        """Return the values that are warped to `w`."""
        return self.center + self.width * jnp.sign(w) * jnp.expm1(jnp.minimum(jnp.abs(w), 60))

    def onward(self, w: jax.Array) -> jax.Array:
        """Return `backward(w)`, but straight below the centre, where an objective has no data."""
        return self.center + self.width * jnp.where(w > 0, jnp.expm1(jnp.minimum(w, 60)), w)

    def inward(self, y: jax.Array) -> jax.Array:
        """Undo `onward`."""
        t = (y - self.center) / self.width
        return jnp.where(t > 0, jnp.log1p(jnp.abs(t)), t)


def versions(y: jax.Array, keep: jax.Array, is_limit: jax.Array) -> tuple[Warp, Targets]:
    """Return the warps to choose from, the first nearly straight, and `y` under each.

    They are centred on the least value; those of a constraint also on its limit, 0.
    """
    low = jnp.where(keep.any(), jnp.min(jnp.where(keep, y, jnp.inf)), 0)
    centers = jnp.stack([low, jnp.where(is_limit, 0, low)])[:, None]
    gaps = jnp.where(keep[None], jnp.abs(y[None] - centers), 0)
    widest = jnp.max(gaps, axis=1, keepdims=True)
    apart = gaps > TIE * widest
    n_below = jnp.sum(apart[:, :, None] & (gaps[:, :, None] <= gaps[:, None]), axis=1)
    upper_half = apart & (2 * n_below >= jnp.sum(apart, axis=1, keepdims=True))
    median = first_positive(jnp.min(jnp.where(upper_half, gaps, widest), axis=1, keepdims=True))
    straight = jnp.minimum(1e3 * jnp.maximum(widest, median), jnp.finfo(y.dtype).max)
    widths = jnp.minimum(median * _WIDTHS.astype(y.dtype)[None], straight)
    warps = Warp(jnp.repeat(centers[:, 0], len(_WIDTHS)), widths.reshape(-1))
    w = jnp.where(keep[None], Warp(warps.center[:, None], warps.width[:, None]).forward(y[None]), 0)
    # Values that pile up on the centre, as on a bound, would favour the steepest warp. They get a typical slope.
    tied = jnp.repeat(jnp.sum(keep[None] & ~apart, axis=1, dtype=y.dtype), len(_WIDTHS))
    piled = jnp.maximum(tied - 1, 0) * jnp.log1p(median / widths).reshape(-1)
    log_slope = -jnp.sum(jnp.abs(w), axis=1) - piled - jnp.sum(keep, dtype=y.dtype) * jnp.log(warps.width)
    return warps, Targets(w, log_slope, keep, jnp.where(is_limit, 0, _CAUTION).astype(y.dtype))
