"""Making designs better before they are evaluated: by the user's function, or by Newton steps onto the equalities."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.core.jacobians import NoDerivative, linearized
from jaxmoea.core.problem import Problem, are_allowed
from jaxmoea.core.rows import Rows
from jaxmoea.kernels.lanes import select
from jaxmoea.models.projection import Linear, lengths, project
from jaxmoea.pareto.distances import first_positive
from jaxmoea.variables.space import Space

_MOST_STEPS, _SHORTEST_SHARE = 30, 0.01


class _Point(NamedTuple):
    u: jax.Array
    x: jax.Array
    h: Linear


def repaired(problem: Problem, u: jax.Array, x: jax.Array, seed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the designs to evaluate, in the cube and in users' units. Those that need no repair keep their bits.

    So do those that a repair would make into forbidden ones.
    """
    repair, space = problem._repair, problem.task.space
    if repair is None:
        return u, x

    def if_allowed(new_u: jax.Array, new_x: jax.Array) -> tuple[jax.Array, jax.Array]:
        passes = are_allowed(problem, new_x)[:, None]
        return (
            (new_u, new_x) if problem._allowed is None else (jnp.where(passes, new_u, u), jnp.where(passes, new_x, x))
        )

    def call(x: jax.Array, seed: jax.Array) -> Any:
        return repair.fn(x, problem.args, repair.captured, seed)

    def newton(u: jax.Array, x: jax.Array, seed: jax.Array) -> tuple[jax.Array, jax.Array]:
        return _onto_equalities(functools.partial(call, seed=seed), space, problem.task.equality_tol, u, x)

    if not repair.is_newton:
        return if_allowed(*accepted(space, u, x, jax.vmap(call)(x, seed)))
    try:
        return if_allowed(*jax.vmap(newton)(u, x, seed))
    except NoDerivative:
        return u, x


def accepted(space: Space, u: jax.Array, x: jax.Array, offered: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the allowed designs nearest to what a user's repair has made of `x`. A NaN leaves a design as it was."""
    offered = space.at_rest(offered)
    same = ((offered == x).all(axis=1) | jnp.isnan(offered).any(axis=1))[:, None]
    new = space.nearest(offered)
    return jnp.where(same, u, space.encode(new)), jnp.where(same, x, new)


def _onto_equalities(
    fn: Callable[[jax.Array], Rows], space: Space, tolerance: Any, u: jax.Array, x: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Take the least steps that would meet the equalities inside the bounds, and shorten those that do not help."""

    def at(u: jax.Array, x: jax.Array) -> _Point:
        row, jacobians = linearized(fn, space, x)
        return _Point(u, x, Linear(row.h, jacobians.h))

    first = at(u, x)
    length = lengths(jnp.where(space.movable[None], first.h.jacobian, 0))

    def distance(point: _Point) -> jax.Array:
        return lengths(point.h.values / first_positive(length))

    def is_off(point: _Point, tolerance: Any) -> jax.Array:
        return ((jnp.abs(point.h.values) > tolerance) & (length > 0)).any()

    def step(carry: tuple[jax.Array, jax.Array, _Point]) -> tuple[jax.Array, jax.Array, _Point]:
        count, share, best = carry
        none = Linear(*(part[:0] for part in best.h))
        u = space.snap(best.u + share * project(jnp.zeros_like(best.u), none, best.h, space.room(best.u), 30).step)
        trial = at(u, jnp.where(space.discrete, x, space.decode(u)))
        better = distance(trial) < distance(best)
        return count + 1, jnp.where(better, jnp.minimum(2 * share, 1), share / 4), select(better, trial, best)

    def goes_on(carry: tuple[jax.Array, jax.Array, _Point]) -> jax.Array:
        count, share, best = carry
        may_step = (count < _MOST_STEPS) & (share > _SHORTEST_SHARE)
        return may_step & is_off(first, tolerance) & is_off(best, tolerance / 4)

    best = lax.while_loop(goes_on, step, (jnp.int32(0), jnp.ones((), u.dtype), first))[2]
    return best.u, best.x
