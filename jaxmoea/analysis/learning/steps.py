"""Where the designs of one front should go next, and how much they would gain by it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.base.pytree import replace
from jaxmoea.compiled.evaluation import with_jacobians
from jaxmoea.core.jacobians import Jacobians, inside
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem
from jaxmoea.kernels.lanes import select
from jaxmoea.models.projection import Linear, lengths, project
from jaxmoea.pareto.distances import first_positive
from jaxmoea.pareto.losses import cost_towards
from jaxmoea.variables.space import Space

STRIDE = 0.02
"""The length of a wanted step, in the cube. Constraints within it turn the step."""
N_DESCENTS = 8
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


def gain(problem: Problem, front: Front, u: jax.Array, frame: jax.Array, smoothing: float, margin: Any) -> jax.Array:
    """Return the mean of what `N_DESCENTS` evaluations gain for some designs. Each finds its own length of step."""
    space, (first, jacobians) = problem.task.space, front.evaluated(problem, u)

    def descend(carry: Any, _: Any) -> Any:
        rows, jacobians, stride = carry
        cost, weights = front.costs(rows.f, first.f, frame, smoothing)
        down = downhill(space, rows, jacobians, weights)
        step = lawful(space, rows, jacobians, down * (stride / first_positive(lengths(down)))[:, None], margin)
        tried = front.evaluated(problem, rows.u + step)
        gained = cost - front.costs(tried[0].f, first.f, frame, smoothing)[0]
        is_better = tried[0].feasible & (gained > 0)
        best = jax.vmap(select)(is_better, tried, (rows, jacobians))
        return (*best, stride * jnp.where(is_better, 2, 0.25)), jnp.where(is_better, gained, 0)

    start = first, jacobians, jnp.full(len(u), 5 * STRIDE, u.dtype)
    gains = jnp.sum(lax.scan(descend, start, length=N_DESCENTS - 1)[1], axis=0)
    return jnp.mean(jnp.where(first.feasible & frame[1].any(), jnp.minimum(gains, 1), 1))
