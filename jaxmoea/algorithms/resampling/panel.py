"""`FrontES` under noise. It averages over its rounds by itself, so only its last front has to be measured."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.resampling import replicates
from jaxmoea.algorithms.resampling.replicates import Prior, Replicates, outputs
from jaxmoea.algorithms.strategy.algorithm import FrontES
from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Estimates, Population
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.kernels.lanes import select
from jaxmoea.kernels.ordering import indices, order, pick
from jaxmoea.variables.space import Space

_END = 7 / 8
"""From this share of the budget on, the same designs are evaluated again and again."""
_USUAL = 2  # The degrees of freedom with which the noise of all designs counts for each.


class PanelState(NamedTuple):
    host: Any
    pool: Replicates  # The latest designs.
    now: jax.Array
    is_measuring: jax.Array


@frozen
class Panel(Wrapper):
    """The host searches. Then `pop_size` designs along its Pareto set are measured, and their means are the result.

    Until then the members are the latest spots of the front, each with its one evaluation. None is kept for its luck.
    """

    host: FrontES

    def resamples(self) -> bool:
        return True

    def init(self, key: jax.Array, population: Population, space: Space) -> PanelState:
        pool = replicates.no_replicates(population, max(self.pop_size, self.host.batch_size))
        return _pooled(
            PanelState(self.host.init(key, population, space), pool, jnp.int32(0), jnp.bool(False)), population
        )

    def ask(
        self, key: jax.Array, state: PanelState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[Any, Any, Any]:
        u, mask, host = self.host.ask(key, state.host, jnp.minimum(progress / _END, 1), n_candidates)
        is_measuring = progress >= _END
        turns = (state.now * len(u) + indices(len(u))) % self.pop_size
        u = jnp.where(is_measuring, pick(self.host.even_designs(state.host), turns)[:, None], u)
        return u, mask, state._replace(host=select(is_measuring, state.host, host), is_measuring=is_measuring)

    def tell(self, key: jax.Array, state: PanelState, evaluated: Population) -> PanelState:
        is_spot = indices(evaluated.size) < 2 * self.host.n_spots(state.host.space)
        state = select(state.is_measuring, state, super().tell(key, state, evaluated))
        return _pooled(state, evaluated.only(is_spot | state.is_measuring))._replace(now=state.now + 1)

    def inject(self, key: jax.Array, state: PanelState, evaluated: Population) -> PanelState:
        return _pooled(super().inject(key, state, evaluated), evaluated.take(slice(state.pool.rows.size)))

    def population(self, state: PanelState) -> Population:
        members = measured(state.pool, state.host.space, self.pop_size, False).rows
        return select(members.mask.any(), members, super().population(state))  # All have failed so far.

    def estimates(self, key: jax.Array, state: PanelState) -> Estimates:
        return measured(state.pool, state.host.space, self.pop_size, True)


def with_rows(pool: Replicates, rows: Population, now: jax.Array) -> Replicates:
    """Return the pool after some rows, of which nothing was expected."""
    y = outputs(rows)
    return replicates.pooled(pool, rows, y, Prior(*[jnp.zeros_like(y)] * 3), now)


def _pooled(state: PanelState, rows: Population) -> PanelState:
    return state._replace(pool=with_rows(state.pool, rows, state.now))


def measured(pool: Replicates, space: Space, size: int, is_final: bool) -> Estimates:
    """Return the designs that have been repeated, or the latest if there are none."""
    n = pool.counts[:, None].astype(pool.mean.dtype)
    is_repeated = pool.counts > 1
    keep = pool.rows.mask & jnp.where(is_repeated.any(), is_repeated, pool.used >= jnp.max(pool.used) - 1)
    degrees = jnp.sum(jnp.maximum(n - 1, 0))
    scatter = jnp.nan_to_num(jnp.var(pool.mean, axis=0, where=keep[:, None]))  # It stands in for unknown noise.
    usual = jnp.where(degrees > 0, jnp.sum(pool.squares, axis=0) / jnp.maximum(degrees, 1), scatter)
    noise = replicates.with_known(pool, (pool.squares + _USUAL * usual[None]) / (n - 1 + _USUAL))
    error = jnp.sqrt(noise / jnp.maximum(n, 1))
    known = replicates.estimated(pool._replace(rows=pool.rows.only(keep)), pool.mean, error, space, is_final)
    best = order(~keep * 1, -n[:, 0], -pool.used.astype(n.dtype))[:size]
    return jax.tree.map(lambda field: field[best], known)
