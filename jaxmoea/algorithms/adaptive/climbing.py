"""Preselection that goes on: each pick climbs a little further on the model."""

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.algorithms.adaptive.surrogate import Surrogate, SurrogateState
from jaxmoea.base.pytree import frozen

_STEP = 0.7


@frozen
class Climbing(Surrogate):
    """For runs with few rounds. In each of `n_stages`, a pick competes with copies of itself that have moved.

    The moves are differences between another slot's candidates, so they have the sizes and directions of the host's.
    """

    n_stages: int = 4

    def _picked(self, key: jax.Array, state: SurrogateState, u: jax.Array) -> jax.Array:
        moves = (_STEP * (u - jnp.roll(u, 1, axis=2))).at[:, :, 0].set(0)

        def climb(best: jax.Array, stage: jax.Array) -> tuple[jax.Array, None]:
            trials = state.space.snap(best[:, :, None] + jnp.roll(moves, stage, axis=0))
            return Surrogate._picked(self, key, state, trials), None

        return lax.scan(climb, super()._picked(key, state, u), jnp.arange(1, self.n_stages + 1))[0]
