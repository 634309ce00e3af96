"""One algorithm that hands its members on to another."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm, is_exhausted, own_first_size, propose, with_pending
from jaxmoea.core.population import Population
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
    proposes_designs: ClassVar[bool] = True

    @property
    def pop_size(self) -> int:  # type: ignore[override]
        return self.first.pop_size

    def first_size(self, space: Space) -> int | None:
        return own_first_size(self.first, space)

    def init(self, key: jax.Array, population: Population, space: Space) -> RelayState:
        first = self.first.init(key, population, space)
        like = jax.eval_shape(lambda: self.second.init(key, self.first.population(first), space))
        spent = jnp.minimum(jnp.sum(population.mask, dtype=jnp.int32), self.first_size(space) or self.pop_size)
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
        spent = jnp.minimum(state.spent + jnp.sum(mask, dtype=jnp.int32), self.n_first)
        return u, mask, RelayState(first, second, space, spent, late)

    def _updated(self, state: RelayState, update_fn: Callable[[Algorithm, Any], Any]) -> RelayState:
        """Return the state after an update of the algorithm whose turn it is."""
        first = when(~state.handed_on, lambda own: update_fn(self.first, own), state.first)
        second = when(state.handed_on, lambda own: update_fn(self.second, own), state.second)
        return state._replace(first=first, second=second)

    def tell(self, key: jax.Array, state: RelayState, evaluated: Population) -> RelayState:
        return self._updated(state, lambda algorithm, own: algorithm.tell(key, own, evaluated))

    def inject(self, key: jax.Array, state: RelayState, evaluated: Population) -> RelayState:
        return self._updated(state, lambda algorithm, own: algorithm.inject(key, own, evaluated))

    def beside(self, state: RelayState, rows: Population | None) -> RelayState:
        return state._replace(first=with_pending(self.first, state.first, rows))

    def exhausted(self, state: RelayState) -> jax.Array | None:
        return is_exhausted(self.first, state.first)

    def population(self, state: RelayState) -> Population:
        return when(
            ~state.handed_on, lambda _: self.first.population(state.first), self.second.population(state.second)
        )
