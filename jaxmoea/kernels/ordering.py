"""Sorting and picking. On a CPU, methods of our own beat XLA's general ones on population-sized arrays."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.kernels.fold import fold
from jaxmoea.kernels.platforms import by_platform

_COUNT_UP_TO = 640


def indices(size: int) -> jax.Array:
    """Return 0, 1, ... as int32, whatever the working precision."""
    return jnp.arange(size, dtype=jnp.int32)


def pick(values: jax.Array, rows: jax.Array) -> jax.Array:
    """Return `values[rows]` for rows that are not negative, without the work of wrapping negative ones."""
    return jnp.take(values, rows, axis=0, mode="clip")


def invert(permutation: jax.Array) -> jax.Array:
    """Return the inverse of a permutation."""
    inverse, numbers = jnp.zeros_like(permutation).at[permutation], indices(len(permutation))
    return inverse.set(numbers, unique_indices=True, mode="promise_in_bounds", wrap_negative_indices=False)


def _as_integers(key: jax.Array) -> jax.Array:
    """Return signed integers in the same order as `key`."""
    if not jnp.issubdtype(key.dtype, jnp.floating):
        return key.astype(jnp.int32)
    raw = lax.bitcast_convert_type(key, jnp.dtype(f"int{8 * key.dtype.itemsize}"))
    return jnp.where(key == 0, 0, jnp.where(raw < 0, raw ^ jnp.iinfo(raw.dtype).max, raw))


def order(*keys: jax.Array) -> jax.Array:
    """Return the indices that sort by the first key, then the second, and at last by index.

    Float keys may not hold NaN. Integer keys must lie between 0 and four times the number of rows.
    """
    on_cpu = order_by_counting if len(keys[0]) <= _COUNT_UP_TO else order_by_digits
    return by_platform(*lax.stop_gradient(keys), cpu=on_cpu, parallel=order_by_sorting)


def places(*keys: jax.Array) -> jax.Array:
    """Return where each row comes in the `order` of these keys."""
    if len(keys[0]) > _COUNT_UP_TO:
        return invert(order(*keys))
    keys = lax.stop_gradient(keys)
    return by_platform(*keys, cpu=_places_by_counting, parallel=lambda *keys: invert(order_by_sorting(*keys)))


def shuffled(words: jax.Array) -> jax.Array:
    """Return a random permutation, from a random word for each row."""
    if len(words) > _COUNT_UP_TO:
        return order(words.astype(jnp.float32))
    distinct = (words >> 11 << 10).astype(jnp.int32) | indices(len(words))
    return by_platform(distinct, cpu=_n_below, parallel=order_by_sorting)


def order_by_sorting(*keys: jax.Array) -> jax.Array:
    """Leave it to XLA. On a GPU, a few thousand rows take one kernel, which compiles sooner for integers."""
    return lax.sort((*map(_as_integers, keys), indices(len(keys[0]))), num_keys=len(keys) + 1, is_stable=False)[-1]


def order_by_counting(*keys: jax.Array) -> jax.Array:
    """Count each row's predecessors. It is O(N^2), but free of branches."""
    return invert(_places_by_counting(*keys))


def _n_below(values: jax.Array) -> jax.Array:
    """Return how many of the values are less than each."""
    last = jnp.inf if values.dtype.kind == "f" else jnp.iinfo(values.dtype).max
    padded = jnp.pad(values, (0, -len(values) % 8), constant_values=last)  # To fill whole vectors.
    return fold("sum", lambda value: value < padded, jnp.zeros(len(padded), jnp.int32), padded)[: len(values)]


def _places_by_counting(*keys: jax.Array) -> jax.Array:
    """Pack the keys above the index into one integer, a float as its rank. One comparison a pair then decides."""
    size = len(keys[0])
    packed, bound = indices(size), size
    for key in keys[::-1]:
        digit, base = (_n_below(key), size) if key.dtype.kind == "f" else (key.astype(jnp.int32), 4 * size + 1)
        if bound * base >= 2**31:
            packed, bound = _n_below(packed), size
        packed, bound = digit * bound + packed, bound * base
    return _n_below(packed)


