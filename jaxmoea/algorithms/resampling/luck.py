"""Taking out the luck that a batch has in common, when its designs are evaluated under one seed.

The other rows' residuals are a control variate for each row. Its coefficient is learned, and stays near 0 if a seed
does not help or harm all designs alike. What is taken out goes into a common level, so the means stay unbiased.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

_MEMORY = 50  # In batches.


class Luck(NamedTuple):
    """Fading means over batches, for each output."""

    n_batches: jax.Array
    products: jax.Array  # Of the residuals and their controls.
    squares: jax.Array  # Of the controls.
    level: jax.Array  # What has to be added to all pooled values.
    spread: jax.Array  # The variance of what was taken out.

    @property
    def variance(self) -> jax.Array:
        """That of `level`."""
        return self.spread / jnp.maximum(self.n_batches, 1)


def no_luck(like: jax.Array) -> Luck:
    """Return the record before any batch, for outputs like these."""
    return Luck(*[jnp.zeros_like(like)] * len(Luck._fields))


def common_part(luck: Luck, residuals: jax.Array, weights: jax.Array) -> tuple[Luck, jax.Array]:
    """Return the record, and what to subtract from each row. A weight is a precision, or 0 for another seed."""
    residuals, total = jnp.where(weights > 0, residuals, 0), jnp.sum(weights, axis=0, keepdims=True)
    others = ~jnp.eye(len(weights), dtype=bool)[:, :, None]
    sums, counts = (jnp.sum(jnp.where(others, v[None], 0), axis=1) for v in (weights * residuals, weights))
    controls = jnp.where((weights > 0) & (counts > 0), sums / counts, 0)
    is_shared = (controls != 0).any(axis=0)
    n_batches = jnp.minimum(luck.n_batches + is_shared, _MEMORY)

    def mean(values: jax.Array) -> jax.Array:
        return jnp.sum(weights / total * values, axis=0)

    def faded(old: jax.Array, new: jax.Array) -> jax.Array:
        return jnp.where(is_shared, old + (new - old) / n_batches, old)

    products, squares = faded(luck.products, mean(residuals * controls)), faded(luck.squares, mean(controls**2))
    common = jnp.where(squares > 0, jnp.clip(products / squares, 0, 1), 0)[None] * controls
    level, spread = faded(luck.level, luck.level + mean(common)), faded(luck.spread, mean(common) ** 2)
    return Luck(n_batches, products, squares, level, spread), common
