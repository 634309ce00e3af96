"""RM-MEDA: Zhang et al., "A regularity model-based multiobjective estimation of distribution algorithm" (2008)."""

from typing import Literal

import jax
import jax.numpy as jnp

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm, need_two_objectives
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.models.pca import local_pca, sample
from jaxmoea.operators.variation import midpoint_repair
from jaxmoea.pareto.survival import survive_pruned
from jaxmoea.variables.space import Space


@frozen
class RMMEDA(Algorithm):
    """RM-MEDA: offspring are drawn from a few flat pieces, of one dimension less than the objectives, plus noise.

    It suits problems whose variables are linked, so that the Pareto set is a curve or a surface.

    Args:
        pop_size: The number of members, and of offspring.
        n_clusters: The number of pieces. At most `pop_size // 2` are used (our choice).
        extension: The share by which each piece is lengthened at both ends.
        max_rounds: The most rounds of local PCA per generation (10 is our choice).
        repair: For a coordinate beyond a bound: "midpoint" between the bound and a member, as in the authors' Matlab
            code; "redraw" at random, as in their paper; or "clip".
        share_position: Let a slot's candidates under CPS differ only in their noise (our addition).
    """

    pop_size: int = 100
    n_clusters: int = 5
    extension: float = 0.25
    max_rounds: int = 10
    repair: Literal["midpoint", "redraw", "clip"] = "midpoint"
    share_position: bool = False

    def __post_init__(self) -> None:
        checks.count("pop_size", self.pop_size, 2)
        checks.count("n_clusters", self.n_clusters)
        checks.number("extension", self.extension)
        checks.count("max_rounds", self.max_rounds)
        checks.choice("repair", self.repair, ("midpoint", "redraw", "clip"))

    def init(self, key: jax.Array, population: Population, space: Space) -> Population:
        need_two_objectives(self, space)
        return population

    def ask(
        self, key: jax.Array, state: Population, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, Population]:
        key_partition, key_position, key_noise, key_redraw = random.split(key, 4)
        n_var, n_clusters = state.u.shape[1], min(self.n_clusters, self.pop_size // 2)
        n_dims = min(state.f.shape[1] - 1, n_var)
        patches, _ = local_pca(key_partition, state.u, n_clusters, n_dims, state.valid, self.max_rounds)

        volume = jnp.prod(patches.high - patches.low, axis=1)
        weights = jnp.where(volume.max() > 0, volume, patches.size > 0)
        position = random.uniform(key_position, (self.pop_size, 1 if self.share_position else n_candidates, 1 + n_dims))
        noise = random.uniform(key_noise, (self.pop_size, n_candidates, n_var))
        u = sample(patches, random.to_choice(position[..., 0], weights), position[..., 1:], noise, self.extension)

        if self.repair == "midpoint":
            u = midpoint_repair(u, state.u[:, None])
        elif self.repair == "redraw":
            u = jnp.where((u < 0) | (u > 1), random.uniform(key_redraw, u.shape), u)
        # While nearly all evaluations have failed there is nothing to model, so the search stays uniform.
        u = jnp.where(jnp.sum(state.valid) < 2 * n_clusters, noise, jnp.clip(u, 0, 1))
        return u, jnp.ones(self.pop_size, bool), state

    def tell(self, key: jax.Array, state: Population, evaluated: Population) -> Population:
        return survive_pruned(state.join(evaluated), self.pop_size)

    def population(self, state: Population) -> Population:
        return state
