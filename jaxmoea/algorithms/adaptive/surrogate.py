"""Preselection by predicted objectives and constraints."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.adaptive.forecast import Forecast, fit_forecast, is_among, judge
from jaxmoea.algorithms.preselection import Preselection
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.buffer import ring_put
from jaxmoea.core.population import Population, lean
from jaxmoea.kernels.lanes import materialize, when
from jaxmoea.kernels.ordering import argmin
from jaxmoea.variables.space import Space

_STALE_SHARE, _LONGEST_WAIT = 20, 300
"""The model is fitted again once the evaluations have grown by a 20th, or by 300."""


class SurrogateState(NamedTuple):
    host: Any
    space: Space
    latest: Population  # A ring.
    cursor: jax.Array
    model: Forecast
    seen: jax.Array  # Rows, padding included, so that all seeds of a sweep fit at the same time.
    waited: jax.Array  # Those since the last fit.


@frozen
class Surrogate(Preselection):
    """The algorithm that `with_surrogate` returns."""

    n_candidates: int = 10
    n_modelled: int = 256

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("n_modelled", self.n_modelled, 8, 4096)

    def init(self, key: jax.Array, population: Population, space: Space) -> SurrogateState:
        host, rows = self.host.init(key, population, space), _lean(population)
        members = self._members(host)
        latest, cursor = ring_put(rows.padding(self.n_modelled - members.size), jnp.int32(0), rows, rows.mask)
        model = jax.tree.map(jnp.zeros_like, jax.eval_shape(fit_forecast, members, latest))
        return SurrogateState(host, space, latest, cursor, model, jnp.int32(rows.size), jnp.int32(rows.size))

    def _members(self, host: Any) -> Population:
        """Return the host's members; an even sample if they would fill more than half of the model."""
        members = _lean(self.host.population(host))
        return members.take(slice(None, None, -(-members.size // (self.n_modelled // 2))))

    def _learn(self, state: SurrogateState, evaluated: Population) -> SurrogateState:
        latest, cursor = ring_put(state.latest, state.cursor, _lean(evaluated), evaluated.mask)
        seen = jnp.minimum(state.seen + evaluated.size, _STALE_SHARE * _LONGEST_WAIT)
        return state._replace(latest=latest, cursor=cursor, seen=seen, waited=state.waited + evaluated.size)

    def tell_outside(self, state: SurrogateState, rows: Population) -> SurrogateState:
        return self._learn(super().tell_outside(state, rows), rows.only(~jnp.isnan(rows.violation)))

    def ask(
        self, key: jax.Array, state: SurrogateState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, SurrogateState]:
        due = state.waited * _STALE_SHARE >= state.seen
        model = when(due, lambda _: fit_forecast(self._members(state.host), state.latest), state.model)
        return super().ask(key, state._replace(model=model, waited=state.waited * ~due), progress, n_candidates)

    def merits(self, key: jax.Array, state: SurrogateState, progress: jax.Array, u: jax.Array) -> jax.Array:
        fault, cost = judge(state.model, self.population(state), state.latest, u, state.space)
        return -(4 * fault + jnp.arctan(cost))

    def _pick(self, key: jax.Array, state: SurrogateState, u: jax.Array) -> jax.Array:
        members, flat = self.population(state), u.reshape(-1, u.shape[-1])
        fault, cost = materialize(judge, state.model, members, state.latest, flat, state.space)
        fault = jnp.where(is_among(flat, members, state.latest), 3, fault).reshape(u.shape[:-1])
        return argmin(cost.reshape(fault.shape), fault == jnp.min(fault, axis=-1, keepdims=True))


def _lean(rows: Population) -> Population:
    """Drop the columns that the model has no use for."""
    return lean(rows, "u", "g", "h")


def with_surrogate(algorithm: Algorithm, n_candidates: int = 10, *, n_modelled: int = 256) -> Algorithm:
    """Return `algorithm` with preselection by a regression model.

    For each offspring the host makes several candidates. A spline predicts their objectives and constraints, and
    whether they will fail, and the one that promises the front the most is evaluated. The others cost no evaluation.

    Args:
        algorithm: Any algorithm or wrapper.
        n_candidates: Candidates per offspring. More give a better front early on, for more computing.
        n_modelled: The most points that the spline is fitted to: the host's members, and the latest evaluations. A
            fit's time grows with its cube, and not with the budget.
    """
    return Surrogate(algorithm, n_candidates, n_modelled)
