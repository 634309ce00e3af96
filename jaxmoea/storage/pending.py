"""The designs that an optimiser of format version 1 had asked for.

Such a file holds only the state that they follow from, and they may be out in a laboratory. So they are made once
more by the rules of that version, where those differ: NSGA-II's tournament, CPS's vote, and the mutation of integers.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.cps import CPS
from jaxmoea.algorithms.nsga2 import NSGA2
from jaxmoea.base.pytree import frozen, replace
from jaxmoea.core.algorithm import Wrapper
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.models.neighbors import vote
from jaxmoea.operators.mating import tournament
from jaxmoea.variables.space import Space


@frozen
class _ByFront(NSGA2):
    _no_clones: ClassVar[bool] = False

    def _parents(self, key: jax.Array, shape: tuple[int, ...], state: Any) -> jax.Array:
        return tournament(key, shape, jnp.sum(state.mask, dtype=jnp.int32))


@frozen
class _AllVote(CPS):
    def _pick(self, key: jax.Array, state: Any, u: jax.Array) -> jax.Array:
        good = vote(state.archives.classifier, u.reshape(-1, u.shape[-1]), self.n_neighbors).reshape(u.shape[:-1]) >= 0
        return random.to_choice(random.uniform(key, u.shape[:2]), good | ~good.any(axis=-1, keepdims=True))


@frozen
class _Asking:
    algorithm: Any
    space: Space
    proposes_designs: ClassVar[bool] = True

    @property
    def pop_size(self) -> int:
        return int(self.algorithm.pop_size)

    def population(self, state: Any) -> Population:
        return self.algorithm.population(state)

    def ask(self, key: jax.Array, state: Any, progress: jax.Array, n_candidates: int = 1) -> tuple[Any, ...]:
        space, mutates = self.space, any(self.space.integer)
        key_ask, key_mutation = random.split(key) if mutates else (key, key)
        u, mask, state = self.algorithm.ask(key_ask, state, progress, n_candidates)
        u, words = space.snap(u), random.bits(key_mutation, u.shape)
        draw, x = random.to_uniform(words) * (2 * space.n_var), space.decode(u)
        step = jnp.floor(jnp.maximum(draw, 1e-6) ** (-1 / 1.5)) * jnp.where(words & 1, 1, -1)
        forward = space.clip(x + step)
        moved = space.encode(jnp.where(forward == x, space.clip(x - step), forward))
        return jnp.where((draw < 1) & np.broadcast_to(space.integer, u.shape), moved, u), mask, state


def as_in_version_1(algorithm: Any, space: Space) -> Any:
    """Return something whose `ask` gives what that of `algorithm` gave then, from the same state."""
    if type(algorithm) is CPS:
        algorithm = replace(_AllVote(algorithm.host), **vars(algorithm))
    if isinstance(algorithm, Wrapper):
        return replace(algorithm, host=as_in_version_1(algorithm.host, space))
    if type(algorithm) is NSGA2:
        algorithm = replace(_ByFront(), **vars(algorithm))
    return _Asking(algorithm, space)
