"""MOEA/D: Zhang and Li, "A multiobjective evolutionary algorithm based on decomposition" (2007)."""

from typing import Literal

import jax
import jax.numpy as jnp

from jaxmoea.algorithms.decomposition import Decomposition, DecompositionState
from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.operators.mating import breed
from jaxmoea.operators.protocols import Crossover, adopt_operators
from jaxmoea.operators.variation import DE, SBX
from jaxmoea.pareto.scalarizing import boundary_intersection


@frozen
class MOEAD(Decomposition):
    """MOEA/D: one member per weight vector, updated after each child.

    Args:
        pop_size: The number of weight vectors. Any number works; see `docs/algorithms.md`.
        n_neighbors: The size of a neighbourhood, itself included. At most `pop_size` are used.
        neighbor_prob: The probability that a subproblem's pool is its neighbourhood, and not all members.
        max_replacements: The most members of that pool which one child replaces, in random order. With None it
            replaces every neighbour that it improves, as in the 2007 paper.
        mutation: `PM`, any `Mutation`, or None.
        normalize: Measure costs in units of the front's ranges, as estimated once a generation. Early in a run
            with two objectives, Tchebycheff costs then also favour the front's ends, so that it does not stay narrow.
        batch_size: Subproblems that breed from the same members and replace at once. 1 is the published algorithm;
            `pop_size` is the batched form for accelerators and pools of workers.
        crossover: `SBX`; or `DE`, whose base is the subproblem's own member, as in MOEA/D-DE.
        decomposition: "tchebycheff" or "pbi". By default the first for two objectives, and the second for more.
        theta: PBI's penalty.
    """

    crossover: Crossover = SBX(eta=20.0, prob=1.0)
    decomposition: Literal["tchebycheff", "pbi"] | None = None
    theta: float = 5.0

    def __post_init__(self) -> None:
        super().__post_init__()
        adopt_operators(self, "crossover", "mutation")
        checks.choice("decomposition", self.decomposition, (None, "tchebycheff", "pbi"))
        checks.number("theta", self.theta)

    def _cost(self, f: jax.Array, weights: jax.Array, slack: jax.Array) -> jax.Array:
        if self.decomposition == "pbi" or (self.decomposition is None and f.shape[-1] > 2):
            return boundary_intersection(f, weights, self.theta)
        return super()._cost(f, weights, slack)

    def _children(
        self, key: jax.Array, state: DecompositionState, subproblems: jax.Array, n_candidates: int
    ) -> jax.Array:
        def pick(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
            mates = self._mates(key, shape, state, subproblems)
            own = jnp.broadcast_to(subproblems[None, :, None], (1, *shape[1:]))
            return jnp.concatenate([own, mates[:-1]]) if isinstance(self.crossover, DE) else mates

        shape = len(subproblems), n_candidates
        return breed(key, state.members.u, pick, self.crossover, self.mutation, shape, siblings=False)
