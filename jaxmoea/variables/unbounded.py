"""Real variables with no bounds, and the map with heavy tails that takes them into the cube.

Such an axis has the "box" from `start` to `start + scale`, which gives its origin and unit, and limits nothing.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base.pytree import is_traced
from jaxmoea.variables.kind import Axes, Field, Variable
from jaxmoea.variables.numeric import flat_arrays, numbers_text

WIDTH = 12**0.5
"""The range, in scales, that stands in for a bounded variable's. Uniform draws in it deviate by one scale."""
_SLACK = WIDTH / 1e6  # The cube's faces lie a million scales from the start.


class Unbounded(Variable):
    """A real number with no bounds, or an array of them, such as a network's weights.

    The search reaches a million scales from `start`. In float32, designs k scales away lie about
    `(1 + k**2 / 6) * 4e-7` scales apart: a millionth near the start, and a thousandth at 100 scales.

    Args:
        start: The first design to evaluate: a number or an array, which may be traced.
        scale: The size of a first step, as a number or an array. It is no limit.
        when: As for `Real`. While it is idle, a JAX function gets `start`.

    Examples:
        >>> Unbounded(np.zeros((3, 2)), 0.1)
        Unbounded(0, 0.1, shape=(3, 2))
    """

    def __init__(self, start: Any, scale: Any, *, when: Any = None) -> None:
        shape, (start, scale) = flat_arrays("Unbounded", None, start=start, scale=scale)
        if not is_traced((start, scale)):
            for j in np.flatnonzero(~(np.isfinite(start + scale) & (start + scale > start))):
                raise ValueError(
                    f"Unbounded needs a finite start, and a scale above 0 that changes it, but got start={start[j]:g}, "
                    f"scale={scale[j]:g}. To fix a variable, use jm.Real(value, value)."
                )
        self._field, self._axes, self._when = UnboundedField(shape), Axes(start, start + scale), when
        self._text = numbers_text(start, scale)


class UnboundedField(Field):
    kind, is_unbounded = "Unbounded", True


def straightened(u: jax.Array) -> jax.Array:
    """Return how many times `WIDTH` scales from the start the points of the cube lie."""
    return (2 * u - 1) / (4 * u * (1 - u) + _SLACK)


def bent(offset: jax.Array) -> jax.Array:
    """Undo `straightened`. What lies out of reach comes just outside the cube."""
    offset = jnp.clip(offset, -1e9, 1e9)
    return 0.5 + offset * (1 + _SLACK) / (1 + jnp.sqrt(1 + 4 * (1 + _SLACK) * offset**2))


def slope(offset: jax.Array) -> jax.Array:
    """Return the derivative of `straightened`, where it has this value."""
    root = jnp.sqrt(1 + 4 * (1 + _SLACK) * jnp.clip(offset, -1 / _SLACK, 1 / _SLACK) ** 2)
    return root * (1 + root) / (1 + _SLACK)
