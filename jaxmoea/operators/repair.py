"""Bringing points back into the unit cube."""

import jax
import jax.numpy as jnp


def midpoint_repair(u: jax.Array, anchor: jax.Array) -> jax.Array:
    """Move each coordinate that lies beyond a bound to halfway between that bound and `anchor`, a point inside."""
    return jnp.where(u < 0, anchor / 2, jnp.where(u > 1, (1 + anchor) / 2, u))
