"""RVEA: Cheng, Jin, Olhofer and Sendhoff, "A reference vector guided evolutionary algorithm" (2016)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.genetic import Niching
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import need_two_objectives
from jaxmoea.core.population import Population
from jaxmoea.kernels.lanes import when
from jaxmoea.pareto.distances import extent, first_positive, in_frame, least_values, without_penalties
from jaxmoea.pareto.niches import associate, place_in_niche, unit_length
from jaxmoea.pareto.scalarizing import first_scale
from jaxmoea.pareto.survival import best_first
from jaxmoea.pareto.weights import directions
from jaxmoea.variables.space import Space


class Vectors(NamedTuple):
    """The reference vectors, the angle from each to its nearest, and the ranges that they were adapted to."""

    rays: jax.Array
    gaps: jax.Array
    ranges: jax.Array


class RVEAState(NamedTuple):
    members: Population
    ideal: jax.Array
    vectors: Vectors
    progress: jax.Array


@frozen
class RVEA(Niching):
    """RVEA, for many objectives: each reference vector keeps the row with the least angle-penalised distance.

    A vector that no row is nearest to keeps none, so there may be fewer than `pop_size` members. Infeasible rows are
    members only while there is no feasible one.

    Args:
        pop_size: The number of reference vectors.
        crossover: `SBX`, `DE`, or any `Crossover`.
        mutation: `PM`, any `Mutation`, or None.
        n_offspring: Evaluations per generation; `pop_size` by default.
        normalize: Divide the objectives by their ranges. With False the vectors are stretched instead, as published.
        alpha: The penalty on the angle grows as (share of the budget spent) ** alpha.
        adapt_every: The share of the budget between two measurements of the ranges.
    """

    alpha: float = 2.0
    adapt_every: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("alpha", self.alpha)
        checks.number("adapt_every", self.adapt_every, 1e-9)

    def init(self, key: jax.Array, population: Population, space: Space) -> RVEAState:
        need_two_objectives(self, space)
        ranges = first_scale(population) if self.normalize else jnp.ones(space.n_obj, population.f.dtype)
        return RVEAState(population, jnp.full_like(ranges, jnp.inf), self._vectors(ranges), jnp.zeros_like(ranges[0]))

    def _vectors(self, ranges: jax.Array) -> Vectors:
        rays = jnp.asarray(directions(len(ranges), self.pop_size), ranges.dtype)
        rays = unit_length(rays if self.normalize else rays * (ranges / ranges.max())[None])
        _, along, across = associate(rays, rays, skip_own=True)
        return Vectors(rays, jnp.maximum(jnp.arctan2(across, along), 1e-12), ranges)

    def ask(
        self, key: jax.Array, state: RVEAState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, RVEAState]:
        def adapt(old: Vectors) -> Vectors:
            low, span = extent(state.members.f, without_penalties(state.members).feasible)
            return self._vectors(first_positive(low + span - state.ideal, old.ranges))

        due = jnp.floor(progress / self.adapt_every) > jnp.floor(state.progress / self.adapt_every)
        state = state._replace(vectors=when(due, adapt, state.vectors), progress=progress.astype(state.progress.dtype))
        return super().ask(key, state, progress, n_candidates)

    def tell(self, key: jax.Array, state: RVEAState, evaluated: Population) -> RVEAState:
        union, (rays, gaps, ranges) = state.members.join(evaluated), state.vectors
        feasible = union.feasible
        ideal = jnp.minimum(state.ideal, least_values(without_penalties(union)))
        f = in_frame(union.f, feasible, ideal, ranges if self.normalize else jnp.ones_like(ranges))
        niche, along, across = associate(f, rays)
        penalty = len(ideal) * state.progress**self.alpha * jnp.arctan2(across, along) / gaps[niche]
        distance = (1 + penalty) * jnp.hypot(along, across)
        wins = feasible & (place_in_niche(jnp.where(feasible, niche, self.pop_size), self.pop_size, distance) == 0)
        kept = union.only(wins | ~feasible.any())
        members = kept.take(best_first(kept, jnp.zeros_like(niche), distance)[: self.pop_size])
        return state._replace(members=members, ideal=ideal)
