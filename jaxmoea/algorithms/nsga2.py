"""NSGA-II: Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm" (2002)."""

import jax

from jaxmoea.algorithms.genetic import Genetic
from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Population
from jaxmoea.pareto.survival import survive
from jaxmoea.variables.space import Space


@frozen
class NSGA2(Genetic):
    """NSGA-II: parents and offspring survive by front, and then by crowding distance.

    An offspring that repeats a member is evaluated, unlike in pymoo, but ranks behind all distinct feasible rows.

    Args:
        pop_size: The number of members.
        crossover: `SBX` or `DE`.
        mutation: `PM`, or None.
        n_offspring: Evaluations per generation; `pop_size` by default.
    """

    def init(self, key: jax.Array, population: Population, space: Space) -> Population:
        return survive(population, self.pop_size)

    def tell(self, key: jax.Array, state: Population, evaluated: Population) -> Population:
        return survive(state.join(evaluated), self.pop_size)
