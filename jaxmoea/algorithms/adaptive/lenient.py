"""A second search that takes the constraints lightly at first, and so gets past infeasible regions."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.base.pytree import frozen
from jaxmoea.core.limits import missed, ranked, split_thresholds
from jaxmoea.core.population import Population, map_populations
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.kernels.lanes import select
from jaxmoea.variables.space import Space

_FREE, _END = 0.4, 0.8
"""Up to the first share of the budget the twin ignores the constraints. Then its tolerance shrinks, until it stops."""


class TwinState(NamedTuple):
    host: Any  # The strict search, whose members are the result.
    twin: Any
    space: Space
    widest: jax.Array  # The violation from which the tolerance shrinks.
    tolerance: jax.Array
    is_twins_turn: jax.Array


def _excess(rows: Population, space: Space) -> jax.Array:
    """Return how far rows miss the constraints. The thresholds are none of them: the twin keeps to those as well."""
    return missed(split_thresholds(rows.g, space.n_thresholds)[0]) + missed(jnp.abs(rows.h))


def _greatest_excess(rows: Population, keep: jax.Array, space: Space) -> jax.Array:
    return jnp.max(jnp.where(keep, _excess(rows, space), 0))


def _relaxed(tree: Any, tolerance: jax.Array, space: Space) -> Any:
    """Return rows, or a state, in which a violation up to `tolerance` counts as none."""

    def relax(rows: Population) -> Population:
        left = ranked(jnp.maximum(_excess(rows, space) - tolerance, 0), split_thresholds(rows.g, space.n_thresholds)[1])
        return rows._replace(violation=jnp.where(rows.valid, left, rows.violation))

    return map_populations(relax, tree)


@frozen
class Lenient(Wrapper):
    """The host and a twin of it take turns, and each takes in the other's rows.

    To the twin, a violation within a tolerance counts as none. It reaches what lies behind an infeasible band, and is
    then drawn back to the nearest feasible pieces, from their far side.
    """

    def makes_discrete_moves(self) -> bool:
        return True

    def init(self, key: jax.Array, population: Population, space: Space) -> TwinState:
        endless = jnp.full((), jnp.inf, population.violation.dtype)
        host, twin = (self.host.init(key, rows, space) for rows in (population, _relaxed(population, endless, space)))
        return TwinState(host, twin, space, endless, endless, jnp.bool(False))

    def ask(
        self, key: jax.Array, state: TwinState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, TwinState]:
        members = self.host.population(state.twin)
        is_free, left = progress < _FREE, jnp.clip((_END - progress) / (_END - _FREE), 0, 1)
        widest = jnp.where(is_free, _greatest_excess(members, members.valid, state.space), state.widest)
        strict = self.population(state)  # Its feasible members show what the equalities allow.
        tolerance = jnp.where(
            is_free, jnp.inf, widest * left**4 + _greatest_excess(strict, strict.feasible, state.space)
        )
        turn, twin = ~state.is_twins_turn & (left > 0), _relaxed(state.twin, tolerance, state.space)
        asking = state._replace(host=select(turn, twin, state.host))
        u, mask, asked = self.ask_designs(key, asking, progress, state.space, n_candidates)
        host, twin = select(turn, (state.host, asked.host), (asked.host, twin))
        return u, mask, TwinState(host, twin, state.space, widest, tolerance, turn)

    def tell(self, key: jax.Array, state: TwinState, evaluated: Population) -> TwinState:
        pairs = (state.host, evaluated), (state.twin, _relaxed(evaluated, state.tolerance, state.space))
        asked, other = select(state.is_twins_turn, pairs[::-1], pairs)
        states = self.host.tell(key, *asked), self.host.inject(key, *other)
        host, twin = select(state.is_twins_turn, states[::-1], states)
        return state._replace(host=host, twin=twin)

    def inject(self, key: jax.Array, state: TwinState, evaluated: Population) -> TwinState:
        twin = self.host.inject(key, state.twin, _relaxed(evaluated, state.tolerance, state.space))
        return state._replace(host=self.host.inject(key, state.host, evaluated), twin=twin)
