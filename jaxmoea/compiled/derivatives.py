"""The derivative of a result: that of the objectives and constraints at the designs found, which are held constant."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.base.pytree import replace
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem, outputs


def with_derivatives(problem: Problem, rows: Population) -> Population:
    """Return `rows` with the same values, but differentiable by the problem's `args`."""
    if not jax.tree.leaves((problem.args, problem._captured)):
        return rows
    f, g, h, violation = _stored((problem.args, problem._captured), *lax.stop_gradient((problem, rows)))
    return rows._replace(f=f, g=g, h=h, violation=violation)


@jax.custom_jvp
def _stored(inputs: Any, problem: Problem, rows: Population) -> tuple[jax.Array, ...]:
    return rows.f, rows.g, rows.h, rows.violation


@_stored.defjvp
def _stored_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    inputs, problem, rows = primals

    def evaluate_row(inputs: Any, row: Population) -> tuple[jax.Array, ...]:
        # Each row has its own copy of the inputs, so that a failed row's NaN derivative stays out of the others'.
        args, captured = jax.tree.map(lambda leaf: jnp.where(row.valid, leaf, lax.stop_gradient(leaf)), inputs)
        values = outputs(replace(problem, args=args, _captured=captured), row.x[None], row.seed[None])
        new = problem.task.population(row.u[None], row.x[None], values, row.mask[None])
        return tuple(jnp.where(row.valid, field[0], 0) for field in (new.f, new.g, new.h, new.violation))

    def evaluate(inputs: Any) -> tuple[jax.Array, ...]:
        return jax.vmap(lambda row: evaluate_row(inputs, row))(rows)

    # The stored values, but with a derivative of their own, so that higher orders are right too.
    return _stored(*primals), jax.jvp(evaluate, (inputs,), (tangents[0],))[1]
