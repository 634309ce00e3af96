"""Control flow that stays cheap under `vmap`, where each seed is one lane of every array."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.kernels.platforms import by_platform

T = TypeVar("T")

_LANES_AT_ONCE = 4


@jax.custom_batching.custom_vmap
def any_lane(flag: jax.Array) -> jax.Array:
    """Return `flag`; under `vmap`, whether it holds in any lane, as one value that is not batched.

    A loop with a batched condition selects between the old and new value of its whole state in each iteration. A loop
    on `any_lane(condition)` does not, so its body must do no harm in lanes that have finished.
    """
    return flag


@any_lane.def_vmap
def _any_lane_batched(axis_size: int, in_batched: Any, flag: jax.Array) -> tuple[jax.Array, bool]:
    return any_lane(jnp.any(flag)), False


def select(flag: jax.Array, if_true: T, if_false: T) -> T:
    """Return one of two pytrees of equal structure. Leaves that they share cost nothing."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(flag, a, b), if_true, if_false)


def when(flag: jax.Array, update_fn: Callable[[T], T], value: T) -> T:
    """Return `update_fn(value)` if `flag`, else `value`.

    Unlike `lax.cond`, this skips the work under `vmap` too, as long as no lane asks for it.
    """

    def update(carry: tuple[jax.Array, T]) -> tuple[jax.Array, T]:
        return jnp.zeros((), bool), select(flag, update_fn(carry[1]), carry[1])

    return lax.while_loop(lambda carry: carry[0], update, (any_lane(flag), value))[1]


def materialize(fn: Callable[..., T], *args: Any) -> T:
    """Return `fn(*args)`. On a CPU it is computed once and stored.

    XLA's CPU compiler copies a chain of cheap operations into each of its consumers, however long the chain is, and
    in JAX 0.10 `optimization_barrier` does not stop it. It cannot fuse across a branch.
    """
    fn = jax.jit(fn)  # Traced once for both uses.

    def never(*args: Any) -> T:
        return jax.tree.map(jnp.zeros_like, jax.eval_shape(fn, *args))

    def behind_a_branch(*args: Any) -> T:
        return lax.cond(lax.optimization_barrier(jnp.ones((), bool)), fn, never, *args)

    return by_platform(*args, cpu=behind_a_branch, parallel=fn)


def lane_by_lane(fn: Callable[..., T], *args: Any) -> T:
    """Return `fn(*args)`. Under `vmap` a CPU takes one lane at a time, so that large work stays in its cache.

    `fn` may not close over a traced array.
    """
    args = lax.stop_gradient(args)
    return by_platform(*args, cpu=jax.custom_batching.sequential_vmap(fn), parallel=fn)


def where_wanted(flag: jax.Array, fn: Callable[..., jax.Array], otherwise: jax.Array, *args: Any) -> jax.Array:
    """Return `fn(*args)` if `flag`, else `otherwise`. Under `vmap` a CPU works only on the lanes that want it."""

    def plain(flag: jax.Array, otherwise: jax.Array, args: Any) -> jax.Array:
        return when(flag, lambda _: fn(*args), otherwise)

    def gathered(n_lanes: int, is_batched: Any, *inputs: Any) -> tuple[jax.Array, bool]:
        inputs = jax.tree.map(lambda v, b: v if b else lax.broadcast(v, [n_lanes]), inputs, tuple(is_batched))
        flag, otherwise, args = inputs
        queue = jnp.flatnonzero(flag, size=n_lanes + _LANES_AT_ONCE, fill_value=n_lanes)

        def some(turn: jax.Array, results: jax.Array) -> jax.Array:
            lanes = lax.dynamic_slice_in_dim(queue, turn * _LANES_AT_ONCE, min(_LANES_AT_ONCE, n_lanes))
            return results.at[lanes].set(jax.vmap(fn)(*take_rows(args, lanes)), mode="drop")

        return lax.fori_loop(0, -(-jnp.sum(flag) // _LANES_AT_ONCE), some, otherwise), True

    on_cpu = jax.custom_batching.custom_vmap(plain)
    on_cpu.def_vmap(gathered)
    return by_platform(*lax.stop_gradient((flag, otherwise, args)), cpu=on_cpu, parallel=plain)


def in_vectors(size: int) -> int:
    """Return a length that fills whole vectors. On a CPU, each number left over takes as long as a vector."""
    return size + -size % 8 if 2 < size < 256 else size


def vector_padded(flat: jax.Array) -> jax.Array:
    """Return an array whose last axis is padded with zeros to the length `in_vectors`."""
    size = flat.shape[-1]
    return jnp.pad(flat, [(0, 0)] * (flat.ndim - 1) + [(0, in_vectors(size) - size)])


def _take_rows(tree: T, index: jax.Array) -> T:
    return jax.tree.map(lambda field: jnp.take(field, index, axis=0, mode="clip"), tree)


def take_rows(tree: T, index: Any) -> T:
    """Return the rows `index` of each array. Left to itself, XLA would redo the work behind both for each number."""
    return materialize(_take_rows, tree, jnp.asarray(index))
