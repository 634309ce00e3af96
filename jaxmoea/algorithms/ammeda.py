"""AM-MEDA: Zhou, Zhang, Jin and Sendhoff, "Adaptive modelling strategy for continuous multi-objective optimization"."""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm, need_two_objectives
from jaxmoea.core.population import Population
from jaxmoea.indicators.distance import igd
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import take_rows
from jaxmoea.kernels.nearest import neighbor_distances, squared_distance
from jaxmoea.kernels.ordering import indices, order
from jaxmoea.models.pca import fit_patch, sample
from jaxmoea.operators.variation import midpoint_repair
from jaxmoea.pareto.distances import clip_penalties, frame, in_frame
from jaxmoea.pareto.spread import survive_spread
from jaxmoea.pareto.survival import leading
from jaxmoea.variables.space import Space


class Locality(NamedTuple):
    """The paper's locality parameter, and the A and beta of the sigmoid that strategy S1 climbs along."""

    value: jax.Array
    base: jax.Array
    midpoint: jax.Array
    converged: jax.Array


class AMMEDAState(NamedTuple):
    members: Population
    past: jax.Array  # The objectives of the last `lag` generations, in a ring; infinite where there was no valid row.
    generation: jax.Array
    locality: Locality


@frozen
class AMMEDA(Algorithm):
    """AM-MEDA: many small linear models around well-spread reference points, made more local as the run converges.

    The signs and the midpoint of S1's sigmoid, nearness in objective space, and the repair follow Zhou's C++ code,
    where the paper is illegible or silent.

    Args:
        pop_size: The number of members, and of offspring.
        strategy: "S1" raises the locality along a sigmoid once the population has converged; "S2" switches between
            global and local; "S3" is always global; "S4" is always local.
        model_size: The points per model; by default 10 for two objectives and 20 for more.
        lag: The generations over which convergence is measured.
        threshold: The movement per generation at or below which the population has converged.
        normalize: Measure distances, and `threshold`, in units of the current front's ranges.
    """

    pop_size: int = 100
    strategy: Literal["S1", "S2", "S3", "S4"] = "S1"
    model_size: int | None = None
    lag: int = 10
    threshold: float = 1e-3
    normalize: bool = True

    def __post_init__(self) -> None:
        checks.count("pop_size", self.pop_size, 2)
        checks.choice("strategy", self.strategy, ("S1", "S2", "S3", "S4"))
        if self.model_size is not None:
            checks.count("model_size", self.model_size, 2, self.pop_size)
        checks.count("lag", self.lag)
        checks.number("threshold", self.threshold)

    def _model_size(self, n_obj: int) -> int:
        return self.model_size or min(10 if n_obj == 2 else 20, self.pop_size)

    def init(self, key: jax.Array, population: Population, space: Space) -> AMMEDAState:
        need_two_objectives(self, space)
        dtype, least = population.f.dtype, jnp.int32(self._model_size(space.n_obj))
        past = jnp.full((self.lag, *population.f.shape), jnp.inf, dtype)
        return AMMEDAState(population, past, jnp.int32(0), Locality(least, least, jnp.ones((), dtype), jnp.bool(False)))

    def ask(
        self, key: jax.Array, state: AMMEDAState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, AMMEDAState]:
        key_subsets, key_position, key_noise = random.split(key, 3)
        members, valid, slot = state.members, state.members.valid, state.generation % self.lag
        n_var, n_obj = members.u.shape[1], members.f.shape[1]
        n_points, n_dims = self._model_size(n_obj), min(n_obj - 1, n_var)
        front = leading(members)
        units, values = frame(members, front, self.normalize), clip_penalties(members, front)
        f = in_frame(values, valid, *units)

        references = survive_spread(members._replace(f=f), min(2 * self.pop_size // n_points, self.pop_size), False)
        was_valid = state.past[slot, :, 0] < jnp.inf
        degree = igd(in_frame(state.past[slot], was_valid, *units), jnp.where(valid[:, None], f, jnp.nan)) / self.lag
        locality = self._adjust(state.locality, degree <= self.threshold, progress, n_points)

        def neighborhood(reference: jax.Array, shuffle: jax.Array) -> jax.Array:
            drawn = order(jnp.where(valid, shuffle, 2))
            distance = squared_distance(reference, f.T)[drawn]
            return drawn[order(jnp.where((indices(len(f)) < locality.value) & valid[drawn], distance, jnp.inf))]

        shuffles = random.uniform(key_subsets, (references.size, len(f)))
        sets = jax.vmap(neighborhood)(references.f, shuffles)[:, :n_points]
        patches = jax.vmap(lambda x, kept: fit_patch(x, kept, n_dims))(*take_rows((members.u, valid), sets))

        density = jnp.sqrt(neighbor_distances(f, valid, 2)[1])
        evenness = jnp.sum(jnp.where(density < jnp.inf, density, 0)[sets], axis=1)
        position = random.uniform(key_position, (self.pop_size, n_candidates, 2 + n_dims))
        noise = random.uniform(key_noise, (self.pop_size, n_candidates, n_var))
        which = random.to_choice(position[..., 0], jnp.where(evenness.max() > 0, evenness, 1))
        anchors = take_rows(members.u, sets[which, random.to_index(position[..., 1], patches.size[which])])
        u = midpoint_repair(sample(patches, which, position[..., 2:], noise, 0.25), anchors)
        # While nearly all evaluations have failed there is nothing to model, so the search stays uniform.
        u = jnp.where(jnp.sum(valid) < n_points, noise, u)

        past = state.past.at[slot].set(jnp.where(valid[:, None], values, jnp.inf))
        return u, jnp.ones(self.pop_size, bool), AMMEDAState(members, past, state.generation + 1, locality)

    def _adjust(self, old: Locality, converged: jax.Array, progress: jax.Array, least: int) -> Locality:
        newly = converged & ~old.converged
        base, midpoint = jnp.where(newly, old.value, old.base), jnp.where(newly, (1 + 3 * progress) / 4, old.midpoint)
        climbed = base + jnp.floor((self.pop_size - base) * jax.nn.sigmoid(15 * (progress - midpoint)))
        value = {
            "S1": jnp.where(converged & old.converged, climbed, old.value),
            "S2": jnp.where(converged, self.pop_size, least),
            "S3": least,
            "S4": self.pop_size,
        }[self.strategy]
        return Locality(jnp.asarray(value).astype(jnp.int32), base, midpoint.astype(old.midpoint.dtype), converged)

    def tell(self, key: jax.Array, state: AMMEDAState, evaluated: Population) -> AMMEDAState:
        return state._replace(members=survive_spread(state.members.join(evaluated), self.pop_size, self.normalize))

    def population(self, state: AMMEDAState) -> Population:
        return state.members
