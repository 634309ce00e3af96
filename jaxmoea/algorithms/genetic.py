"""What the genetic algorithms share: parents by tournament, then crossover and mutation."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.population import Population
from jaxmoea.operators.mating import at_random, breed, tournament
from jaxmoea.operators.protocols import Crossover, Mutation, adopt_operators
from jaxmoea.operators.variation import PM, SBX


@frozen
class Genetic(Algorithm):
    """A generational algorithm whose members lie best first, ahead of any padding. Subclasses add survival."""

    pop_size: int = 100
    crossover: Crossover = SBX()
    mutation: Mutation | None = PM()
    n_offspring: int | None = None
    _no_clones: ClassVar[bool] = False

    def __post_init__(self) -> None:
        checks.count("pop_size", self.pop_size, 2)
        adopt_operators(self, "crossover", "mutation")
        checks.optional_counts(self, "n_offspring")

    def ask(
        self, key: jax.Array, state: Any, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, Any]:
        members, slots = self.population(state), self.n_offspring or self.pop_size

        def pick(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
            return self._parents(key, shape, state)

        shape = slots, n_candidates
        children = breed(key, members.u, pick, self.crossover, self.mutation, shape, new=self._no_clones)
        return children, jnp.ones(slots, bool), state

    def population(self, state: Any) -> Population:
        return state

    def _parents(self, key: jax.Array, shape: tuple[int, ...], state: Any) -> jax.Array:
        return tournament(key, shape, jnp.sum(self.population(state).mask, dtype=jnp.int32))


@frozen
class Niching(Genetic):
    """A genetic algorithm that spreads its members along reference directions, and mates them at random."""

    crossover: Crossover = SBX(eta=30.0, prob=1.0)
    normalize: bool = True

    def population(self, state: Any) -> Population:
        return state.members

    def _parents(self, key: jax.Array, shape: tuple[int, ...], state: Any) -> jax.Array:
        members = state.members
        a, b = at_random(key, (2, *shape), jnp.sum(members.mask, dtype=jnp.int32))
        return jnp.where(members.violation[b] < members.violation[a], b, a)
