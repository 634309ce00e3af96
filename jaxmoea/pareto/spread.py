"""MaxiMin selection (Solteiro Pires, de Moura Oliveira and Tenreiro Machado, 2005)."""

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxmoea.base import checks
from jaxmoea.compilation.precision import in_own_precision
from jaxmoea.compilation.programs import with_static
from jaxmoea.core.population import Population
from jaxmoea.kernels.loops import repeat_while, stride_for
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import argmin, indices
from jaxmoea.pareto.distances import measured
from jaxmoea.pareto.survival import survive_by


def farthest(f: jax.Array, front: jax.Array, n_keep: jax.Array) -> jax.Array:
    """Return `n_keep` rows of `front`: the best in each objective, and then always the farthest from those taken."""
    size, n_obj = f.shape
    columns = f.T

    def take(carry: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        step, left, nearest = carry
        row = argmin(jnp.where(step < n_obj, columns[jnp.minimum(step, n_obj - 1)], -nearest), left)
        left &= (indices(size) != row) | (step >= n_keep)
        return step + 1, left, jnp.minimum(nearest, squared_distance(f[row], columns))

    start = jnp.int32(0), front, jnp.full(size, jnp.inf, f.dtype)
    return front & ~repeat_while(lambda carry: carry[0] < n_keep, take, start, stride_for(size))[1]


def survive_spread(population: Population, n: int, normalize: bool) -> Population:
    """Return the best `n` rows by MaxiMin."""
    return survive_by(
        population, n, lambda level, front, room: farthest(measured(population, level == 0, normalize), front, room)
    )


@in_own_precision
def maximin(f: ArrayLike, k: int, mask: ArrayLike | None = None) -> jax.Array:
    """Return the indices of the `k` rows that MaxiMin keeps, in order of their fronts.

    Whole fronts are kept while they fit. From the next, it takes the best row in each objective, and then always the
    row farthest from those taken from that front. Distances are not scaled. Masked rows, and rows with NaN or an
    infinity, come only after all others.

    Examples:
        >>> maximin([[0, 4], [1, 3], [2, 2], [4, 0]], 3).tolist()
        [0, 2, 3]
    """
    values, keep = checks.finite_rows("f", f, mask)
    return _maximin(checks.count("k", k, 1, len(values)), lax.stop_gradient(values), keep)


@with_static(0)
def _maximin(k: int, f: jax.Array, keep: jax.Array) -> jax.Array:
    nothing = f[:, :0]
    rows = Population(nothing, f, jnp.zeros(len(f), f.dtype), keep, indices(len(f)), nothing, nothing, nothing)
    return survive_spread(rows, k, normalize=False).x
