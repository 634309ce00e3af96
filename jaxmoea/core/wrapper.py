"""An algorithm made from another."""

from typing import Any

import jax

from jaxmoea.base.pytree import frozen
from jaxmoea.core.algorithm import Algorithm, check_algorithm, propose
from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.population import Estimates, Population
from jaxmoea.variables.space import Space


@frozen
class Wrapper(Algorithm):
    """An algorithm made from another. Subclass it under `@jm.frozen`. Each method that you do not define is the host's.

    Its state is the host's, unless you define `init`. That must return a named tuple with the host's state in a field
    `host`, beside your own. `super().ask(...)` and the like then work on that field. Only `uses_sources` stays
    False, since a wrapper may put other designs into the host's slots.

    Args:
        host: Any algorithm or wrapper.
    """

    host: Algorithm

    def __post_init__(self) -> None:
        check_algorithm(self.host)

    @property
    def pop_size(self) -> int:  # type: ignore[override]
        return self.host.pop_size

    def ask_designs(
        self, key: jax.Array, state: Any, progress: jax.Array, space: Space, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, Any]:
        """Return what the host's `ask` does, but as the very designs that would be evaluated.

        A wrapper that hands them on as they are should say so in `makes_discrete_moves`.
        """
        u, mask, inner = propose(self.host, key, self._inner(state), progress, space, n_candidates)
        return u, mask, self._outer(state, inner)

    def _inner(self, state: Any) -> Any:
        if type(self).init is Wrapper.init:
            return state
        if "host" not in getattr(state, "_fields", ()):
            raise TypeError(
                f"{type(self).__name__}.init must return a named tuple with the host's state in a field `host`."
            )
        return state.host

    def _outer(self, state: Any, inner: Any) -> Any:
        return inner if type(self).init is Wrapper.init else state._replace(host=inner)

    def init(self, key: jax.Array, population: Population, space: Space) -> Any:
        return self.host.init(key, population, space)

    def ask(self, key: jax.Array, state: Any, progress: jax.Array, n_candidates: int = 1) -> tuple[Any, Any, Any]:
        u, mask, inner = self.host.ask(key, self._inner(state), progress, n_candidates)
        return u, mask, self._outer(state, inner)

    def tell(self, key: jax.Array, state: Any, evaluated: Population) -> Any:
        return self._outer(state, self.host.tell(key, self._inner(state), evaluated))

    def inject(self, key: jax.Array, state: Any, evaluated: Population) -> Any:
        return self._outer(state, self.host.inject(key, self._inner(state), evaluated))

    def population(self, state: Any) -> Population:
        return self.host.population(self._inner(state))

    def first_batch_size(self, space: Space) -> int:
        return self.host.first_batch_size(space)

    def draw_first_batch(self, key: jax.Array, shape: tuple[int, int]) -> jax.Array:
        return self.host.draw_first_batch(key, shape)

    def accepts_padding(self) -> bool:
        return self.host.accepts_padding()

    def allows_copies(self) -> bool:
        return self.host.allows_copies()

    def makes_discrete_moves(self) -> bool:
        return self.host.makes_discrete_moves()

    def is_exhausted(self, state: Any) -> Any:
        return self.host.is_exhausted(self._inner(state))

    def with_pending(self, state: Any, rows: Population | None) -> Any:
        return self._outer(state, self.host.with_pending(self._inner(state), rows))

    def merits(self, key: jax.Array, state: Any, progress: jax.Array, u: jax.Array) -> jax.Array:
        return self.host.merits(key, self._inner(state), progress, u)

    def tell_outside(self, state: Any, rows: Population) -> Any:
        return self._outer(state, self.host.tell_outside(self._inner(state), rows))

    def uses_sources(self) -> bool:
        return False

    def sources_asked(self, state: Any) -> Any:
        return self.host.sources_asked(self._inner(state))

    def tell_sources(self, state: Any, rows: Population, source: jax.Array) -> Any:
        return self._outer(state, self.host.tell_sources(self._inner(state), rows, source))

    def resamples(self) -> bool:
        return self.host.resamples()

    def estimates(self, key: jax.Array, state: Any) -> Estimates | None:
        return self.host.estimates(key, self._inner(state))

    def needs_jacobians(self) -> bool:
        return self.host.needs_jacobians()

    def wants_jacobians(self, state: Any) -> Any:
        return self.host.wants_jacobians(self._inner(state))

    def ask_jacobians(self, key: jax.Array, state: Any, n_left: jax.Array) -> tuple[Any, Any, Any]:
        u, mask, inner = self.host.ask_jacobians(key, self._inner(state), n_left)
        return u, mask, self._outer(state, inner)

    def tell_jacobians(self, state: Any, rows: Population, jacobians: Jacobians) -> Any:
        return self._outer(state, self.host.tell_jacobians(self._inner(state), rows, jacobians))
