"""Jacobians of a user's functions, by the position in the unit cube."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxmoea.core.population import Population
from jaxmoea.core.rows import Rows
from jaxmoea.variables.space import Space

T = TypeVar("T", Rows, Population)

_MARGIN = 1e-6


class Jacobians(NamedTuple):
    """The Jacobians `(..., outputs, n_var)`. They are finite: 0 stands for a derivative that is not."""

    f: jax.Array
    g: jax.Array
    h: jax.Array


class NoDerivative(TypeError):
    """JAX can differentiate a function in neither mode."""


def inside(u: jax.Array) -> jax.Array:
    """Move points just off the cube's faces, where roots and logarithms have no derivative."""
    return jnp.clip(u, _MARGIN, 1 - _MARGIN)


def linearized(fn: Callable[[jax.Array], T], space: Space, x: jax.Array) -> tuple[T, Jacobians]:
    """Return the row `fn(x)` of one flat design, and the Jacobians of its `f`, `g` and `h`.

    It takes the mode with fewer passes, or else the other: a `while_loop` has only forward mode, and a `custom_vjp`
    only reverse mode.
    """

    def moved(step: jax.Array) -> tuple[jax.Array, T]:
        row = fn(x + space.tangent(x, step))
        return jnp.concatenate([row.f, row.g, row.h]), row

    like = jax.eval_shape(fn, x)
    n_obj, n_g, n_h = len(like.f), len(like.g), len(like.h)
    for mode in (jax.jacrev, jax.jacfwd)[:: 1 if n_obj + n_g + n_h < space.n_var else -1]:
        try:  # Under its own `jit`, an attempt that fails leaves nothing in the caller's program.
            jacobians, row = jax.jit(mode(moved, has_aux=True))(jnp.zeros(space.n_var, x.dtype))
        except (TypeError, ValueError, NotImplementedError) as error:
            fault = error
        else:
            finite = jnp.where(jnp.isfinite(jacobians), jacobians, 0)
            return row._replace(x=x), Jacobians(*jnp.split(finite, [n_obj, n_obj + n_g]))
    raise NoDerivative(
        f"This needs the gradients of the problem's functions, but JAX cannot differentiate them: {fault} "
        "Give them a jax.custom_jvp, or search without gradients."
    ) from fault
