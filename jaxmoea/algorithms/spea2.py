"""SPEA2: Zitzler, Laumanns and Thiele, "Improving the strength Pareto evolutionary algorithm" (2001)."""

import math

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.genetic import Genetic
from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Population
from jaxmoea.kernels.nearest import neighbor_distances
from jaxmoea.pareto.distances import measured
from jaxmoea.pareto.strength import strength, sum_over_dominators
from jaxmoea.pareto.survival import best_first, contenders
from jaxmoea.pareto.truncation import truncate
from jaxmoea.variables.space import Space


@frozen
class SPEA2(Genetic):
    """SPEA2: an archive chosen by the strength of a row's dominators, and truncated by nearest neighbours.

    Its members are the archive. Injected points go through the same environmental selection (our choice).

    Args:
        pop_size: The size of the archive.
        crossover: `SBX`, `DE`, or any `Crossover`.
        mutation: `PM`, any `Mutation`, or None.
        n_offspring: Evaluations per generation; `pop_size` by default.
        normalize: Measure distances in units of the current front's ranges.
    """

    normalize: bool = True

    def init(self, key: jax.Array, population: Population, space: Space) -> Population:
        return self._select(population)

    def tell(self, key: jax.Array, state: Population, evaluated: Population) -> Population:
        return self._select(state.join(evaluated))

    def _select(self, union: Population) -> Population:
        feasible = contenders(union)
        raw_fitness = sum_over_dominators(union.f, strength(union.f, feasible))
        front = feasible & (raw_fitness == 0)
        f = measured(union, front, self.normalize)
        density = 1 / (jnp.sqrt(neighbor_distances(f, feasible, math.isqrt(union.size))[-1]) + 2)
        kept = truncate(f, front, jnp.int32(self.pop_size))
        tier = jnp.where(feasible, (~kept).astype(jnp.int32), 2)
        return union.take(best_first(union, tier, raw_fitness + density)[: self.pop_size])
