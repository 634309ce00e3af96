"""Which level to pay for.

The cheapest first gets the true designs and some random ones. After that, a cheap level gets the design that promises
the most, if that settles enough of what is in doubt about it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.bayesian import surrogates, visited
from jaxmoea.algorithms.bayesian.acquisition import log_chance
from jaxmoea.algorithms.bayesian.evidence import Evidence
from jaxmoea.algorithms.bayesian.sources import Sources
from jaxmoea.algorithms.bayesian.surrogates import Surrogates
from jaxmoea.core.rows import TRUTH
from jaxmoea.kernels import random
from jaxmoea.pareto.distances import extent
from jaxmoea.pareto.thinning import times_beaten
from jaxmoea.variables.space import Space

_DEAREST = 0.5  # A level that costs so much is never bought.
_LEAST_COST = 0.02  # Each design takes the time of a suggestion, so none counts as cheaper.
_ALLOWANCE, _SHARE = 3.0, 0.15
"""Cheap levels may cost so many full evaluations, or this share of the true ones if that is more."""
_MOST, _LATEST = 0.2, 0.7  # They get at most the one share of the budget, and no further evaluation after the other.
_BARGAIN = 2.0  # A level must settle so many times as much for its cost as the truth does.
_FINE = 0.03  # In ranges of the front. A smaller doubt counts the less.
N_PAIRED = 3
"""So many of the first true designs get a cheap evaluation too, which shows whether the two agree."""


def are_for_sale(space: Space) -> np.ndarray:
    """Return which sources may be asked."""
    return np.array([0 < cost < _DEAREST for cost in space.costs], bool)


def _reaching_the_truth(chain: Surrogates, passed: jax.Array) -> jax.Array:
    """Return `(sources, models)`: how much of each comes through, if each link passes on the share `passed`."""
    assert chain.links is not None
    n_places, n_models = passed.shape
    shares = jnp.zeros((n_places, n_places, n_models), passed.dtype)
    for place in range(n_places):
        before = shares[chain.links.source[place], :, np.arange(n_models)].T
        shares = shares.at[place].set(before * passed[place][None]).at[place, place].set(1)
    return shares[TRUTH, :TRUTH]


class Market(NamedTuple):
    """All that a choice depends on. The problem must have a level for sale."""

    space: Space
    models: Surrogates
    sources: Sources
    truth: Evidence
    progress: jax.Array

    @property
    def _costs(self) -> np.ndarray:
        return np.maximum(self.space.costs, _LEAST_COST).astype(self.progress.dtype)

    @property
    def _spent(self) -> jax.Array:
        return jnp.sum(self.sources.n_bought * self._costs) - 1e-4

    def _fit_within(self, total: Any) -> jax.Array:
        """Return which levels it can afford. What is left of a full evaluation would buy no truth, so that is free."""
        return are_for_sale(self.space) & (self._spent + self._costs <= jnp.ceil(jnp.maximum(total, self._spent)))

    @property
    def _are_affordable(self) -> jax.Array:
        budget = (self.truth.n_rows + jnp.floor(self._spent + 2e-4)) / self.progress
        total = jnp.minimum(jnp.maximum(_ALLOWANCE, _SHARE * self.truth.n_rows), jnp.floor(_MOST * budget + 1e-4))
        return self._fit_within(jnp.where(self.progress < _LATEST, total, 0))

    def _settled(self, u: jax.Array) -> jax.Array:
        """Return the greatest share of any doubt at `u` that each source would settle, times its chance to work."""
        models, chain, best, n_obj = self.models, self.models.chain, self.truth.best, self.space.n_obj
        means, deviations, inherited = (own[..., 0] for own in surrogates.along_chain(chain, u))
        z = chain.warps.forward(jnp.zeros_like(means)) - means
        leaders = best.valid & (times_beaten(best) == 0)
        span = extent(surrogates.warps_of(models, slice(n_obj)).forward(best.f), leaders)[1]
        matters = 1 / (1 + (jnp.append(_FINE * span, z[TRUTH, n_obj:] / 2) / deviations[TRUTH]) ** 2)
        settled = (_reaching_the_truth(chain, inherited) * matters[None])[:, :-1]
        works = jnp.where(chain.fails, jnp.exp(log_chance(z[:, -1] / deviations[:, -1])), 1)
        return works[:TRUTH] * jnp.max(settled, axis=1)

    def _are_new(self, table: jax.Array, u: jax.Array) -> jax.Array:
        return ~visited.is_marked(table, visited.places(self.space, self.space.decode(u)))

    def purchase(self, key: jax.Array, u: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the point `(1, n_var)` to evaluate and its source, given the point `u` that promises the most."""
        cheapest, truth, tables = int(np.argmax(are_for_sale(self.space))), self.truth, self.sources.evidence.visited
        worth = self._settled(u) / self._costs
        is_worth_it = self._are_affordable & (worth > _BARGAIN * jnp.where(self._fit_within(0), 0.1, 1))
        is_worth_it &= jax.vmap(self._are_new, (0, None))(tables, u)[:, 0]
        source = jnp.where(is_worth_it.any(), jnp.argmax(jnp.where(is_worth_it, worth, 0)), TRUTH)

        points = jnp.concatenate([truth.data.u, self.space.sample(random.uniform(key, u.shape))])
        is_first = jnp.append(
            truth.data.valid & (truth.n_rows <= N_PAIRED), self.sources.n_bought[cheapest] < 4 + u.size
        )
        is_first &= self._are_new(tables[cheapest], points) & self._are_affordable[cheapest]
        source = jnp.where(is_first.any(), cheapest, source)
        return jnp.where(is_first.any(), points[jnp.argmax(is_first)][None], u), source.astype(jnp.int32)
