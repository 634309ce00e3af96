"""NSGA-III: Deb and Jain, "Many-objective optimization using reference-point-based nondominated sorting" (2014)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.genetic import Niching
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import need_two_objectives
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.linalg import lapack
from jaxmoea.kernels.ordering import argmin, places
from jaxmoea.pareto.distances import extent, first_positive, in_frame, least_values, without_penalties
from jaxmoea.pareto.fronts import nondominated
from jaxmoea.pareto.niches import associate, place_in_niche, unit_length
from jaxmoea.pareto.scalarizing import first_scale, tchebycheff
from jaxmoea.pareto.survival import survive_by
from jaxmoea.pareto.weights import directions
from jaxmoea.variables.space import Space


class NSGA3State(NamedTuple):
    members: Population
    ideal: jax.Array  # The best and worst values of all feasible evaluations.
    worst: jax.Array
    extremes: jax.Array  # The point nearest to each axis so far; infinite before the first.
    scale: jax.Array


@frozen
class NSGA3(Niching):
    """NSGA-III, for many objectives: the last front is cut so that each of `pop_size` directions keeps a member.

    Args:
        pop_size: The number of members and of directions.
        crossover: `SBX`, `DE`, or any `Crossover`.
        mutation: `PM`, any `Mutation`, or None.
        n_offspring: Evaluations per generation; `pop_size` by default.
        normalize: Scale by the intercepts of the plane through the extreme points, as published.
    """

    def init(self, key: jax.Array, population: Population, space: Space) -> NSGA3State:
        need_two_objectives(self, space)
        unknown = jnp.full((space.n_obj, space.n_obj), jnp.inf, population.f.dtype)
        scale = first_scale(population) if self.normalize else jnp.ones_like(unknown[0])
        return NSGA3State(population, unknown[0], -unknown[0], unknown, scale)

    def tell(self, key: jax.Array, state: NSGA3State, evaluated: Population) -> NSGA3State:
        union = state.members.join(evaluated)
        feasible, n_niches, unpenalized = union.feasible, self.pop_size, without_penalties(union)
        state = state._replace(
            ideal=jnp.minimum(state.ideal, least_values(unpenalized)),
            worst=jnp.maximum(state.worst, -least_values(unpenalized._replace(f=-unpenalized.f))),
        )
        state = _rescaled(state, unpenalized) if self.normalize else state
        rays = unit_length(jnp.asarray(directions(len(state.ideal), n_niches), union.f.dtype))
        niche, _, distance = associate(in_frame(union.f, feasible, state.ideal, state.scale), rays)

        def fill_niches(level: jax.Array, front: jax.Array, room: jax.Array) -> jax.Array:
            """Serve the emptiest niche, again and again. Each row's turn follows from its place in its niche."""
            inside = feasible & (level < jnp.min(jnp.where(front, level, union.size)))
            count = jnp.zeros(n_niches, jnp.int32).at[niche].add(inside.astype(jnp.int32))[niche]
            least = jnp.full(n_niches, jnp.inf, distance.dtype).at[niche].min(jnp.where(front, distance, jnp.inf))
            within, between = random.uniform(key, (2, union.size))
            within = jnp.where((count == 0) & (distance == least[niche]), -1, within)
            turn = count + place_in_niche(jnp.where(front, niche, n_niches), n_niches, within)
            return places(jnp.where(front, turn, 2 * union.size), between) < room

        return state._replace(members=survive_by(union, self.pop_size, fill_niches))


def _rescaled(state: NSGA3State, union: Population) -> NSGA3State:
    """Update the extreme points and the intercepts. Where there is no proper plane, the front's ranges stand in."""
    front = nondominated(union.f, union.feasible)
    known = jnp.append(state.extremes[:, 0] < jnp.inf, front)
    points = jnp.concatenate([state.extremes, union.f])
    f = in_frame(points, known, state.ideal, state.scale)
    axes = jnp.where(jnp.eye(len(state.ideal), dtype=bool), 1, 1e6).astype(f.dtype)
    nearest = argmin(tchebycheff(jnp.where(f < 1e-3, 0, f)[None], axes[:, None]), known[None])

    corners = f.at[nearest].get(mode="clip")
    normal = lapack(jnp.linalg.solve, corners, jnp.ones_like(state.ideal))
    proper = (jnp.abs(jnp.sum(corners * normal[None], axis=1) - 1) < 1e-3).all() & ((normal > 0) & (normal < 1e6)).all()
    low, span = extent(union.f, front)
    scale = jnp.where(proper, jnp.minimum(state.scale / normal, state.worst - state.ideal), low + span - state.ideal)
    low, span = extent(union.f, union.feasible)
    scale = first_positive(jnp.where(scale > 1e-6 * state.scale, scale, 0), low + span - state.ideal, state.scale)
    return state._replace(extremes=points.at[nearest].get(mode="fill", fill_value=jnp.inf), scale=scale)
