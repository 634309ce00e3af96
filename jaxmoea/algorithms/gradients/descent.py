"""Gradient steps of one point towards the front: along its ray, and along the constraints that it meets."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.core.jacobians import Jacobians, inside
from jaxmoea.core.population import Population
from jaxmoea.kernels.lanes import select
from jaxmoea.kernels.linalg import matmul
from jaxmoea.models.projection import Linear, lengths, project
from jaxmoea.pareto.distances import first_positive
from jaxmoea.variables.space import Space

OFFSET = 0.05
"""How far below the ideal point the rays meet, in ranges of the front."""
_SOFTNESS = 0.02
_LOOK_AHEAD = 0.01  # A gradient is turned by the constraints within this share of the variables' ranges.
_LONGEST_CORRECTION = 0.25


class Aim(NamedTuple):
    """A ray of the unit simplex, in the frame of an ideal point and a unit for each objective."""

    ray: jax.Array
    ideal: jax.Array
    unit: jax.Array

    def cost(self, f: jax.Array) -> jax.Array:
        """Return a smooth Tchebycheff value. Unlike a weighted sum, it has its least on concave parts too.

        A ray with a 0 minds that objective alone, and so needs no good frame.
        """
        f, alone = (f - self.ideal) / self.unit + OFFSET, self.ray == 0
        cost = _SOFTNESS * jax.nn.logsumexp(f / first_positive(self.ray) / (len(f) * _SOFTNESS)) + OFFSET * jnp.sum(f)
        return jnp.where(alone.any(), jnp.sum(jnp.where(alone, f, 0)), cost)


class Walker(NamedTuple):
    """A point on its way."""

    u: jax.Array  # Where it is to be evaluated next,
    expected: jax.Array  # and the `g` that its Jacobians promise there.
    last: jax.Array  # Its latest place whose evaluation did not fail.
    memory: Any  # The optimiser's state.


def check_optimizer(optimizer: Any) -> None:
    """Refuse anything but an optax optimiser or None."""
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be an optax optimiser such as optax.adam(1e-3), but got {optimizer!r}.")


def with_default(optimizer: Any, rate: float) -> Any:
    """Return the optimiser, or else Adam, in a form that takes a line search's arguments."""
    import optax

    return optax.with_extra_args_support(optax.adam(rate) if optimizer is None else optimizer)


def set_out(optimizer: Any, space: Space, row: Population) -> Walker:
    """Return a walker at one evaluated row."""
    u = jnp.where(space.movable, inside(row.u), row.u)
    return Walker(u, jnp.full_like(row.g, jnp.inf), row.u, optimizer.init(u))


def walk(
    optimizer: Any,
    space: Space,
    walker: Walker,
    row: Population,
    jacobians: Jacobians,
    aim: Aim,
    pace: jax.Array | float = 1.0,
    objectives_fn: Callable[[jax.Array], jax.Array] | None = None,
) -> Walker:
    """Return the walker after one step from the row that it was evaluated as. `pace` scales the optimiser's update.

    `objectives_fn` gives the objectives at a point of the cube, for an optimiser with a line search.
    """
    value, weights = jax.value_and_grad(aim.cost)(row.f)
    gradient = jnp.where(space.movable, matmul(weights, jacobians.f), 0)
    has_limits = bool(row.g.size or row.h.size)
    if has_limits:
        gradient = _along_limits(space, gradient, row, jacobians)
    extras = {}
    if objectives_fn is not None:
        extras = {"value": value, "grad": gradient, "value_fn": lambda u: aim.cost(objectives_fn(inside(u)))}
    update, memory = optimizer.update(gradient, walker.memory, row.u, **extras)
    step = pace * update
    if has_limits:
        step = _within_limits(space, step, row, jacobians, walker.expected)
    u = jnp.where(space.movable, inside(row.u + step), row.u)
    ahead = Walker(u, row.g + matmul(jacobians.g, u - row.u), row.u, memory)
    back = walker._replace(u=jnp.where(space.movable, (row.u + walker.last) / 2, row.u), expected=row.g + jnp.inf)
    return select(row.valid & jnp.isfinite(step).all(), ahead, back)


def _along_limits(space: Space, gradient: jax.Array, row: Population, jacobians: Jacobians) -> jax.Array:
    """Return the part of a gradient that leads through no near constraint, so that the optimiser sees only that."""
    scale = first_positive(lengths(gradient)) / (_LOOK_AHEAD * len(gradient) ** 0.5)
    g, h = Linear(jnp.minimum(row.g, 0), jacobians.g), Linear(jnp.zeros_like(row.h), jacobians.h)
    return -scale * project(-gradient / scale, g, h, space.room(row.u)).step


def _within_limits(
    space: Space, step: jax.Array, row: Population, jacobians: Jacobians, expected: jax.Array
) -> jax.Array:
    """Return the nearest step that meets the linearised constraints.

    A tangent leaves a curved constraint's feasible side. So it keeps clear by twice what the last step erred, and by a
    little more than rounding.
    """
    length = lengths(jnp.where(space.movable[None], jacobians.g, 0))
    erred = jnp.nan_to_num(jnp.maximum(row.g - expected, 0), posinf=0)
    least = 1e-4 * lengths(step) + 16 * jnp.finfo(step.dtype).eps
    margin = jnp.minimum(2 * erred, length * lengths(step)) + length * least
    room = space.room(row.u)
    below, above = jnp.minimum(step, 0) - _LONGEST_CORRECTION, jnp.maximum(step, 0) + _LONGEST_CORRECTION
    room = jnp.maximum(room[0], below), jnp.minimum(room[1], above)
    return project(step, Linear(row.g + margin, jacobians.g), Linear(row.h, jacobians.h), room).step
