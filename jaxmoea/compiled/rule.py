"""Keeping a JAX problem's run to the designs that its `allowed` passes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.base.checks import float_dtype
from jaxmoea.base.keys import wrap
from jaxmoea.base.pytree import replace
from jaxmoea.compilation.precision import in_a_trace
from jaxmoea.compilation.programs import program
from jaxmoea.core.buffer import ring_put
from jaxmoea.core.problem import Problem, are_allowed
from jaxmoea.core.rule import IF_IDLE, MOST_DRAWS, check_start_allowed, nothing_allowed
from jaxmoea.kernels import random
from jaxmoea.kernels.hashing import exact_fingerprints
from jaxmoea.kernels.lanes import any_lane
from jaxmoea.kernels.ordering import pick
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan
from jaxmoea.run.steps import Batch

_AT_ONCE, _MOST_COUNTED = 2048, 4096


def _drawn(problem: Problem, key: jax.Array, like: jax.Array, n_wanted: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return allowed points at random, in an array `like` this one, and how many were found."""
    space, size = problem.task.space, max(_AT_ONCE, len(like))

    def draw(carry: Any) -> Any:
        turn, found, count = carry
        u = space.sample(random.uniform(random.split(key, 1, turn + 2)[0], (size, space.n_var)))
        passes = are_allowed(problem, space.decode(u))
        passes &= count + jnp.cumsum(passes, dtype=jnp.int32) <= n_wanted
        return turn + 1, ring_put(found, count, u, passes)[0], count + jnp.sum(passes, dtype=jnp.int32)

    def goes_on(carry: Any) -> jax.Array:
        return any_lane(carry[2] < n_wanted) & (carry[0] * size < MOST_DRAWS)

    return lax.while_loop(goes_on, draw, (jnp.int32(0), like, jnp.int32(0)))[1:]


def first_allowed(problem: Problem, key: jax.Array, batch: Batch) -> Batch:
    """Return the first batch with random allowed designs in place of the others. If those are few, they repeat."""
    refused = ~are_allowed(problem, batch.x)
    found, count = _drawn(problem, key, batch.u, jnp.sum(refused, dtype=jnp.int32))
    u = pick(found, jnp.cumsum(refused, dtype=jnp.int32) % jnp.maximum(count, 1))
    x = jnp.where(refused[:, None], problem.task.space.decode(u), batch.x)
    return batch._replace(u=jnp.where(refused[:, None], u, batch.u), x=x)


@program
def _passes(problem: Problem, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    like = jnp.zeros((1, problem.task.space.n_var), x.dtype)
    return are_allowed(problem, x), _drawn(problem, wrap(jnp.zeros(2, jnp.uint32)), like, jnp.int32(1))[1]


@program
def _swayed_by_idle(problem: Problem) -> tuple[jax.Array, jax.Array]:
    """Return random designs, and for which the rule's answer changes with the values of their idle variables."""
    space = replace(problem.task.space, resting=None)
    x = space.decode(space.sample(random.uniform(wrap(jnp.zeros(2, jnp.uint32)), (_AT_ONCE, space.n_var))))
    at_rest = problem.task.space.at_rest(x)
    return at_rest, are_allowed(problem, x) != are_allowed(problem, at_rest)


@program
def _prints_if_allowed(problem: Problem) -> jax.Array:
    space = problem.task.space
    x = space.decode(space.sample(random.uniform(wrap(jnp.zeros(2, jnp.uint32)), (MOST_DRAWS, space.n_var))))
    return jnp.where(are_allowed(problem, x), exact_fingerprints(x), 0)


def with_all_allowed(problem: Problem, plan: Plan) -> Plan:
    """Return the plan with the fingerprints of all allowed designs, if they are so few that the run remembers them."""
    if problem._allowed is None or problem.task.stochastic or in_a_trace(problem):
        return plan
    if problem.task.space.n_combinations > _MOST_COUNTED or any(problem.task.space.log_scale):  # Draws may miss one.
        return plan
    prints = np.setdiff1d(_prints_if_allowed(problem), np.uint32(0))
    return replace(plan, all_allowed=prints) if len(prints) <= plan.n_recent // 2 else plan


def check_rule(problem: Problem, start: Start) -> None:
    """Refuse a rule that nothing passes or that reads idle variables, or start points that it forbids.

    A run that is being traced cannot be checked.
    """
    if problem._allowed is not None and not in_a_trace((problem, start)):
        x = np.reshape(start.x, (-1, problem.n_var))
        passes, n_found = _passes(problem, np.asarray(x, float_dtype()))
        check_start_allowed(np.asarray(passes))
        if not n_found:
            raise nothing_allowed()
        if (layout := problem.task.space.layout).conditions:
            x, is_swayed = jax.device_get(_swayed_by_idle(problem))
            for design in layout.each(x[is_swayed][:1]):
                raise ValueError(f"allowed reads an idle variable, which is None in {design}. {IF_IDLE}")
