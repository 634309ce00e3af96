"""The interface of every algorithm."""

import abc
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.variables.moves import as_designs
from jaxmoea.variables.space import Space


class Algorithm(abc.ABC):
    """A search method as pure functions of a state. Subclass it under `@jm.frozen`, with a field `pop_size: int`.

    An algorithm works in the unit cube, on minimised objectives, and never calls the objective. Its state is any
    pytree of arrays whose shapes and dtypes stay fixed.
    """

    pop_size: int

    @abc.abstractmethod
    def init(self, key: jax.Array, population: Population, space: Space) -> Any:
        """Return the state, from `pop_size` evaluated rows. Some may have failed; none is padding."""

    @abc.abstractmethod
    def ask(
        self, key: jax.Array, state: Any, progress: jax.Array, n_candidates: int = 1
    ) -> tuple[jax.Array, jax.Array, Any]:
        """Return candidates `(slots, n_candidates, n_var)`, a mask over the slots, and the state.

        One candidate of each unmasked slot is evaluated. `progress` is the share of the budget that is spent.
        """

    @abc.abstractmethod
    def tell(self, key: jax.Array, state: Any, evaluated: Population) -> Any:
        """Take in the answer to the last `ask`, one row per slot. Any row may be padding."""

    def inject(self, key: jax.Array, state: Any, evaluated: Population) -> Any:
        """Take in any number of rows that this algorithm did not propose. By default this is `tell`."""
        return self.tell(key, state, evaluated)

    @abc.abstractmethod
    def population(self, state: Any) -> Population:
        """Return the current members."""


class Wrapper(Algorithm):
    """An algorithm made from another. It gets candidates through `propose`, so they are snapped only once."""

    host: Algorithm
    proposes_designs: ClassVar[bool] = True

    @property
    def pop_size(self) -> int:  # type: ignore[override]
        """The host's population size."""
        return self.host.pop_size

    def population(self, state: Any) -> Population:
        """Return the host's members."""
        return self.host.population(state.host)


def own_first_size(algorithm: Algorithm, space: Space) -> int | None:
    """Return the size of the first batch, if the algorithm sets one with the optional method `first_size`.

    Such a batch is a Latin hypercube, and is cut to the budget. So `init` may get any number of rows, and padding.
    """
    if isinstance(algorithm, Wrapper):
        return own_first_size(algorithm.host, space)
    return algorithm.first_size(space) if hasattr(algorithm, "first_size") else None


def is_exhausted(algorithm: Algorithm, state: Any) -> jax.Array | None:
    """Return whether no new design is left, if the algorithm can tell by the optional method `exhausted`."""
    if isinstance(algorithm, Wrapper) and hasattr(state, "host"):
        return is_exhausted(algorithm.host, state.host)
    return algorithm.exhausted(state) if hasattr(algorithm, "exhausted") else None


def keeps_copies(algorithm: Algorithm) -> bool:
    """Return whether several members may hold one point by design. It is an optional class attribute."""
    return keeps_copies(algorithm.host) if isinstance(algorithm, Wrapper) else getattr(algorithm, "keeps_copies", False)


def with_pending(algorithm: Algorithm, state: Any, rows: Population | None) -> Any:
    """Return a state whose next `ask` knows of designs under way, if the algorithm has the optional method `beside`.

    The rows have only `u`, `x` and `mask`, with the real ones first. None takes them away again.
    """
    if isinstance(algorithm, Wrapper) and hasattr(state, "host") and hasattr(state, "_replace"):
        return state._replace(host=with_pending(algorithm.host, state.host, rows))
    return algorithm.beside(state, rows) if hasattr(algorithm, "beside") else state


def slope_user(algorithm: Algorithm) -> tuple[Any, int] | None:
    """Return the algorithm that asks for Jacobians, by the method `ask_slopes`, and how many wrappers it lies in."""
    if hasattr(algorithm, "ask_slopes"):
        return algorithm, 0
    found = slope_user(algorithm.host) if isinstance(algorithm, Wrapper) else None
    return None if found is None else (found[0], found[1] + 1)


def inner_state(state: Any, depth: int) -> Any:
    """Return the state of the algorithm that lies in so many wrappers."""
    return inner_state(state.host, depth - 1) if depth else state


def with_inner_state(state: Any, depth: int, inner: Any) -> Any:
    """Return `state` with its `inner_state` replaced."""
    return state._replace(host=with_inner_state(state.host, depth - 1, inner)) if depth else inner


def check_algorithm(algorithm: Any) -> None:
    """Refuse anything that a run cannot drive."""
    if isinstance(algorithm, type):
        raise TypeError(f"algorithm must be an object, not a class: write {algorithm.__name__}().")
    needed = ("init", "ask", "tell", "inject", "population", "pop_size")
    if missing := [name for name in needed if not hasattr(algorithm, name)]:
        raise TypeError(f"algorithm must be one such as jm.NSGA2(), but {algorithm!r} has no {', '.join(missing)}.")
    if jax.tree_util.all_leaves([algorithm]):
        raise TypeError(f"algorithm must be a pytree: put @jm.frozen above class {type(algorithm).__name__}.")


def need_two_objectives(algorithm: Algorithm, space: Space) -> None:
    """Refuse a problem with one objective."""
    if space.n_obj < 2:
        raise ValueError(
            f"{type(algorithm).__name__} needs at least two objectives, but the problem has one. "
            "Use jm.NSGA2 or jm.GDE3, which also take one."
        )


def propose(
    algorithm: Algorithm, key: jax.Array, state: Any, progress: jax.Array, space: Space, n_candidates: int = 1
) -> tuple[jax.Array, jax.Array, Any]:
    """Ask for candidates, and make them designs of `space`, with the moves that discrete variables need.

    An algorithm whose class sets `proposes_designs` has seen to that itself.
    """
    finished = getattr(algorithm, "proposes_designs", False)
    mutates = any(space.integer) and not finished
    key_ask, key_mutation = random.split(key) if mutates else (key, key)
    candidates, mask, state = algorithm.ask(key_ask, state, progress, n_candidates)
    if candidates.shape[1:] != (n_candidates, space.n_var) or mask.shape != candidates.shape[:1] or not len(mask):
        raise ValueError(
            f"{type(algorithm).__name__}.ask must return candidates of shape (slots, {n_candidates}, {space.n_var}) "
            f"and a mask of shape (slots,), but their shapes are {candidates.shape} and {mask.shape}."
        )
    if finished:
        return candidates, mask, state
    if not mutates:
        return space.snap(candidates), mask, state
    members = algorithm.population(state)
    designs = as_designs(key_mutation, candidates.reshape(-1, space.n_var), members.u, members.mask, space)
    return designs.reshape(candidates.shape), mask, state


def count_slots(algorithm: Algorithm, state: Any, space: Space, n_candidates: int = 1) -> int:
    """Return how many slots one `ask` has. Nothing is computed."""

    def mask(algorithm: Algorithm, state: Any, space: Space) -> jax.Array:
        return propose(algorithm, jax.random.key(0), state, jnp.zeros(()), space, n_candidates)[1]

    return jax.eval_shape(mask, algorithm, state, space).shape[0]
