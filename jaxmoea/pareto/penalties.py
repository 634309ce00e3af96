"""Huge values that stand for a failure. Such rows compete as any other, but they set no scale."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.compilation.placement import on_host
from jaxmoea.compilation.programs import program, quick_options
from jaxmoea.kernels.fold import reduce_together


def penalty_level(values: jax.Array, keep: jax.Array) -> jax.Array:
    """Return, for each column, the least value that stands for a failure and not for a result; else infinity.

    A constant shows as the column's greatest value, to within a thousandth, when that lies over a thousand ranges above
    all the others, or over twenty if it comes more than once. Penalties that differ must lie 100,000 ranges above.
    """
    keep, halves = keep[:, None] & jnp.isfinite(values), values / 2

    def least(among: jax.Array) -> tuple[str, jax.Array]:
        return "min", jnp.where(among, halves, jnp.inf)

    def greatest(among: jax.Array) -> tuple[str, jax.Array]:
        return "max", jnp.where(among, halves, -jnp.inf)

    def count(among: jax.Array) -> tuple[str, jax.Array]:
        return "sum", among.astype(jnp.int32)

    low, top = reduce_together(least(keep), greatest(keep))
    margin = (top - low) / 1024
    level, high = top - margin, keep & (halves > (low + margin)[None])
    rest, n_top, graded, ceiling, n_rest, n_high = reduce_together(
        *(greatest(keep & (halves < level[None])), count(keep & (halves == top[None]))),
        *(least(high), greatest(keep & ~high), count(keep & ~high), count(high)),
    )
    stands_out = (rest > low) & ((level - rest) / (rest - low) > jnp.where(n_top > 1, 20, 1000))
    constant = jnp.where(stands_out, level, jnp.inf)
    # A few points at an objective's floor look the same, but the others then outnumber them and spread widely.
    likely = (n_rest >= 5) & ((n_rest >= n_high) | (graded - low >= (top - low) / 4))
    return 2 * jnp.where(likely & (ceiling > low) & ((graded - low) / (ceiling - low) > 1e5), graded, constant)


@jax.jit
def unpenalized(f: jax.Array, keep: jax.Array) -> jax.Array:
    """Return the kept rows that hold no penalty; or all, if each holds one."""
    rest = keep & (f < penalty_level(f, keep)[None]).all(axis=1)
    return jnp.where(rest.any(), rest, keep)


def unpenalized_rows(f: np.ndarray) -> np.ndarray:
    """Return `unpenalized` of the finite rows of a NumPy array."""
    padded = np.full((2 ** len(f).bit_length(), f.shape[1]), np.nan)  # So that few shapes are compiled.
    padded[: len(f)] = f
    with jax.enable_x64(True), on_host():
        return np.asarray(_unpenalized(padded, np.isfinite(padded).all(axis=1)))[: len(f)]


_unpenalized = program(unpenalized, compiler_options=quick_options(0))
