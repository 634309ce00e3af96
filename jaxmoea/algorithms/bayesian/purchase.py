"""Which level to pay for: a cheap one, for as long as it settles enough of what is in doubt about the next design."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.bayesian import surrogates, visited
from jaxmoea.algorithms.bayesian.acquisition import log_chance
from jaxmoea.algorithms.bayesian.evidence import Evidence
from jaxmoea.algorithms.bayesian.sources import Sources
from jaxmoea.algorithms.bayesian.surrogates import Surrogates
from jaxmoea.core.sources import TRUTH
from jaxmoea.kernels import random
from jaxmoea.pareto.distances import extent
from jaxmoea.pareto.thinning import times_beaten
from jaxmoea.variables.space import Space

_DEAREST = 0.5  # A level that costs so much is never bought.
_BARGAIN = 2.0
"""A level must settle so many times as much for its cost as the truth does."""
_FINE = 0.03  # In ranges of the front. A smaller doubt counts the less.
_ALLOWANCE, _GROWTH = 1.0, 0.6
"""The cheap levels may cost the one, times the true evaluations to the power of the other."""
_LATEST = 0.7  # After this share of the budget, they only use up a full evaluation that has been broken into.
_LEAST_COST = 0.02  # For the allowance, since each design takes the time of a suggestion.
_N_PAIRED = 6  # So many of the first true designs get a cheap evaluation too, which shows whether the two agree.


def _settled(models: Surrogates, truth: Evidence, u: jax.Array) -> jax.Array:
    """Return, for each source, the greatest share of the doubt about any output at `u` that it would settle."""
    chain, n_obj = models.chain, truth.best.f.shape[1]
    means, deviations, inherited = (own[..., 0] for own in surrogates.along_chain(chain, u))
    n_places, n_models = means.shape
    shares = jnp.zeros((n_places, n_places, n_models), u.dtype)
    for place in range(n_places):
        before = shares[chain.links.source[place], :, np.arange(n_models)].T
        shares = shares.at[place].set(before * inherited[place][None]).at[place, place].set(1)
    zeros = jax.vmap(lambda warp: warp.forward(0.0))(models.warps)
    leaders = truth.best.valid & (times_beaten(truth.best) == 0)
    span = extent(surrogates.warps_of(models, slice(n_obj)).forward(truth.best.f), leaders)[1]
    units = jnp.concatenate([_FINE * span, jnp.abs(means[TRUTH] - zeros)[n_obj:] / 2])
    matters = deviations[TRUTH] ** 2 / (deviations[TRUTH] ** 2 + units**2)
    works = jnp.exp(log_chance((chain.warps.forward(0 * chain.warps.center)[:, -1] - means[:, -1]) / deviations[:, -1]))
    return (jnp.max((shares[TRUTH] * matters[None])[:, :-1], axis=1) * jnp.where(chain.fails, works, 1))[:-1]


def purchase(
    key: jax.Array, models: Surrogates, sources: Sources, truth: Evidence, space: Space, progress: Any, u: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Return the point `(1, n_var)` to evaluate and its source, given the point `u` that promises the most.

    The cheapest level first gets some of the true designs, and random ones.
    """
    costs = np.array(space.costs)
    is_for_sale = (costs > 0) & (costs < _DEAREST)
    if not is_for_sale.any():
        return u, jnp.int32(TRUTH)
    counted, cheapest = np.maximum(costs, _LEAST_COST).astype(u.dtype), int(np.argmax(is_for_sale))
    spent = jnp.sum(sources.n_bought * counted) - 1e-4
    allowed = jnp.where(progress < _LATEST, _ALLOWANCE * truth.n_rows.astype(u.dtype) ** _GROWTH, 0)
    is_affordable = is_for_sale & (spent + counted <= jnp.ceil(jnp.maximum(allowed, spent)))
    is_left_over = spent + counted <= jnp.ceil(spent)

    def are_new(table: jax.Array, u: jax.Array) -> jax.Array:
        return ~visited.is_marked(table, visited.places(space, space.decode(u)))

    worth = _settled(models, truth, u) / counted
    is_new = jax.vmap(are_new, (0, None))(sources.evidence.visited, u)[:, 0]
    worth = jnp.where(is_affordable & is_new & (worth > jnp.where(is_left_over, 0.1, 1) * _BARGAIN), worth, 0)
    source = jnp.where(worth.any(), jnp.argmax(worth), TRUTH)

    drawn = space.sample(random.uniform(key, u.shape))
    points = jnp.concatenate([truth.data.u, drawn])
    n_first = 4 + space.n_var
    is_first = truth.data.valid & (truth.n_rows <= _N_PAIRED)
    is_wanted = jnp.append(is_first, sources.n_bought[cheapest] < n_first)
    is_wanted &= are_new(sources.evidence.visited[cheapest], points) & is_affordable[cheapest]
    first = points[jnp.argmax(is_wanted)][None]
    return jnp.where(is_wanted.any(), first, u), jnp.where(is_wanted.any(), cheapest, source).astype(jnp.int32)
