"""The interface of every algorithm."""

import abc
from typing import Any

import jax
import jax.numpy as jnp

from jaxmoea.core.jacobians import Jacobians
from jaxmoea.core.population import Estimates, Population
from jaxmoea.kernels import random
from jaxmoea.variables.moves import as_designs
from jaxmoea.variables.space import Space

LEAST_SHARED = 8
"""Slots. In a smaller batch, the luck of a shared seed cannot be told from that of the designs."""


class Algorithm(abc.ABC):
    """A search method as pure functions of a state. Subclass it under `@jm.frozen`, with a field `pop_size: int`.

    An algorithm works in the unit cube, on minimised objectives, and never calls the objective. Its state is any
    pytree of arrays whose shapes and dtypes stay fixed. It must define `init`, `ask`, `tell` and `population`. The
    other methods have a default.
    """

    pop_size: int

    @abc.abstractmethod
    def init(self, key: jax.Array, population: Population, space: Space) -> Any:
        """Return the state, from the first batch: at most `pop_size` evaluated rows, of which some may have failed."""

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

    def first_batch_size(self, space: Space) -> int:
        """Return how many designs are evaluated before `init`, start points included; `pop_size` by default."""
        return self.pop_size

    def draw_first_batch(self, key: jax.Array, shape: tuple[int, int]) -> jax.Array:
        """Return the numbers in [0, 1), `(designs, n_var)`, that the first designs are made of; by default uniform."""
        return random.uniform(key, shape)

    def accepts_padding(self) -> bool:
        """Return whether `init` takes padding. The first batch then loses its repeats, and any budget is enough."""
        return False

    def allows_copies(self) -> bool:
        """Return whether members may share a point. With discrete variables, a result then gets others in its place."""
        return False

    def makes_discrete_moves(self) -> bool:
        """Return whether `ask` changes discrete variables by itself. If not, its candidates get random moves."""
        return False

    def is_exhausted(self, state: Any) -> Any:
        """Return whether no new design is left, which ends the run. It may be a traced bool."""
        return False

    def with_pending(self, state: Any, rows: Population | None) -> Any:
        """Return a state whose next `ask` knows of the designs under way. None takes them away again after it.

        The rows have only `u`, `x` and `mask`, with the real ones first.
        """
        return state

    def merits(self, key: jax.Array, state: Any, progress: jax.Array, u: jax.Array) -> jax.Array:
        """Return how promising each design `(k, n_var)` is. The best stand in for those that `repair` makes repeats."""
        return jnp.zeros(len(u), u.dtype)

    def tell_outside(self, state: Any, rows: Population) -> Any:
        """Take in old rows that a model may learn from, though none may be a member.

        Their `u` lies outside the cube; or only some of their values are known, and their `violation` is NaN.
        """
        return state

    def uses_sources(self) -> bool:
        """Return whether the next two methods are in use. If not, it evaluates only the truth."""
        return False

    def sources_asked(self, state: Any) -> Any:
        """Return the source of each slot of the last `ask`: a place in `space.costs`, or -1 for the truth.

        The slots of cheap levels come back to `tell` as padding.
        """
        return None

    def tell_sources(self, state: Any, rows: Population, source: jax.Array) -> Any:
        """Take in rows of related studies and cheap levels, each with its source. They are as for `tell_outside`."""
        return state

    def resamples(self) -> bool:
        """Return whether it repeats members, and has `estimates`.

        A member that it asks for again is then evaluated at exactly the same design. If the problem is stochastic, the
        designs of a batch of 8 or more share a seed, but for further copies of one.
        """
        return False

    def estimates(self, key: jax.Array, state: Any) -> Estimates | None:
        """Return at least `pop_size` rows with estimates of their means. The result is the best of them."""
        return None

    def needs_jacobians(self) -> bool:
        """Return whether the next three methods are in use. The problem must then be one that JAX can differentiate."""
        return False

    def wants_jacobians(self, state: Any) -> Any:
        """Return whether the next batch comes from `ask_jacobians`, in place of `ask`. It may be a traced bool."""
        return False

    def ask_jacobians(self, key: jax.Array, state: Any, n_left: jax.Array) -> tuple[jax.Array, jax.Array, Any]:
        """Return points `(k, n_var)`, a mask over them, and the state. `n_left` is what remains of the budget."""
        u = self.population(state).u
        return u, jnp.zeros(len(u), bool), state

    def tell_jacobians(self, state: Any, rows: Population, jacobians: Jacobians) -> Any:
        """Take in their Jacobians `.f`, `.g` and `.h`, `(k, outputs, n_var)`. The rows then come to `inject` too."""
        return state


def check_algorithm(algorithm: Any) -> None:
    """Refuse anything that a run cannot drive."""
    if isinstance(algorithm, type):
        raise TypeError(f"algorithm must be an object, not a class: write {algorithm.__name__}().")
    if not isinstance(algorithm, Algorithm):
        raise TypeError(
            f"algorithm must be one such as jm.NSGA2(), or of a subclass of jm.Algorithm, but got {algorithm!r}."
        )
    if not hasattr(algorithm, "pop_size"):
        raise TypeError(f"algorithm has no pop_size: give class {type(algorithm).__name__} a field `pop_size: int`.")
    if jax.tree_util.all_leaves([algorithm]):
        raise TypeError(f"algorithm must be a pytree: put @jm.frozen above class {type(algorithm).__name__}.")


def shares_seeds(algorithm: Algorithm, n_slots: int) -> bool:
    """Return whether the designs of a batch are evaluated under one seed."""
    return n_slots >= LEAST_SHARED and algorithm.resamples()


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

    That is left to an algorithm that `makes_discrete_moves`.
    """
    mutates = any(space.integer) and not algorithm.makes_discrete_moves()
    key_ask, key_mutation = random.split(key) if mutates else (key, key)
    candidates, mask, state = algorithm.ask(key_ask, state, progress, n_candidates)
    if candidates.shape[1:] != (n_candidates, space.n_var) or mask.shape != candidates.shape[:1] or not len(mask):
        raise ValueError(
            f"{type(algorithm).__name__}.ask must return candidates of shape (slots, {n_candidates}, {space.n_var}) "
            f"and a mask of shape (slots,), but their shapes are {candidates.shape} and {mask.shape}."
        )
    if not mutates:
        return space.snap(candidates), mask, state
    members = algorithm.population(state)
    designs = as_designs(key_mutation, candidates.reshape(-1, space.n_var), members.u, members.mask, space)
    return designs.reshape(candidates.shape), mask, state
