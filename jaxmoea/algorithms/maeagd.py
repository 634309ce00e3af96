"""MAEA-gD and MAEA-gD/RD: Yan, Giagkiozis and Fleming, "Improved sampling of decision space for Pareto estimation"."""

from typing import ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.algorithms.decomposition import DecompositionState, Guide
from jaxmoea.algorithms.moead import MOEAD
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Population
from jaxmoea.kernels.fold import map_rows
from jaxmoea.kernels.lanes import when
from jaxmoea.kernels.nearest import squared_distance
from jaxmoea.kernels.ordering import order, places
from jaxmoea.models.rbf import fit_closed_form
from jaxmoea.pareto.distances import measured, onto_simplex
from jaxmoea.pareto.fronts import nondominated
from jaxmoea.pareto.scalarizing import generalized_decomposition
from jaxmoea.pareto.weights import directions


@frozen
class MAEAGD(MOEAD):
    """MOEA/D with generalized decomposition: weights are chosen so that their optima lie on evenly spread rays.

    Neighbourhoods are those of the rays. The arguments are those of `MOEAD`; by default a subproblem always mates in
    its neighbourhood, and a child replaces every neighbour that it improves.
    """

    neighbor_prob: float = 1.0
    max_replacements: int | None = None
    decomposition: Literal["tchebycheff", "pbi"] | None = "tchebycheff"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("decomposition", self.decomposition, ("tchebycheff",))

    def _weights(self, targets: np.ndarray) -> np.ndarray:
        return generalized_decomposition(targets)


@frozen
class MAEAGDRD(MAEAGD):
    """MAEA-gD with sample redistribution: an inverse model of the front steers the weights, at no cost in evaluations.

    The population comes out less even than MAEA-gD's. The paper judges it by the estimate made from it.

    Args:
        interval: The generations between redistributions, the paper's K.
        step: The share by which a weight moves, the paper's alpha.

    The other arguments are those of `MAEAGD`.
    """

    interval: int = 10
    step: float = 0.05
    _weights_move: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("interval", self.interval)
        checks.number("step", self.step, 0, 1)

    def _next_guide(self, state: DecompositionState) -> Guide:
        guide = super()._next_guide(state)
        due = (guide.generation % self.interval == 0) & (state.cursor + self.batch_size >= self.pop_size)
        weights = when(due, lambda weights: self._redistribute(weights, state.members), guide.weights)
        return guide._replace(weights=weights)

    def _redistribute(self, weights: jax.Array, members: Population) -> jax.Array:
        lattice, n_spots = directions(weights.shape[1], self.pop_size), min(self.n_neighbors, self.pop_size)
        targets, aims = (jnp.asarray(v, weights.dtype) for v in (lattice, generalized_decomposition(lattice)))
        front = nondominated(members.f, members.feasible)
        p = onto_simplex(jnp.maximum(measured(members, front, True), 0))
        designs = fit_closed_form(p, members.u, front)(targets)

        def mean_distance(design: jax.Array) -> jax.Array:
            return jnp.mean(jnp.sqrt(jnp.sum((designs - design[None]) ** 2, axis=1)))

        distance = map_rows(mean_distance, designs, designs.size)
        spots = order(distance)[:n_spots]
        total = jnp.sum(distance[spots])
        counts = jnp.where(total > 0, jnp.floor(self.pop_size * (total - distance[spots]) / ((n_spots - 1) * total)), 0)

        def pull(weights: jax.Array, spot_and_count: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
            spot, count = spot_and_count
            near = front & (places(jnp.where(front, squared_distance(targets[spot], p.T), jnp.inf)) < count)
            return jnp.where(near[:, None], (1 - self.step) * weights + self.step * aims[spot][None], weights), None

        return lax.scan(pull, weights, (spots, counts))[0]
