"""An algorithm made from another."""

from typing import Any

import jax

from jaxmoea.base.pytree import frozen, replace
from jaxmoea.core.algorithm import Algorithm, check_algorithm, method, propose
from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.population import Estimates, Population
from jaxmoea.variables.space import Space


@frozen
class Wrapper(Algorithm):
    """An algorithm made from another. Subclass it under `@jm.frozen`. Each method that you do not define is the host's.

    Its state is the host's, unless you define `init`. That must return a named tuple with the host's state in a field
    `host`, beside your own. `super().ask(...)` and the like then work on that field.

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

    def _holds_host(self, state: Any) -> bool:
        return type(self).init is not Wrapper.init and hasattr(state, "host")

    def _inner(self, state: Any) -> Any:
        return state.host if self._holds_host(state) else state

    def _outer(self, state: Any, inner: Any) -> Any:
        if not self._holds_host(state):
            return inner
        return state._replace(host=inner) if hasattr(state, "_replace") else replace(state, host=inner)

    def _hides_host(self, state: Any) -> bool:
        return type(self).init is not Wrapper.init and not hasattr(state, "host")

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
        return method(self.host, "first_batch_size")(space)

    def draw_first_batch(self, key: jax.Array, shape: tuple[int, int]) -> jax.Array:
        return method(self.host, "draw_first_batch")(key, shape)

    def accepts_padding(self) -> bool:
        return method(self.host, "accepts_padding")()

    def allows_copies(self) -> bool:
        return method(self.host, "allows_copies")()

    def makes_discrete_moves(self) -> bool:
        return method(self.host, "makes_discrete_moves")()

    def is_exhausted(self, state: Any) -> Any:
        return not self._hides_host(state) and method(self.host, "is_exhausted")(self._inner(state))

    def _after(self, name: str, state: Any, rows: Population | None) -> Any:
        return (
            state if self._hides_host(state) else self._outer(state, method(self.host, name)(self._inner(state), rows))
        )

    def with_pending(self, state: Any, rows: Population | None) -> Any:
        return self._after("with_pending", state, rows)

    def merits(self, key: jax.Array, state: Any, progress: jax.Array, u: jax.Array) -> jax.Array:
        if self._hides_host(state):
            return super().merits(key, state, progress, u)
        return method(self.host, "merits")(key, self._inner(state), progress, u)

    def tell_outside(self, state: Any, rows: Population) -> Any:
        return self._after("tell_outside", state, rows)

    def resamples(self) -> bool:
        return method(self.host, "resamples")()

    def estimates(self, key: jax.Array, state: Any) -> Estimates | None:
        return None if self._hides_host(state) else method(self.host, "estimates")(key, self._inner(state))

    def needs_jacobians(self) -> bool:
        return method(self.host, "needs_jacobians")()

    def wants_jacobians(self, state: Any) -> Any:
        return method(self.host, "wants_jacobians")(self._inner(state))

    def ask_jacobians(self, key: jax.Array, state: Any, n_left: jax.Array) -> tuple[Any, Any, Any]:
        u, mask, inner = method(self.host, "ask_jacobians")(key, self._inner(state), n_left)
        return u, mask, self._outer(state, inner)

    def tell_jacobians(self, state: Any, rows: Population, jacobians: Jacobians) -> Any:
        return self._outer(state, method(self.host, "tell_jacobians")(self._inner(state), rows, jacobians))
