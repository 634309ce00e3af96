"""The designs that an optimiser of format version 1 had asked for.

Such a file holds only the state that they follow from, and they may be out in a laboratory. So they are made once more.
Each rule that has changed since then stands here in its former shape, and no algorithm makes allowance for it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.cps import CPS
from jaxmoea.algorithms.nsga2 import NSGA2
from jaxmoea.base.pytree import frozen, replace
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.kernels import random
from jaxmoea.models.neighbors import vote
from jaxmoea.operators.mating import breed, tournament
from jaxmoea.operators.variation import PM
from jaxmoea.variables.space import Space

Asked = tuple[jax.Array, jax.Array, Any]


@frozen
class AsInVersion1(Wrapper):
    """Its `ask` gives what the host's gave then, from the same state."""

    space: Space

    def makes_discrete_moves(self) -> bool:
        return True

    def ask(self, key: jax.Array, state: Any, progress: jax.Array, n_candidates: int = 1) -> Asked:
        host: Any = self.host
        if isinstance(host, Wrapper):
            host = replace(host, host=replace(self, host=host.host))
            return (_all_vote if type(host) is CPS else type(host).ask)(host, key, state, progress, n_candidates)
        if type(getattr(host, "mutation", None)) is PM and host.mutation.rate is None:  # It drew for each variable.
            host = replace(host, mutation=replace(host.mutation, rate=1 / self.space.n_var))
        key_ask, key_moves = random.split(key) if any(self.space.integer) else (key, key)
        ask_fn = _by_order if type(host) is NSGA2 else type(host).ask
        u, mask, state = ask_fn(host, key_ask, state, progress, n_candidates)
        return _with_integers_moved(key_moves, self.space.snap(u), self.space), mask, state


def _by_order(nsga2: Any, key: jax.Array, state: Any, progress: jax.Array, n_candidates: int) -> Asked:
    members, slots = nsga2.population(state), nsga2.n_offspring or nsga2.pop_size

    def pick(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        return tournament(key, shape, jnp.sum(members.mask, dtype=jnp.int32))

    u = breed(key, members.u, pick, nsga2.crossover, nsga2.mutation, (slots, n_candidates))
    return u, jnp.ones(slots, bool), state


def _all_vote(cps: Any, key: jax.Array, state: Any, progress: jax.Array, n_candidates: int) -> Asked:
    key_host, key_pick = random.split(key)
    u, mask, state = cps.ask_designs(key_host, state, progress, state.space, n_candidates * cps.n_candidates)
    u = u.reshape(len(u), n_candidates, cps.n_candidates, -1)
    good = vote(state.archives.classifier, u.reshape(-1, u.shape[-1]), cps.n_neighbors).reshape(u.shape[:-1]) >= 0
    pick = random.to_choice(random.uniform(key_pick, u.shape[:2]), good | ~good.any(axis=-1, keepdims=True))
    return jnp.take_along_axis(u, pick[..., None, None], axis=2)[:, :, 0], mask, state


def _with_integers_moved(key: jax.Array, u: jax.Array, space: Space) -> jax.Array:
    words = random.bits(key, u.shape)
    draw, x = random.to_uniform(words) * (2 * space.n_var), space.decode(u)
    step = jnp.floor(jnp.maximum(draw, 1e-6) ** (-1 / 1.5)) * jnp.where(words & 1, 1, -1)
    forward = space.clip(x + step)
    moved = space.encode(jnp.where(forward == x, space.clip(x - step), forward))
    return jnp.where((draw < 1) & np.broadcast_to(space.integer, u.shape), moved, u)
