"""One algorithm that hands its members on to another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm, propose
from jaxmoea.core.population import Population
from jaxmoea.core.rows import TRUTH
from jaxmoea.kernels.lanes import when
from jaxmoea.variables.space import Space


class RelayState(NamedTuple):
    first: Any
    second: Any  # Zeros until it takes over.
    space: Space
    spent: jax.Array  # The first batch, and what `first` has asked for.
    handed_on: jax.Array


@frozen
class Relay(Algorithm):
    """`first` for `n_first` evaluations, and then `second`, which starts from its members.

    Both must have the same number of members and of slots, and `second` must take padding in `init`.
    """

    first: Algorithm
    second: Algorithm
    n_first: int

    @property
    def pop_size(self) -> int:  # type: ignore[override]
        return self.first.pop_size

    def first_batch_size(self, space: Space) -> int:
        return self.first.first_batch_size(space)

    def draw_first_batch(self, key: jax.Array, shape: tuple[int, int]) -> jax.Array:
        return self.first.draw_first_batch(key, shape)

    def accepts_padding(self) -> bool:
        return self.first.accepts_padding()

    def makes_discrete_moves(self) -> bool:
        return True

    def init(self, key: jax.Array, population: Population, space: Space) -> RelayState:
        first = self.first.init(key, population, space)
        like = jax.eval_shape(lambda: self.second.init(key, self.first.population(first), space))
        spent = jnp.minimum(jnp.sum(population.mask, dtype=jnp.int32), self.first_batch_size(space))
        return RelayState(first, jax.tree.map(jnp.zeros_like, like), space, spent, jnp.bool(False))

    def ask(
        self, key: jax.Array, state: RelayState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, RelayState]:
        space, late = state.space, state.spent >= self.n_first
        own_progress = state.spent.astype(progress.dtype) / self.n_first

        def take_over(_: Any) -> Any:
            return self.second.init(key, self.first.population(state.first), space)

        def ask_first(asked: tuple[Any, ...]) -> tuple[Any, ...]:
            return propose(self.first, key, asked[2], own_progress, space, n_candidates)

        def ask_second(asked: tuple[Any, ...]) -> tuple[Any, ...]:
            return propose(self.second, key, asked[2], progress, space, n_candidates)

        second = when(late & ~state.handed_on, take_over, state.second)
        nothing = map(jnp.zeros_like, jax.eval_shape(ask_second, (None, None, second))[:2])
        u, mask, first = when(~late, ask_first, (*nothing, state.first))
        u, mask, second = when(late, ask_second, (u, mask, second))
        after = RelayState(first, second, space, state.spent, late)
        is_true = mask & (self.sources_asked(after) == TRUTH) if any(space.costs) else mask
        return u, mask, after._replace(spent=jnp.minimum(state.spent + jnp.sum(is_true, dtype=jnp.int32), self.n_first))

    def uses_sources(self) -> bool:
        return self.first.uses_sources()

    def sources_asked(self, state: RelayState) -> Any:
        return jnp.where(state.handed_on, TRUTH, self.first.sources_asked(state.first))

    def tell_sources(self, state: RelayState, rows: Population, source: jax.Array) -> RelayState:
        return state._replace(first=self.first.tell_sources(state.first, rows, source))

    def _updated(self, state: RelayState, update_fn: Callable[[Algorithm, Any], Any]) -> RelayState:
        """Return the state after an update of the algorithm whose turn it is."""
        first = when(~state.handed_on, lambda own: update_fn(self.first, own), state.first)
        second = when(state.handed_on, lambda own: update_fn(self.second, own), state.second)
        return state._replace(first=first, second=second)

    def tell(self, key: jax.Array, state: RelayState, evaluated: Population) -> RelayState:
        return self._updated(state, lambda algorithm, own: algorithm.tell(key, own, evaluated))

    def inject(self, key: jax.Array, state: RelayState, evaluated: Population) -> RelayState:
        return self._updated(state, lambda algorithm, own: algorithm.inject(key, own, evaluated))

    def merits(self, key: jax.Array, state: RelayState, progress: jax.Array, u: jax.Array) -> jax.Array:
        own_progress, merits = state.spent.astype(progress.dtype) / self.n_first, jnp.zeros(len(u), u.dtype)
        merits = when(~state.handed_on, lambda _: self.first.merits(key, state.first, own_progress, u), merits)
        return when(state.handed_on, lambda _: self.second.merits(key, state.second, progress, u), merits)

    def tell_outside(self, state: RelayState, rows: Population) -> RelayState:
        return self._updated(state, lambda algorithm, own: algorithm.tell_outside(own, rows))

    def with_pending(self, state: RelayState, rows: Population | None) -> RelayState:
        return state._replace(first=self.first.with_pending(state.first, rows))

    def is_exhausted(self, state: RelayState) -> Any:
        return self.first.is_exhausted(state.first)

    def population(self, state: RelayState) -> Population:
        members = self.second.population(state.second)
        return when(~state.handed_on, lambda _: self.first.population(state.first), members)
