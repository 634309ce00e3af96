"""Where a repeat is worth more than a new design.

A new design teaches the model about as much as a repeat nearby would, and explores too. So repeats pay as far as the
members' estimates are in doubt and rest on their own evaluations, once the model has more designs than it can tell
apart, and at the end, when a new design could no longer be followed up.
"""

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.resampling.replicates import Replicates, places_at, posterior
from jaxmoea.core.population import Population
from jaxmoea.kernels.ordering import pick
from jaxmoea.pareto.distances import first_positive
from jaxmoea.pareto.survival import leading

_FINE = 0.03  # In ranges of the front. A standard error of this size is half as bad as any.
_MANY_DESIGNS = 1500
_LEAST_SHARE, _GREATEST_SHARE = 0.02, 0.5
_END, _AT_THE_END = 0.9, 4.0
"""From this share of the budget on, the share of repeats is so many times as great, and may be all."""
_FIRST_REPEATS, _FIRST_SHARE = 3, 0.25  # These show whether there is any noise.
_BEHIND = 0.2  # What a member counts that another beats.


def allocate(
    pool: Replicates, members: Population, unit: jax.Array, progress: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return the share of the evaluations that go to repeats, and what a repeat of each member is worth.

    `unit` has each output's typical range. A constraint counts only for the members that lie near its limit.
    """
    places, n_obj = places_at(pool, members.u), members.f.shape[1]
    mean, variance, noise = (pick(field, places) for field in posterior(pool))
    is_known = members.valid & (places < pool.rows.size)
    error, front = jnp.sqrt(variance), leading(members.only(is_known))
    counts = ((jnp.abs(mean) < 3 * error) | (jnp.arange(len(unit)) < n_obj)[None]) & is_known[:, None]
    gain = jnp.where(counts, variance / first_positive(variance + noise) * (error / unit[None]) ** 2, 0)
    worth = (jnp.sum(gain, axis=1) + 1e-12 * is_known) * jnp.where(front, 1, _BEHIND)

    own = pick(pool.counts, places)[:, None] * variance / first_positive(noise)  # Their weight in the estimate.
    fullness = jnp.minimum(jnp.sum(pool.counts) / _MANY_DESIGNS, 1).astype(own.dtype)
    needs = jnp.where(counts & front[:, None], error / (error + _FINE * unit[None]) * (own + fullness * (own + 0.5)), 0)
    need = jnp.sum(jnp.max(needs, axis=1)) / jnp.maximum(jnp.sum(front), 1)
    share = jnp.where(progress < _END, jnp.minimum(need, _GREATEST_SHARE), jnp.minimum(_AT_THE_END * need, 1))
    least = jnp.where(jnp.sum(jnp.maximum(pool.counts - 1, 0)) < _FIRST_REPEATS, _FIRST_SHARE, _LEAST_SHARE)
    return jnp.maximum(share, least).astype(own.dtype) * is_known.any(), worth
