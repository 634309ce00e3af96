"""The frame of wrappers that have their host make several candidates for each offspring, and evaluate only one."""

import abc
from typing import Any

import jax
import jax.numpy as jnp

from jaxmoea.base import checks
from jaxmoea.core.population import Population
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.kernels import random


class Preselection(Wrapper):
    """A subclass says how to learn and how to pick. Its state is a named tuple with the fields `host` and `space`."""

    n_candidates: int

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("n_candidates", self.n_candidates)

    def makes_discrete_moves(self) -> bool:
        return True

    @abc.abstractmethod
    def _learn(self, state: Any, evaluated: Population) -> Any:
        """Return the state after rows that the host has already taken in."""

    @abc.abstractmethod
    def _pick(self, key: jax.Array, state: Any, u: jax.Array) -> jax.Array:
        """Return which candidate to evaluate, of each group in `u`, `(slots, groups, n_candidates, n_var)`."""

    def _picked(self, key: jax.Array, state: Any, u: jax.Array) -> jax.Array:
        return jnp.take_along_axis(u, self._pick(key, state, u)[..., None, None], axis=2)[:, :, 0]

    def ask(
        self, key: jax.Array, state: Any, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, Any]:
        key_host, key_pick = random.split(key)
        u, mask, state = self.ask_designs(key_host, state, progress, state.space, n_candidates * self.n_candidates)
        return self._picked(key_pick, state, u.reshape(len(u), n_candidates, self.n_candidates, -1)), mask, state

    def tell(self, key: jax.Array, state: Any, evaluated: Population) -> Any:
        return self._learn(super().tell(key, state, evaluated), evaluated)

    def inject(self, key: jax.Array, state: Any, evaluated: Population) -> Any:
        return self._learn(super().inject(key, state, evaluated), evaluated)
