"""Where the designs of one front should go next, and how much they would gain by it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.base.pytree import replace
from jaxmoea.compiled.evaluation import with_jacobians
from jaxmoea.core.jacobians import Jacobians, inside
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem
from jaxmoea.kernels import random
from jaxmoea.kernels.lanes import select
from jaxmoea.models.projection import Linear, lengths, project
from jaxmoea.pareto.distances import extent, first_positive
from jaxmoea.pareto.losses import cost_towards
from jaxmoea.variables.space import Space

STRIDE = 0.01
"""The length of a wanted step, in the cube. Constraints within it turn the step."""
N_DESCENTS = 8
FIRST_SMOOTHING, LAST_SMOOTHING = 0.3, 0.01
_MOST_ITERATIONS = 16


class Front(NamedTuple):
    """One value of `args`, and the trade-offs at which the model is to be tried for it."""

    args: Any
    p: jax.Array
    seed: jax.Array

    def evaluated(self, problem: Problem, u: jax.Array) -> tuple[Population, Jacobians]:
        """Return the rows at the nearest points of the cube."""
        space, everything = problem.task.space, jnp.ones(len(u), bool)
        u = space.snap(inside(u))
        return with_jacobians(replace(problem, args=self.args), u, space.decode(u), everything, self.seed)

    def costs(self, f: jax.Array, anchors: jax.Array, frame: jax.Array, smoothing: Any) -> tuple[jax.Array, jax.Array]:
        """Return each row's loss, and its derivative by the objectives. The frame is the ideal point and the ranges."""

        def cost(f: jax.Array, anchor: jax.Array, p: jax.Array) -> jax.Array:
            f, anchor = ((own - frame[0]) / first_positive(frame[1]) for own in (f, anchor))
            return cost_towards(f, p, smoothing, anchor)

        return jax.vmap(jax.value_and_grad(cost))(f, anchors, self.p)


def downhill(space: Space, rows: Population, jacobians: Jacobians, weights: jax.Array) -> jax.Array:
    """Return each row's direction of descent within the box. The longer half of them is cut to length 1."""
    down = -jnp.sum(weights[:, :, None] * jacobians.f, axis=1)
    lowest, highest = inside(jnp.array([0, 1], rows.u.dtype))
    is_free = jnp.where(down < 0, rows.u > lowest, rows.u < highest) & space.movable[None]
    down = jnp.where(rows.valid[:, None] & is_free & jnp.isfinite(down), down, 0)
    length = lengths(down)
    return down / jnp.maximum(length, first_positive(jnp.median(length), jnp.mean(length)))[:, None]


def lawful(space: Space, rows: Population, jacobians: Jacobians, wanted: jax.Array, margin: jax.Array) -> jax.Array:
    """Return the nearest steps that end so far inside the linearised constraints.

    Beside a root's singularity every constraint would seem near, so no slope counts for more than the median.
    """
    usual = jnp.median(lengths(jacobians.g), axis=0)

    def one(row: Population, jacobians: Jacobians, wanted: jax.Array) -> jax.Array:
        g = Linear(row.g + margin * jnp.minimum(lengths(jacobians.g), usual), jacobians.g)
        step = project(wanted, g, Linear(row.h, jacobians.h), space.room(row.u), _MOST_ITERATIONS).step
        return jnp.where(row.valid & jnp.isfinite(step), step, 0)

    return jax.vmap(one)(rows, jacobians, wanted) if rows.g.size or rows.h.size else wanted


def _descended(problem: Problem, front: Front, u: jax.Array, costs_fn: Callable[..., Any], margin: Any) -> Any:
    """Return the rows that `N_DESCENTS` evaluations lead to, each with its own length of step, and the ideal point."""
    space, (first, jacobians) = problem.task.space, front.evaluated(problem, u)

    def least(rows: Population) -> jax.Array:
        return jnp.min(jnp.where(rows.feasible[:, None], rows.f, jnp.inf), axis=0)

    def descend(carry: Any, _: Any) -> Any:
        rows, jacobians, stride = carry
        cost, weights = costs_fn(rows.f)
        down = downhill(space, rows, jacobians, weights)
        step = lawful(space, rows, jacobians, down * (stride / first_positive(lengths(down)))[:, None], margin)
        tried = front.evaluated(problem, rows.u + step)
        is_better = tried[0].feasible & ((costs_fn(tried[0].f)[0] < cost) | ~rows.feasible)
        best = jax.vmap(select)(is_better, tried, (rows, jacobians))
        return (*best, stride * jnp.where(is_better, 2, 0.25)), least(tried[0])

    start = first, jacobians, jnp.full(len(u), 10 * STRIDE, u.dtype)
    (rows, _, _), ideals = lax.scan(descend, start, length=N_DESCENTS - 1)
    return rows, jnp.minimum(jnp.min(ideals, axis=0), least(first))


def gain(problem: Problem, front: Front, u: jax.Array, frame: jax.Array, margin: Any, keys: jax.Array) -> jax.Array:
    """Return the mean of what a search gains for some designs, in a descent for each key.

    Each descent but the first draws one variable anew, so it finds other valleys. A trade-off takes the best of all.
    What lies beyond the ends is added, since no trade-off would miss it.
    """
    space, first = problem.task.space, front.evaluated(problem, u)[0]
    costs_fn = functools.partial(front.costs, anchors=first.f, frame=frame, smoothing=LAST_SMOOTHING)

    def hop(carry: Any, inputs: Any) -> Any:
        (u, cost), (key, is_later) = carry, inputs
        which, value = random.uniform(key, (2, len(u), 1))
        is_drawn = is_later & (jnp.arange(space.n_var)[None] == jnp.floor(which * space.n_var))
        rows, ideal = _descended(problem, front, jnp.where(is_drawn, value, u), costs_fn, margin)
        table = jax.vmap(lambda f: costs_fn(jnp.broadcast_to(f, rows.f.shape))[0])(rows.f)
        table = jnp.where(rows.feasible[:, None], table, jnp.inf)
        found = rows.u[jnp.argmin(table, axis=0)], jnp.min(table, axis=0)
        return jax.vmap(select)(found[1] < cost, found, carry), ideal

    before = costs_fn(first.f)[0]
    (_, after), ideals = lax.scan(hop, (first.u, before), (keys, jnp.arange(len(keys)) > 0))
    beyond = (extent(first.f, first.valid)[0] - jnp.min(ideals, axis=0)) / first_positive(frame[1])
    gains = before - after + jnp.mean(jnp.maximum(beyond, 0))
    return jnp.mean(jnp.where(first.feasible & frame[1].any(), jnp.minimum(gains, 1), 1))
