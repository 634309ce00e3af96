"""Choosing parents, and making candidates from them."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.base.checks import standard_promotion
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import materialize, select, take_rows
from jaxmoea.kernels.ordering import indices, shuffled, smallest
from jaxmoea.operators.protocols import Crossover, Mutation, family_size, mutated
from jaxmoea.operators.variation import PM, mutate_one
from jaxmoea.pareto.dominance import WORD, pack

PickFn = Callable[[jax.Array, tuple[int, ...]], jax.Array]
"""`(key, (n_parents, slots, n_candidates)) -> row numbers of that shape`."""


@standard_promotion()
def tournament(key: jax.Array, shape: tuple[int, ...], n_members: jax.Array | int) -> jax.Array:
    """Return the winners of binary tournaments among the first `n_members` rows of a population sorted best first."""
    return jnp.minimum(*random.to_distinct(random.uniform(key, (2, *shape)), n_members))


def entrants(key: jax.Array, shape: tuple[int, ...], size: int) -> jax.Array:
    """Return the two rows `(2, *shape)` of each binary tournament. In a whole generation, all enter equally often."""
    count = 2 * math.prod(shape)
    if not size <= count <= 4 * size:
        return random.to_distinct(random.uniform(key, (2, *shape)), size)
    rounds = jax.vmap(shuffled)(random.bits(key, (-(-count // size), size)))
    return rounds.reshape(-1)[:count].reshape(*shape[::-1], 2).T


def at_random(key: jax.Array, shape: tuple[int, ...], n_members: jax.Array | int) -> jax.Array:
    """Return row numbers below `n_members`, distinct along the first axis as far as there are members."""
    return random.to_distinct(random.uniform(key, shape), n_members)


def some_of(key: jax.Array, flags: jax.Array, k: int) -> jax.Array:
    """Return `k` of the True places in each row of `flags`, at random. If there are too few, its length fills up."""
    n_rows, size = flags.shape
    if k > 4 or size > 8 * WORD:
        turn = jnp.where(flags, random.uniform(key, flags.shape), 2)
        chosen = smallest(turn, k)
        return jnp.where(jnp.take_along_axis(turn, chosen, axis=1, mode="clip") < 2, chosen, size)
    words = materialize(jax.vmap(pack), flags)
    total = sum(lax.population_count(word).astype(jnp.int32) for word in words.T)
    ranks = materialize(random.to_distinct, random.uniform(key, (k, n_rows)), total)
    chosen = materialize(jax.vmap(jax.vmap(_place_of_bit, (None, 0)), (0, 1)), words, ranks)
    return jnp.where(indices(k)[None] < jnp.asarray(total)[:, None], chosen, size)


def _place_of_bit(words: jax.Array, rank: jax.Array) -> jax.Array:
    """Return the place of the set bit that has `rank` set bits before it."""
    word, place = words[0], jnp.int32(0)
    for following in words[1:]:
        count = lax.population_count(word).astype(jnp.int32)
        word, place, rank = select(rank >= count, (following, place + WORD, rank - count), (word, place, rank))
    for half in (16, 8, 4, 2, 1):
        count = lax.population_count(word & (2**half - 1)).astype(jnp.int32)
        word, place, rank = select(rank >= count, (word >> half, place + half, rank - count), (word, place, rank))
    return place


def breed(
    key: jax.Array,
    u: jax.Array,
    pick_fn: PickFn,
    crossover: Crossover,
    mutation: Mutation | None,
    shape: tuple[int, int],
    *,
    siblings: bool = True,
    new: bool = False,
) -> jax.Array:
    """Return `shape = (slots, n_candidates)` children of the rows of `u`.

    With `siblings`, all children of a mating are used, in different slots. Without, each slot has its own parents.
    With `new`, `PM` changes at least one variable of a child that would equal its parent.
    """
    key_parents, key_crossover, key_mutation, key_clones = random.split(key, 4)
    slots, n_candidates = shape
    n_parents, n_children = family_size(crossover)
    per_mating = n_children if siblings else 1
    picks = pick_fn(key_parents, (n_parents, -(-slots // per_mating), n_candidates))
    parents = take_rows(u, picks.reshape(n_parents, -1))
    children = jnp.asarray(crossover(key_crossover, parents, per_mating), u.dtype)
    if children.shape[1:] != parents.shape[1:] or len(children) < per_mating:
        raise ValueError(f"crossover must return shape {(per_mating, *parents.shape[1:])}, but gave {children.shape}.")
    children = mutated(mutation, key_mutation, children.reshape(-1, n_candidates, u.shape[1])[:slots])
    if not (new and isinstance(mutation, PM)):
        return children
    is_clone = (children == parents[:per_mating].reshape(-1, n_candidates, u.shape[1])[:slots]).all(axis=2)
    return mutate_one(key_clones, children, is_clone, mutation)
