"""Pareto dominance, and fronts peeled from a table of it with one bit per pair."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.kernels.fold import fold
from jaxmoea.kernels.loops import repeat_while

WORD = 32
_BITS = np.uint32(1) << np.arange(WORD, dtype=np.uint32)


def weakly_dominates(a: Any, b: Any) -> jax.Array:
    """Return whether `a` is nowhere worse than `b`. Objectives run along the first axis; the rest broadcasts."""
    return functools.reduce(jnp.logical_and, (a[j] <= b[j] for j in range(len(a))))


def dominates(a: Any, b: Any) -> jax.Array:
    """Return whether `a` is nowhere worse than `b`, and somewhere better. Axes are as in `weakly_dominates`."""
    return weakly_dominates(a, b) & functools.reduce(jnp.logical_or, (a[j] < b[j] for j in range(len(a))))


def beats(f_a: Any, violation_a: jax.Array, f_b: Any, violation_b: jax.Array) -> jax.Array:
    """Return whether `a` dominates `b` under constraints: by objectives if both are feasible, else by violation."""
    return (violation_a < violation_b) | ((violation_a <= 0) & dominates(f_a, f_b))


def _in_words(values: jax.Array) -> jax.Array:
    return jnp.pad(values, (0, -len(values) % WORD)).reshape(-1, WORD)


def pack(flags: jax.Array) -> jax.Array:
    """Return bools as the bits of uint32 words."""
    return jnp.sum(jnp.where(_in_words(flags), _BITS[None], np.uint32(0)), axis=1, dtype=jnp.uint32)


def unpack(words: jax.Array, size: int) -> jax.Array:
    """Undo `pack` of `size` bools."""
    return ((words[:, None] & _BITS[None]) != 0).reshape(-1)[:size]


def dominance_table(f: jax.Array, distinct: bool = False) -> jax.Array:
    """Return `(words, k)`, whose column i packs the rows that dominate row i.

    With `distinct` it takes half the comparisons, and equal rows dominate each other.
    """
    relation = weakly_dominates if distinct else dominates
    columns = list(jnp.pad(f.T, ((0, 0), (0, -len(f) % 16))))  # To fill whole vectors.

    def one_bit(row: tuple[jax.Array, list[jax.Array]]) -> jax.Array:
        bit, values = row
        return jnp.where(relation([v[:, None] for v in values], [c[None] for c in columns]), bit, np.uint32(0))

    start = jnp.zeros((-(-len(f) // WORD), len(columns[0])), jnp.uint32)
    table = fold("sum", one_bit, start, (_BITS, [_in_words(column).T for column in columns]))[:, : len(f)]
    return table & ~_bit_of(jnp.arange(len(f)), len(table)) if distinct else table


def _bit_of(rows: jax.Array, n_words: int) -> jax.Array:
    """Return `(words, k)`, whose column i packs only `rows[i]`."""
    bits = np.uint32(1) << (rows % WORD).astype(jnp.uint32)
    return jnp.where(jnp.arange(n_words)[:, None] == rows[None] // WORD, bits[None], 0)


def update_table(table: jax.Array, f: jax.Array, row: jax.Array) -> jax.Array:
    """Return the table of `f` from the one that held before `f[row]` changed."""
    bit = _bit_of(row[None], len(table))
    table = jnp.where(dominates(f[row], f.T)[None], table | bit, table & ~bit)
    return jnp.where((jnp.arange(len(f)) == row)[None], pack(dominates(f.T, f[row]))[:, None], table)


def dominated_by(table: jax.Array, words: jax.Array) -> jax.Array:
    """Return which rows are dominated by any of the rows packed in `words`."""
    if len(table) > 2 * WORD:
        return (table & words[:, None]).any(axis=0)
    return functools.reduce(jnp.bitwise_or, (table[w] & words[w] for w in range(len(table)))) != 0


def peel(table: jax.Array, keep: jax.Array, enough: int) -> jax.Array:
    """Return each kept row's front, peeling until `enough` rows have one. All other rows get the number of rows."""
    size = len(keep)
    spare = jnp.maximum(jnp.sum(keep, dtype=jnp.int32) - enough, 0)

    def wanted(words: jax.Array) -> jax.Array:
        return jnp.sum(lax.population_count(words), dtype=jnp.int32) > spare

    def peel_one(carry: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
        level, words, depth = carry
        level = jnp.where(wanted(words) & keep & (level == size) & ~dominated_by(table, words), depth, level)
        return level, pack(keep & (level == size)), depth + 1

    start = jnp.full(size, size, jnp.int32), pack(keep), jnp.int32(0)
    return repeat_while(lambda carry: wanted(carry[1]), peel_one, start, 4, surely=True)[0]
