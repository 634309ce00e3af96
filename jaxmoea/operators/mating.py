"""Choosing parents, and making candidates from them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxmoea.base import random
from jaxmoea.base.lanes import take_rows
from jaxmoea.operators.variation import DE, PM, SBX

Crossover = SBX | DE
PickFn = Callable[[jax.Array, tuple[int, ...]], jax.Array]
"""`(key, (n_parents, slots, n_candidates)) -> row numbers of that shape`."""


def check_operators(crossover: Any, mutation: Any) -> None:
    """Refuse a `crossover` or `mutation` argument that is no such operator."""
    if isinstance(crossover, type) or not (callable(crossover) and hasattr(crossover, "n_parents")):
        raise TypeError(
            f"crossover must be one such as jm.operators.SBX() or jm.operators.DE(), but got {crossover!r}."
        )
    if mutation is not None and (isinstance(mutation, type | SBX | DE) or not callable(mutation)):
        raise TypeError(f"mutation must be one such as jm.operators.PM(), or None, but got {mutation!r}.")


def tournament(key: jax.Array, shape: tuple[int, ...], n_members: jax.Array | int) -> jax.Array:
    """Return the winners of binary tournaments among the first `n_members` rows of a population sorted best first."""
    return jnp.minimum(*random.to_distinct(random.uniform(key, (2, *shape)), n_members))


def at_random(key: jax.Array, shape: tuple[int, ...], n_members: jax.Array | int) -> jax.Array:
    """Return row numbers below `n_members`, distinct along the first axis as far as there are members."""
    return random.to_distinct(random.uniform(key, shape), n_members)


def breed(
    key: jax.Array,
    u: jax.Array,
    pick_fn: PickFn,
    crossover: Crossover,
    mutation: PM | None,
    shape: tuple[int, int],
    *,
    siblings: bool = True,
) -> jax.Array:
    """Return `shape = (slots, n_candidates)` children of the rows of `u`.

    With `siblings`, all children of a mating are used, in different slots. Without, each slot has its own parents.
    """
    key_parents, key_crossover, key_mutation = random.split(key, 3)
    slots, n_candidates = shape
    per_mating = crossover.n_children if siblings else 1
    picks = pick_fn(key_parents, (crossover.n_parents, -(-slots // per_mating), n_candidates))
    children = crossover(key_crossover, take_rows(u, picks.reshape(crossover.n_parents, -1)), per_mating)
    children = children.reshape(-1, n_candidates, u.shape[1])[:slots]
    return children if mutation is None else mutation(key_mutation, children)
