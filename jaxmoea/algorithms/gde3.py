"""GDE3: Kukkonen and Lampinen, "The third evolution step of generalized differential evolution" (2005)."""

import jax
import jax.numpy as jnp

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.ordering import indices
from jaxmoea.operators.protocols import Mutation, adopt_operators, mutated
from jaxmoea.operators.variation import DE
from jaxmoea.pareto.dominance import beats
from jaxmoea.pareto.survival import survive_pruned
from jaxmoea.variables.space import Space


@frozen
class GDE3(Algorithm):
    """GDE3: each member meets its own trial vector, and where neither wins both go on to selection.

    Args:
        pop_size: The number of members, at least 4.
        crossover: A `DE`. The default, F = CR = 1, is the AM-MEDA paper's setting for linked variables. For variables
            that act on their own, `DE(scale=0.5, rate=0.1)` is much faster.
        mutation: `PM`, any `Mutation`, or None as published.
    """

    pop_size: int = 100
    crossover: DE = DE(scale=1.0, rate=1.0)
    mutation: Mutation | None = None

    def __post_init__(self) -> None:
        checks.count("pop_size", self.pop_size, 4)
        adopt_operators(self, "crossover", "mutation")
        if not isinstance(self.crossover, DE):
            raise TypeError(f"GDE3's crossover must be a jm.operators.DE, but got {self.crossover!r}.")

    def init(self, key: jax.Array, population: Population, space: Space) -> Population:
        return population

    def ask(
        self, key: jax.Array, state: Population, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, Population]:
        key_parents, key_crossover, key_mutation = random.split(key, 3)
        targets = jnp.repeat(indices(self.pop_size), n_candidates)
        parents = random.to_distinct(random.uniform(key_parents, (3, len(targets))), self.pop_size, other_than=targets)
        trials = self.crossover(key_crossover, state.u[parents], target=state.u[targets])[0]
        trials = mutated(self.mutation, key_mutation, trials)
        return trials.reshape(self.pop_size, n_candidates, -1), jnp.ones(self.pop_size, bool), state

    def tell(self, key: jax.Array, state: Population, evaluated: Population) -> Population:
        trial_wins = evaluated.mask & beats(evaluated.f.T, evaluated.violation, state.f.T, state.violation)
        member_wins = beats(state.f.T, state.violation, evaluated.f.T, evaluated.violation)
        return self.inject(key, state.only(~trial_wins), evaluated.only(~member_wins))

    def inject(self, key: jax.Array, state: Population, evaluated: Population) -> Population:
        return survive_pruned(state.join(evaluated), self.pop_size)

    def population(self, state: Population) -> Population:
        return state
