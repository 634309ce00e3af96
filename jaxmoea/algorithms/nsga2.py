"""NSGA-II: Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm" (2002)."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.genetic import Genetic
from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Population
from jaxmoea.kernels.ordering import pick
from jaxmoea.operators.mating import entrants
from jaxmoea.pareto.dominance import dominates
from jaxmoea.pareto.survival import survive_ranked
from jaxmoea.variables.space import Space

_survive: Callable[[Population, int], tuple[Population, jax.Array]] = jax.jit(survive_ranked, static_argnums=1)


class NSGA2State(NamedTuple):
    """The fields of the members, best first, and their crowding distances."""

    u: jax.Array
    f: jax.Array
    violation: jax.Array
    mask: jax.Array
    x: jax.Array
    g: jax.Array
    h: jax.Array
    seed: jax.Array
    crowding: jax.Array


@frozen
class NSGA2(Genetic):
    """NSGA-II: parents and offspring survive by front, and then by crowding distance.

    As in Deb's code and pymoo, each member enters two tournaments, which go by dominance and then by crowding distance.
    A child that would equal its parent is mutated, and a copy of a member ranks behind all distinct feasible rows.

    Args:
        pop_size: The number of members.
        crossover: `SBX` or `DE`.
        mutation: `PM`, or None.
        n_offspring: Evaluations per generation; `pop_size` by default.
    """

    _no_clones: ClassVar[bool] = True

    def init(self, key: jax.Array, population: Population, space: Space) -> NSGA2State:
        no_offspring = population.padding(self.n_offspring or self.pop_size)  # So that `tell` finds it traced.
        return self._survivors(population.join(no_offspring))

    def tell(self, key: jax.Array, state: NSGA2State, evaluated: Population) -> NSGA2State:
        return self._survivors(self.population(state).join(evaluated))

    def population(self, state: NSGA2State) -> Population:
        return Population(*state[: len(Population._fields)])

    def _survivors(self, rows: Population) -> NSGA2State:
        members, distance = _survive(rows, self.pop_size)
        return NSGA2State(*members, distance)

    def _parents(self, key: jax.Array, shape: tuple[int, ...], state: NSGA2State) -> jax.Array:
        """Deciding by front instead costs 1% of the hypervolume on constrained designs, whose ends lag behind."""
        both = entrants(key, shape, len(state.mask))
        ahead, behind = jnp.minimum(*both), jnp.maximum(*both)
        f_ahead, f_behind = ([pick(column, rows) for column in state.f.T] for rows in (ahead, behind))
        upset = (pick(state.crowding, behind) > pick(state.crowding, ahead)) & ~dominates(f_ahead, f_behind)
        return jnp.where(upset, behind, ahead)
