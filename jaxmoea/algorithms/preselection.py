"""The frame of wrappers that have their host make several candidates for each offspring, and evaluate only one."""

import abc
from typing import Any

import jax
import jax.numpy as jnp

from jaxmoea.base import checks
from jaxmoea.core.algorithm import Algorithm, Wrapper, check_algorithm, propose
from jaxmoea.core.population import Population
from jaxmoea.kernels import random


class Preselection(Wrapper):
    """A subclass says how to learn and how to pick. Its state is a named tuple with the fields `host` and `space`."""

    host: Algorithm
    n_candidates: int

    def __post_init__(self) -> None:
        check_algorithm(self.host)
        checks.count("n_candidates", self.n_candidates)

    @abc.abstractmethod
    def _learn(self, state: Any, evaluated: Population) -> Any:
        """Return the state after rows that the host has already taken in."""

    @abc.abstractmethod
    def _pick(self, key: jax.Array, state: Any, u: jax.Array) -> jax.Array:
        """Return which candidate to evaluate, of each group in `u`, `(slots, groups, n_candidates, n_var)`."""

    def ask(
        self, key: jax.Array, state: Any, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, Any]:
        key_host, key_pick = random.split(key)
        u, mask, host = propose(
            self.host, key_host, state.host, progress, state.space, n_candidates * self.n_candidates
        )
        u = u.reshape(len(u), n_candidates, self.n_candidates, -1)
        pick = self._pick(key_pick, state, u)
        return jnp.take_along_axis(u, pick[..., None, None], axis=2)[:, :, 0], mask, state._replace(host=host)

    def tell(self, key: jax.Array, state: Any, evaluated: Population) -> Any:
        return self._learn(state._replace(host=self.host.tell(key, state.host, evaluated)), evaluated)

    def inject(self, key: jax.Array, state: Any, evaluated: Population) -> Any:
        return self._learn(state._replace(host=self.host.inject(key, state.host, evaluated)), evaluated)
