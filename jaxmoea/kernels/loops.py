"""Loops and branches that save a CPU work, in forms that spare a GPU its waits."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.kernels.fold import map_in_large_blocks
from jaxmoea.kernels.lanes import any_lane, select
from jaxmoea.kernels.ordering import indices, kept_first
from jaxmoea.kernels.platforms import by_platform

T = TypeVar("T")


def repeat_while(
    unfinished_fn: Callable[[T], jax.Array], step_fn: Callable[[T], T], state: T, stride: int, surely: bool = False
) -> T:
    """Return the state after as many steps as it needs. Further steps must do it no harm.

    A GPU takes `stride` steps between two tests. If steps are `surely` needed, it saves the first test too.
    """

    def loop(step_fn: Callable[[T], T], state: T) -> T:
        return lax.while_loop(lambda state: any_lane(unfinished_fn(state)), step_fn, state)

    def steps(state: T) -> T:
        return lax.scan(one_step, state, length=stride)[0]

    def one_step(state: T, _: None) -> tuple[T, None]:
        return step_fn(state), None

    return by_platform(
        cpu=lambda: loop(step_fn, state), parallel=lambda: loop(steps, steps(state) if surely else state)
    )


def step_lanes(
    running_fn: Callable[[T], jax.Array], step_fn: Callable[[T], T], state: T, pause_fn: Callable[[T], jax.Array]
) -> T:
    """Take steps while a lane is running, until a running one asks for a pause. Lanes that have ended stay as they are.

    Keeping them so costs a pass over the whole state, which a GPU joins to the step's own kernels. A CPU steps every
    lane until a running one ends, and only then puts back those that had ended before.
    """
    step_fn = jax.jit(step_fn, inline=True)  # Traced once for both forms.

    def goes_on(state: T) -> jax.Array:
        return running_fn(state) & ~any_lane(running_fn(state) & pause_fn(state))

    def stretch(before: T) -> T:
        running = running_fn(before)
        after = lax.while_loop(lambda now: ~any_lane(running & (~running_fn(now) | pause_fn(now))), step_fn, before)
        return select(running, after, before)

    return by_platform(
        cpu=lambda: lax.while_loop(lambda state: any_lane(goes_on(state)), stretch, state),
        parallel=lambda: lax.while_loop(goes_on, step_fn, state),
    )


def stride_for(n_rows: int) -> int:
    """Return the stride of a loop with a step for up to half of so many rows: it then has at most a few dozen waits."""
    return max(n_rows // 64, 16)


def in_batches(step_fn: Callable[[T, jax.Array, jax.Array], T], value: T, wanted: jax.Array, batch: int) -> T:
    """Return the value after `step_fn(value, row numbers, which of them are real)` has seen every wanted row.

    A CPU takes `batch` of them at a time, and a GPU all rows at once.
    """

    def looped() -> T:
        queue, count = jnp.pad(kept_first(wanted), (0, batch)), jnp.sum(wanted, dtype=jnp.int32)

        def step(carry: tuple[jax.Array, T]) -> tuple[jax.Array, T]:
            done, value = carry
            rows = lax.dynamic_slice_in_dim(queue, done, batch)
            return done + batch, step_fn(value, rows, done + indices(batch) < count)

        return lax.while_loop(lambda carry: any_lane(carry[0] < count), step, (jnp.int32(0), value))[1]

    return by_platform(cpu=looped, parallel=lambda: step_fn(value, indices(len(wanted)), wanted))


def map_large(fn: Callable[[Any], Any], rows: Any, width: int) -> Any:
    """Return `vmap(fn)(rows)`, where each takes `width` numbers of work space. One at a time stays in a CPU's cache."""
    return by_platform(cpu=lambda: lax.map(fn, rows), parallel=lambda: map_in_large_blocks(fn, rows, width))


def map_first(fn: Callable[[jax.Array], T], n_used: jax.Array, size: int, width: int) -> T:
    """Return `map_large` over the numbers below `size`, with ones from `n_used` on. All lanes share that number."""
    fn = jax.jit(fn, inline=True)

    def put(i: jax.Array, stacked: T) -> T:
        return jax.tree.map(lambda old, new: lax.dynamic_update_index_in_dim(old, new, i, 0), stacked, fn(i))

    def looped() -> T:
        ones = jax.tree.map(lambda v: jnp.ones((size, *v.shape), v.dtype), jax.eval_shape(fn, jnp.int32(0)))
        return lax.fori_loop(jnp.int32(0), n_used, put, ones)

    def or_ones(i: jax.Array) -> T:
        return jax.tree.map(lambda v: jnp.where(i < n_used, v, jnp.ones_like(v)), fn(i))

    return by_platform(cpu=looped, parallel=lambda: map_in_large_blocks(or_ones, indices(size), width))


def cheapest(least: jax.Array, forms: Sequence[Callable[[], T]]) -> T:
    """Return the result of one of the `forms`, of which each from the place `least` on will do.

    A CPU takes that one. A GPU takes the last, since a branch would cost it more than the work. Lanes share `least`.
    """
    return by_platform(cpu=lambda: lax.switch(least.astype(jnp.int32), forms), parallel=forms[-1])
