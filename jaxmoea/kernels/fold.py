"""Reductions over all pairs of rows, in the form that suits the device."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.kernels.elementary import greater, lesser
from jaxmoea.kernels.platforms import by_platform

T = TypeVar("T")

_UNROLL = 8
_CPU_BLOCK, _LARGE_BLOCK = 2**22, 2**27  # Numbers of work space.
_COMBINE: dict[str, Any] = {"sum": (jnp.add, jnp.sum), "min": (jnp.minimum, jnp.min), "max": (jnp.maximum, jnp.max)}


def scan_rows(step_fn: Callable[[Any, Any], Any], start: Any, rows: Any, unroll: int | None = None) -> Any:
    """Return the state after `step_fn(state, row)` for each row in turn, several rows to a kernel."""
    size = len(jax.tree.leaves(rows)[0])
    # A remainder is compiled a second time, so prefer a number that divides the rows.
    unroll = unroll or next((n for n in (_UNROLL, 10, 7, 9, 6, 5) if size % n == 0), _UNROLL)
    return lax.scan(lambda state, row: (step_fn(state, row), None), start, rows, unroll=unroll)[0]


def fold_looped(how: str, term_fn: Callable[[Any], T], start: T, rows: Any, unroll: int | None = None) -> T:
    """Fold row by row. XLA's CPU code for this is about four times as fast as for a reduction of the table."""
    combine: Any = {"sum": jnp.add, "min": lesser, "max": greater}[how]

    def step(totals: T, row: Any) -> T:
        return jax.tree.map(lambda total, term: combine(term, total).astype(total.dtype), totals, term_fn(row))

    return scan_rows(step, start, rows, unroll)


def fold_tabled(how: str, term_fn: Callable[[Any], T], start: T, rows: Any) -> T:
    """Fold in one reduction, which an accelerator fuses with the terms."""
    combine, reduce = _COMBINE[how]
    # Counted as integers, the flags of 32,768 rows take LLVM over eight minutes to compile. Floats are exact to 2^24.
    terms = jax.tree.map(lambda v: v.astype(jnp.float32) if v.dtype == bool else v, jax.vmap(term_fn)(rows))
    return jax.tree.map(lambda first, table: combine(first, reduce(table, axis=0)).astype(first.dtype), start, terms)


def fold(how: str, term_fn: Callable[[Any], T], start: T, rows: Any, unroll: int | None = None) -> T:
    """Return the "sum", "min" or "max" of `start` and of `term_fn(row)` over the leading axis of `rows`.

    `start` is an array, or a pytree of them that are folded side by side. A long `term_fn` compiles sooner with a
    small `unroll`. What a NaN term does to a "min" or "max" depends on the device.
    """
    args = how, term_fn, start, rows
    return by_platform(cpu=lambda: fold_looped(*args, unroll), parallel=lambda: fold_tabled(*args))


def reduce_together(*terms: tuple[str, jax.Array], axis: int = 0) -> tuple[jax.Array, ...]:
    """Return the "sum", "min" or "max" of each of several arrays of one shape, from one kernel.

    XLA makes three or four kernels of a single reduction, and each takes time to compile and to start.
    """
    hows, arrays = zip(*terms, strict=True)
    return _reduce_together(hows, axis % arrays[0].ndim, arrays)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _reduce_together(hows: tuple[str, ...], axis: int, arrays: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
    def neutral(how: str, array: jax.Array) -> Any:
        info: Any = jnp.iinfo(array.dtype) if array.dtype.kind in "iu" else None
        least, greatest = (info.min, info.max) if info else (-np.inf, np.inf)
        return np.asarray({"sum": 0, "min": greatest, "max": least}[how], array.dtype)

    def combine(totals: Any, values: Any) -> Any:
        return tuple(_COMBINE[how][0](a, b) for how, a, b in zip(hows, totals, values, strict=True))

    return tuple(lax.reduce(arrays, tuple(map(neutral, hows, arrays)), combine, (axis,)))


@_reduce_together.defjvp
def _reduce_apart(hows: tuple[str, ...], axis: int, primals: Any, tangents: Any) -> Any:
    def apart(arrays: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        return tuple(_COMBINE[how][1](array, axis).astype(array.dtype) for how, array in zip(hows, arrays, strict=True))

    return jax.jvp(apart, primals, tangents)


def sum_by(groups: jax.Array, values: jax.Array, size: int) -> jax.Array:
    """Return the sum of the `values` in each of the groups below `size`, with the same rounding in every call.

    A GPU would scatter them in whichever order its threads arrive.
    """
    zeros, own = jnp.zeros(size, values.dtype), jnp.arange(size)
    return by_platform(
        cpu=lambda: zeros.at[groups].add(values, mode="drop"),
        parallel=lambda: fold_tabled("sum", lambda row: jnp.where(row[0] == own, row[1], 0), zeros, (groups, values)),
    )


def pick_with_gradient(values: jax.Array, rows: jax.Array) -> jax.Array:
    """Return the `rows` of a matrix. They may repeat, and its gradient is still as repeatable as `sum_by`."""

    def term(row: tuple[jax.Array, jax.Array]) -> jax.Array:
        return jnp.where((rows == row[0])[:, None], row[1][None], 0)

    zeros = jnp.zeros((len(rows), values.shape[1]), values.dtype)
    return by_platform(
        cpu=lambda: jnp.take(values, rows, axis=0, mode="clip"),
        parallel=lambda: fold_tabled("sum", term, zeros, (jnp.arange(len(values)), values)),
    )


def _map_in_blocks(fn: Callable[[Any], Any], rows: Any, most: int) -> Any:
    size, most = len(jax.tree.leaves(rows)[0]), max(most, 1)
    if size <= most:
        return jax.vmap(fn)(rows)
    return lax.map(fn, rows, batch_size=next((n for n in range(most, most // 2, -1) if size % n == 0), most))


def map_in_large_blocks(fn: Callable[[Any], Any], rows: Any, width: int) -> Any:
    """Return `map_rows` in the form for a GPU."""
    return _map_in_blocks(fn, rows, _LARGE_BLOCK // max(width, 1))


def map_rows(fn: Callable[[Any], Any], rows: Any, width: int) -> Any:
    """Return `vmap(fn)(rows)`, in blocks if `width` numbers of work space for each row are too many in all."""
    on_cpu = functools.partial(_map_in_blocks, fn, rows, _CPU_BLOCK // max(width, 1))
    return by_platform(cpu=on_cpu, parallel=lambda: map_in_large_blocks(fn, rows, width))
