"""What a crossover, a mutation and a survival rule are, so that any function can be one."""

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from jaxmoea.base.pytree import frozen
from jaxmoea.core.population import Population
from jaxmoea.kernels.ordering import indices, order
from jaxmoea.operators.variation import DE, PM, SBX

_EXAMPLES = {
    "mutation": "one such as jm.operators.PM(), a function (key, u), or None",
    "crossover": "one such as jm.operators.SBX(), or a function (key, parents, n_children)",
    "survival": "a function (key, rows, n), or None",
}
_OTHER_KINDS = {"mutation": (SBX, DE), "crossover": (PM,), "survival": (SBX, DE, PM)}


class Crossover(Protocol):
    """Any callable like `SBX`. Unless it has attributes `n_parents` and `n_children`, a mating has two of each."""

    def __call__(self, key: jax.Array, parents: jax.Array, n_children: int, /) -> jax.Array:
        """Return at least the first `n_children` children `(n_children, k, n)` of k matings `(n_parents, k, n)`."""


class Mutation(Protocol):
    """Any callable like `PM`. What it moves out of the unit cube is clipped."""

    def __call__(self, key: jax.Array, u: jax.Array, /) -> jax.Array:
        """Return a mutated copy of points `(..., n)` of the unit cube."""


class Survival(Protocol):
    """Any callable that chooses the next members."""

    def __call__(self, key: jax.Array, rows: Population, n: int, /) -> jax.Array:
        """Return the indices of `n` of the rows, the best first."""


@frozen
class Function:
    """An operator that is no pytree, as a part of the compiled program."""

    fn: Callable[..., Any] = dataclasses.field(metadata={"static": True})

    def __post_init__(self) -> None:
        if isinstance(self.fn, str):
            raise ValueError(f"The file holds only the name of the operator {self.fn}. Pass the algorithm again.")

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args)


def family_size(crossover: Any) -> tuple[int, int]:
    """Return the numbers of parents and of children of one mating."""
    own = crossover.fn if isinstance(crossover, Function) else crossover
    return getattr(own, "n_parents", 2), getattr(own, "n_children", 2)


def adopt_operators(algorithm: Any, *names: str) -> None:
    """Check these operators of an algorithm, and wrap those that JAX could not pass through."""
    for name in names:
        if (operator := getattr(algorithm, name)) is None and name != "crossover":
            continue
        if isinstance(operator, (type, *_OTHER_KINDS[name])) or not callable(operator):
            raise TypeError(f"{name} must be {_EXAMPLES[name]}, but got {operator!r}.")
        if jax.tree_util.all_leaves([operator]):
            object.__setattr__(algorithm, name, Function(operator))


def mutated(mutation: Mutation | None, key: jax.Array, u: jax.Array) -> jax.Array:
    """Return the points after a mutation, if there is one."""
    new = u if mutation is None else mutation(key, u)
    if (shape := getattr(new, "shape", None)) != u.shape:
        raise ValueError(f"mutation must return an array of the shape that it gets, {u.shape}, but gave {shape}.")
    return new.astype(u.dtype)


def survivors(survival: Survival, key: jax.Array, rows: Population, n: int) -> Population:
    """Return the `n` rows that a rule chooses. The first others stand in for padding and for repeated indices."""
    chosen = jnp.asarray(survival(key, rows, n))
    if chosen.shape != (n,) or chosen.dtype.kind not in "iu":
        raise ValueError(f"survival must return n = {n} indices, but gave {chosen.dtype} of shape {chosen.shape}.")
    places = jnp.full(rows.size, n, jnp.int32).at[chosen].min(indices(n), mode="drop")
    return rows.take(order(~rows.mask * 1, places)[:n])
