"""FPGA: Eskandari and Geiger, "Solving expensive multiobjective optimization problems"."""

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.genetic import Genetic
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Population
from jaxmoea.kernels.ordering import indices
from jaxmoea.operators.protocols import Crossover
from jaxmoea.operators.variation import SBX
from jaxmoea.pareto.crowding import crowding
from jaxmoea.pareto.distances import clip_penalties
from jaxmoea.pareto.strength import strength, sum_over_dominated, sum_over_dominators
from jaxmoea.pareto.survival import best_first, contenders
from jaxmoea.variables.space import Space


@frozen
class FastPGA(Genetic):
    """The fast Pareto genetic algorithm, for small budgets: few offspring, and a population that follows its front.

    There are two ranks. Non-dominated rows compare by crowding distance. The others compare by the strengths of the
    rows that they dominate, less the strengths of the rows that dominate them.

    Args:
        pop_size: The first and the greatest number of members.
        crossover: `SBX`, `DE`, or any `Crossover`.
        mutation: `PM`, any `Mutation`, or None.
        n_offspring: Evaluations per generation.
        base_size: The paper's a. The next population has a + ceil(b * number of non-dominated rows) members.
        growth: The paper's b.
    """

    crossover: Crossover = SBX(eta=15.0, prob=1.0)
    n_offspring: int | None = 20
    base_size: int = 20
    growth: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("base_size", self.base_size)
        checks.number("growth", self.growth)

    def init(self, key: jax.Array, population: Population, space: Space) -> Population:
        return self._ranked(population)[0]

    def tell(self, key: jax.Array, state: Population, evaluated: Population) -> Population:
        ranked, n_first = self._ranked(state.join(evaluated))
        return ranked.only(indices(self.pop_size) < self.base_size + jnp.ceil(self.growth * n_first))

    def _ranked(self, composite: Population) -> tuple[Population, jax.Array]:
        f, distinct = composite.f, contenders(composite)
        strengths = strength(f, distinct)
        above = sum_over_dominators(f, strengths)
        first = distinct & (above == 0)
        distance = crowding(clip_penalties(composite, first), jnp.where(first, 0, composite.size))
        fitness = jnp.where(first, distance, sum_over_dominated(f, strengths) - above)
        ranking = best_first(composite, jnp.where(distinct, (~first).astype(jnp.int32), 2), -fitness)
        return composite.take(ranking[: self.pop_size]), jnp.sum(first)
