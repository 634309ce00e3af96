"""The latest rounds of mirrored pairs: how they were drawn, and what has come of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.algorithms.strategy import surface
from jaxmoea.base.checks import float_dtype
from jaxmoea.base.keys import wrap
from jaxmoea.core.population import Population
from jaxmoea.kernels import random
from jaxmoea.kernels.hashing import fingerprints
from jaxmoea.kernels.ordering import indices
from jaxmoea.pareto.distances import without_penalties

_N_ROUNDS = 4  # Rows that come later than so many rounds teach nothing.
_N_HASHED = 64  # Variables. So many tell a round's designs apart.
_BYTE_DEVIATION = ((256**2 - 1) / 12) ** 0.5


class Rounds(NamedTuple):
    """By round, the latest first, and by slot. Slots 2 i and 2 i + 1 are a pair."""

    words: jax.Array  # The key of the noise, which is made again and not kept.
    prints: jax.Array  # Of the slots that were not answered in time, and else 0.
    values: jax.Array
    is_valid: jax.Array
    is_fresh: jax.Array  # Answered, and not yet learnt from.


class Pairs(NamedTuple):
    """One round. The values are 0 where a pair is not `whole`."""

    words: jax.Array
    middle: jax.Array  # `(pairs, outputs)`.
    difference: jax.Array  # Half of the first's values less the second's.
    whole: jax.Array
    failure: jax.Array  # 1 if only the first has failed, and -1 if only the second.


def draw(words: jax.Array, n_obj: int, n_pairs: int, n_var: int) -> tuple[jax.Array, jax.Array]:
    """Return a round's trade-offs `(2 n_pairs + 1, n_obj)`, and its noise `(n_pairs, n_var)`, of deviation 1.

    Random bytes serve as well as normal numbers, which would take most of a CPU's time.
    """
    key_shift, key_noise = random.split(wrap(words))
    shares = surface.trade_offs(random.uniform(key_shift, (n_obj - 1,)), 2 * n_pairs + 1)
    raw = lax.bitcast_convert_type(random.bits(key_noise, (n_pairs, -(-n_var // 4))), jnp.int8).reshape(n_pairs, -1)
    return shares, (raw[:, :n_var].astype(float_dtype()) + 0.5) * (1 / _BYTE_DEVIATION)


def outputs(rows: Population) -> jax.Array:
    """Return the objectives, and then the constraints. An equality counts as two."""
    return jnp.concatenate([rows.f, rows.g, rows.h, -rows.h], axis=1)


def no_rounds(like: Population, n_slots: int) -> Rounds:
    """Return room for rounds of so many slots."""
    none = jnp.zeros((_N_ROUNDS, n_slots), bool)
    values = jnp.zeros((*none.shape, outputs(like).shape[1]), like.f.dtype)
    return Rounds(jnp.zeros((_N_ROUNDS, 2), jnp.uint32), none.astype(jnp.uint32), values, none, none)


def _prints(rows: Population) -> jax.Array:
    return fingerprints(rows.u[:, :: -(-rows.u.shape[1] // _N_HASHED)]) | 1


def with_round(rounds: Rounds, words: jax.Array, rows: Population) -> Rounds:
    """Return the rounds after a new one, with a row for each slot."""
    new = Rounds(words, jnp.where(rows.mask, 0, _prints(rows)), outputs(rows), without_penalties(rows).mask, rows.mask)
    return jax.tree.map(lambda first, old: jnp.concatenate([first[None], old[:-1]]), new, rounds)


def with_late(rounds: Rounds, rows: Population) -> Rounds:
    """Return the rounds with those of the rows that they were waiting for."""
    same = (rounds.prints[:, :, None] == _prints(rows)[None, None]) & rows.mask[None, None]
    row, found = jnp.argmax(same, axis=2), same.any(axis=2)
    values = jnp.where(found[:, :, None], outputs(rows)[row], rounds.values)
    is_valid = jnp.where(found, without_penalties(rows).mask[row], rounds.is_valid)
    return Rounds(rounds.words, jnp.where(found, 0, rounds.prints), values, is_valid, rounds.is_fresh | found)


def fullest(rounds: Rounds) -> tuple[Pairs, Rounds]:
    """Return the fresh pairs of the round that has the most, and the rounds with those used up."""
    n_slots = rounds.is_fresh.shape[1]
    first, second = slice(0, n_slots - 1, 2), slice(1, n_slots, 2)
    is_ready = rounds.is_fresh[:, first] & rounds.is_fresh[:, second]
    best = jnp.argmax(jnp.sum(is_ready, axis=1))
    values, is_valid, ready = rounds.values[best] / 2, rounds.is_valid[best], is_ready[best]
    whole = ready & is_valid[first] & is_valid[second]
    middle, difference = (jnp.where(whole[:, None], values[first] + sign * values[second], 0) for sign in (1, -1))
    failure = ready * (is_valid[second].astype(values.dtype) - is_valid[first])
    used = (indices(_N_ROUNDS) == best)[:, None] & jnp.repeat(ready, 2, total_repeat_length=n_slots)[None]
    pairs = Pairs(rounds.words[best], middle, difference, whole, failure)
    return pairs, rounds._replace(is_fresh=rounds.is_fresh & ~used)
