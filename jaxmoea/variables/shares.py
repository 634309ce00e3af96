"""Variables that are shares of a whole."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.base import checks
from jaxmoea.variables.kind import Axes, Block, Field, Variable

_ROUNDED_SUM = 0.021


class Simplex(Variable):
    """An array of `n` shares that are not negative and sum to 1."""

    _takes_shape = False

    def __init__(self, n: int, *, when: Any = None) -> None:
        self._when = when
        self._field, self._text = SimplexField((checks.size("Simplex's n", n, "variables", 2),)), str(n)
        self._axes = Axes(np.zeros(n), np.ones(n))


class SimplexField(Field):
    kind, expected = "Simplex", "one of some shares that are not negative and sum to 1"
    is_whole = True

    def resting(self, middle: Any) -> Any:
        return np.full(self.size, 1 / self.size)

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = x.sum(axis=1, keepdims=True)
        near = abs(total - 1) < _ROUNDED_SUM
        return x / np.where(near & (abs(total - 1) > 1e-6), total, 1), (x < 0) | ~near

    def block(self) -> tuple[type[Block], Any]:
        return Shares, object()


class Shares(Block):
    """The point of the cube is the design itself."""

    is_normalized = True

    def nearest(self, u: jax.Array, codes: jax.Array) -> jax.Array:
        total = jnp.sum(u, axis=1, keepdims=True)
        # Shares that already sum to 1 keep their bits, so that a copy stays a copy; and yet have the derivative.
        divisor = jnp.where(abs(total - 1) < 4 * jnp.finfo(u.dtype).eps, 1 + (total - lax.stop_gradient(total)), total)
        return jnp.where(total > 1e-30, jnp.minimum(u / jnp.where(total > 1e-30, divisor, 1), 1), 1 / self.n_axes)

    def tangent(self, codes: jax.Array, change: jax.Array) -> jax.Array:
        return change - codes * jnp.sum(change, axis=1, keepdims=True)

    def sample(self, draws: jax.Array) -> jax.Array:
        lengths = -jnp.log1p(-jnp.minimum(draws, 1 - 2.0**-24))
        return lengths / jnp.maximum(jnp.sum(lengths, axis=1, keepdims=True), 1e-30)
