"""A first batch that is spread over several rounds."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Population
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.kernels.ordering import indices, pick
from jaxmoea.variables.space import Space


class PacedState(NamedTuple):
    host: Any
    first: jax.Array  # The points of the host's first batch.
    n_known: jax.Array  # The first rows and those asked for since, up to as many.


@frozen
class Paced(Wrapper):
    """The host, with a first batch of only `n_first`. The next rounds sample the box, until it has its own number.

    The host must take padding in `init`.
    """

    n_first: int

    def first_batch_size(self, space: Space) -> int:
        return self.n_first

    def uses_sources(self) -> bool:
        return self.host.uses_sources()

    def init(self, key: jax.Array, population: Population, space: Space) -> PacedState:
        shape = self.host.first_batch_size(space), space.n_var
        first = space.sample(self.host.draw_first_batch(jax.random.fold_in(key, 1), shape))
        return _counted(PacedState(self.host.init(key, population, space), first, jnp.int32(0)), population.mask)

    def ask(
        self, key: jax.Array, state: PacedState, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[Any, Any, Any]:
        u, mask, state = super().ask(key, state, progress, n_candidates)
        places = state.n_known + indices(len(u))
        u = jnp.where((places < len(state.first))[:, None, None], pick(state.first, places)[:, None], u)
        return u, mask, _counted(state, mask)


def _counted(state: PacedState, mask: jax.Array) -> PacedState:
    return state._replace(n_known=jnp.minimum(state.n_known + jnp.sum(mask, dtype=jnp.int32), len(state.first)))