def order_by_digits(*keys: jax.Array) -> jax.Array:
    """Radix sort, because XLA sorts one array of unsigned integers several times as fast as anything else.

    Each pass sorts words that hold some bits of the keys above the row's place after the pass before.
    """
    size = len(keys[0])
    place_bits = max(size - 1, 1).bit_length()
    digits: list[jax.Array] = []
    used = 32
    for key in keys[::-1]:
        value, width, done = _as_integers(key), (4 * size).bit_length(), 0
        if jnp.issubdtype(key.dtype, jnp.floating):
            value, width = value ^ jnp.iinfo(value.dtype).min, 8 * key.dtype.itemsize
        value = lax.bitcast_convert_type(value, jnp.dtype(f"uint{8 * value.dtype.itemsize}"))
        while done < width:
            if used == 32:
                digits.append(jnp.zeros(size, jnp.uint32))
                used = place_bits
            digits[-1] |= (value >> done).astype(jnp.uint32) << used
            done, used = done + min(width - done, 32 - used), min(used + width - done, 32)
    rows = indices(size)
    for digit in digits:
        words = lax.sort(pick(digit, rows) | jnp.arange(size, dtype=jnp.uint32), is_stable=False)
        rows = pick(rows, (words & (2**place_bits - 1)).astype(jnp.int32))
    return rows


def first(flags: jax.Array) -> jax.Array:
    """Return the index of the first True along the last axis, or the length of that axis if there is none."""
    size = flags.shape[-1]
    return jnp.min(jnp.where(flags, jnp.broadcast_to(indices(size), flags.shape), size), axis=-1)


def argmin(values: jax.Array, keep: jax.Array) -> jax.Array:
    """Return the index of the least kept value along the last axis, or the length of that axis if none is kept."""
    masked = jnp.where(keep, values, jnp.inf)

    def in_two_passes() -> jax.Array:
        return first(keep & (values == jnp.min(masked, axis=-1, keepdims=True)))

    def lesser_pair(a: Any, b: Any) -> tuple[jax.Array, jax.Array]:
        wins = (a[0] < b[0]) | ((a[0] == b[0]) & (a[1] < b[1]))
        return lax.select(wins, a[0], b[0]), lax.select(wins, a[1], b[1])

    def in_one_pass() -> jax.Array:
        size, axis = masked.shape[-1], masked.ndim - 1
        place = jnp.where(keep, lax.broadcasted_iota(jnp.int32, masked.shape, axis), size)
        none = np.asarray(np.inf, masked.dtype), np.int32(size)
        return lax.reduce((lax.stop_gradient(masked), place), none, lesser_pair, (axis,))[1]

    return by_platform(cpu=in_two_passes, parallel=in_one_pass)


def smallest(values: jax.Array, k: int) -> jax.Array:
    """Return the indices of the `k` least values along the last axis, least first."""
    if k > 8:
        return lax.top_k(-values, k)[1]
    index, keep, picks = jnp.broadcast_to(indices(values.shape[-1]), values.shape), jnp.ones(values.shape, bool), []
    for _ in range(k):
        picks.append(argmin(values, keep))
        keep &= index != picks[-1][..., None]
    return jnp.stack(picks, axis=-1)


def kept_first(keep: jax.Array) -> jax.Array:
    """Return the indices of the kept rows, followed by those of the others."""
    before = jnp.cumsum(keep, dtype=jnp.int32)
    return invert(jnp.where(keep, before - 1, before[-1] + indices(len(keep)) - before))


def sorted_rows(f: jax.Array, keep: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the lexicographic order of the kept rows, others last, and which places start a run of equal rows."""
    f = jnp.where(keep[:, None], f, jnp.inf)
    by_value = order(*f.T)
    f = f[by_value]
    return by_value, jnp.concatenate([jnp.ones(1, bool), (f[1:] != f[:-1]).any(axis=1)])


def is_first_copy(f: jax.Array, keep: jax.Array) -> jax.Array:
    """Return which kept rows equal no earlier kept row."""
    if len(f) <= _COUNT_UP_TO:
        index, columns = indices(len(f)), list(jnp.where(keep[:, None], lax.stop_gradient(f), jnp.nan).T)

        def is_before(row: tuple[jax.Array, list[jax.Array]]) -> jax.Array:
            same = (own == others for own, others in zip(row[1], columns, strict=True))
            return functools.reduce(jnp.logical_and, same, row[0] < index)

        unroll = 4 if len(f) % 4 == 0 else None  # With eight, 640 rows take half as long again.
        return keep & (fold("sum", is_before, jnp.zeros_like(index), (index, columns), unroll) == 0)
    by_value, starts = sorted_rows(f, keep)
    return keep & starts[invert(by_value)]
