"""Restarts beside a population, for runs that are long or stuck.

A population settles in the valleys that it met first, and learns their shapes only roughly. A scout is a search for
one spot of the front. It learns a covariance, converges in a thousand evaluations or so, and makes way for the next.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.adaptive.scout import MOST_BATCHES, Scout, advanced, new_scout
from jaxmoea.base.pytree import frozen
from jaxmoea.core.buffer import ring_put
from jaxmoea.core.population import Population, lean
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.kernels import random
from jaxmoea.kernels.hashing import fingerprints
from jaxmoea.kernels.lanes import when
from jaxmoea.kernels.ordering import indices
from jaxmoea.models import cma
from jaxmoea.pareto.survival import leading
from jaxmoea.variables.space import Space

LONG_RUN = 1000
"""Scouts begin after so many evaluations for each variable,"""
_STUCK, _END = 0.3, 0.85
"""or under constraints at the first of these shares of the budget, until a row is feasible. They end at the second."""
_N_AWAY = 256


class ScoutingState(NamedTuple):
    host: Any
    space: Space
    scout: Scout
    is_over: jax.Array  # Whether a new scout is due.
    rows: Population  # Its generation so far.
    filled: jax.Array
    away: jax.Array  # The fingerprints of its latest designs, since their rows may come late.
    seen: jax.Array  # Rows, padding included, so that all seeds of a sweep take turns alike.
    is_scouts_turn: jax.Array


@frozen
class Scouting(Wrapper):
    """The host and a scout take turns. The host takes in those of the scout's rows that no member beats."""

    def makes_discrete_moves(self) -> bool:
        return True

    def init(self, key: jax.Array, population: Population, space: Space) -> ScoutingState:
        host = self.host.init(key, population, space)
        n_slots = len(jax.eval_shape(lambda: self.host.ask(key, host, jnp.zeros(()))[1]))
        scout = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: new_scout(key, population, n_slots)))
        rows, away = lean(population, "u"), jnp.zeros(_N_AWAY, jnp.uint32)
        counts = jnp.int32(0), away, jnp.int32(population.size)
        return ScoutingState(
            host, space, scout, jnp.bool(True), rows.padding(MOST_BATCHES * n_slots), *counts, jnp.bool(False)
        )

    def ask(
        self, key: jax.Array, state: ScoutingState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, ScoutingState]:
        (key_start, key_ask), members, space = random.split(key), self.population(state), state.space
        n_slots = state.rows.size // MOST_BATCHES
        is_constrained = members.g.shape[1] + members.h.shape[1] > space.n_thresholds
        is_long = not is_constrained and state.seen >= LONG_RUN * space.n_var
        is_due = is_long | ((progress >= _STUCK) & ~members.feasible.any())
        turn = is_due & (progress < _END) & ~state.is_scouts_turn

        def restart(state: ScoutingState) -> ScoutingState:
            scout, away = new_scout(key_start, members, n_slots), jnp.zeros_like(state.away)
            return state._replace(scout=scout, is_over=jnp.bool(False), filled=jnp.int32(0), away=away)

        def ask_host(asked: tuple[Any, ...]) -> tuple[Any, ...]:
            return self.ask_designs(key_ask, asked[2], progress, space, n_candidates)

        def ask_scout(asked: tuple[Any, ...]) -> tuple[Any, ...]:
            state = when(asked[2].is_over, restart, asked[2])
            u = space.snap(cma.sample(key_ask, state.scout.gaussian, n_slots * n_candidates))
            away = jnp.append(fingerprints(u), state.away)[:_N_AWAY]
            return u.reshape(asked[0].shape), asked[1], state._replace(away=away)

        nothing = jnp.zeros((n_slots, n_candidates, space.n_var), members.u.dtype), jnp.ones(n_slots, bool)
        u, mask, state = when(turn, ask_scout, when(~turn, ask_host, (*nothing, state)))
        return u, mask, state._replace(is_scouts_turn=turn)

    def tell(self, key: jax.Array, state: ScoutingState, evaluated: Population) -> ScoutingState:
        state, turn = state._replace(seen=state.seen + evaluated.size), state.is_scouts_turn
        state = when(~turn, lambda own: Wrapper.tell(self, key, own, evaluated), state)
        return when(turn, lambda own: self._taken_in(key, own, evaluated, evaluated.mask), state)

    def inject(self, key: jax.Array, state: ScoutingState, evaluated: Population) -> ScoutingState:
        is_late = (fingerprints(evaluated.u)[:, None] == state.away[None]).any(axis=1) & evaluated.mask
        return self._taken_in(key, state, evaluated, is_late)

    def _taken_in(self, key: jax.Array, state: ScoutingState, rows: Population, is_scouts: jax.Array) -> ScoutingState:
        """Return the state after rows that the host has not asked for. Poor ones of a scout would blur its model."""
        members = self.population(state)
        leads = leading(members.join(rows))[members.size :]
        state = Wrapper.inject(self, key, state, rows.only(leads | ~is_scouts))
        fits = is_scouts & (state.filled + jnp.cumsum(is_scouts, dtype=jnp.int32) <= state.rows.size)
        held, _ = ring_put(state.rows, state.filled, lean(rows, "u"), fits)
        state = state._replace(rows=held, filled=state.filled + jnp.sum(fits, dtype=jnp.int32))

        def learn(state: ScoutingState) -> ScoutingState:
            generation = state.rows.only(indices(state.rows.size) < state.filled)
            scout, is_over = advanced(state.scout, generation, self.population(state))
            return state._replace(scout=scout, is_over=is_over, filled=jnp.int32(0))

        return when(~state.is_over & (state.filled >= state.scout.size), learn, state)
