"""NSGA-II: Deb, Pratap, Agarwal and Meyarivan, "A fast and elitist multiobjective genetic algorithm" (2002)."""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.genetic import Genetic
from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Population
from jaxmoea.kernels.ordering import pick
from jaxmoea.operators.mating import entrants
from jaxmoea.operators.protocols import Survival, adopt_operators, survivors
from jaxmoea.pareto.dominance import dominates
from jaxmoea.pareto.survival import survive_ranked
from jaxmoea.variables.space import Space


class NSGA2State(NamedTuple):
    members: Population  # Best first.
    crowding: jax.Array


@frozen
class NSGA2(Genetic):
    """NSGA-II: parents and offspring survive by front, and then by crowding distance.

    As in Deb's code and pymoo, each member enters two tournaments, which go by dominance and then by crowding distance.
    A child that would equal its parent is mutated, and a copy of a member ranks behind all distinct feasible rows.

    Args:
        pop_size: The number of members.
        crossover: `SBX`, `DE`, or any `Crossover`.
        mutation: `PM`, any `Mutation`, or None.
        n_offspring: Evaluations per generation; `pop_size` by default.
        survival: `fn(key, rows, n)`, in place of fronts and crowding. It gets a `Population` of the members and their
            offspring, and returns the indices of `n` survivors, the best first. Tournaments follow that order.
    """

    survival: Survival | None = None
    _no_clones: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        adopt_operators(self, "survival")

    def _after(self, key: jax.Array, rows: Population) -> NSGA2State:
        if self.survival is None:
            return NSGA2State(*survive_ranked(rows, self.pop_size))
        members = survivors(self.survival, key, rows, self.pop_size)
        return NSGA2State(members, jnp.zeros_like(members.violation))

    def init(self, key: jax.Array, population: Population, space: Space) -> NSGA2State:
        return self._after(key, population)

    def tell(self, key: jax.Array, state: NSGA2State, evaluated: Population) -> NSGA2State:
        return self._after(key, state.members.join(evaluated))

    def population(self, state: NSGA2State) -> Population:
        return state.members

    def _parents(self, key: jax.Array, shape: tuple[int, ...], state: NSGA2State) -> jax.Array:
        """Deciding by front instead costs 1% of the hypervolume on constrained designs, whose ends lag behind."""
        both = entrants(key, shape, state.members.size)
        ahead, behind = jnp.minimum(*both), jnp.maximum(*both)
        f_ahead, f_behind = ([pick(column, rows) for column in state.members.f.T] for rows in (ahead, behind))
        upset = (pick(state.crowding, behind) > pick(state.crowding, ahead)) & ~dominates(f_ahead, f_behind)
        return jnp.where(upset, behind, ahead)
