"""The derivative of a result: that of the user's functions at the designs found, as they follow what binds them."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero, zero_from_primal

from jaxmoea.base.checks import float_dtype, standard_promotion
from jaxmoea.base.pytree import replace
from jaxmoea.compiled.binding import responses
from jaxmoea.compiled.evaluation import with_jacobians
from jaxmoea.core.jacobians import NoDerivative, inside
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem, one_row

Values = tuple[jax.Array, ...]
"""`f`, `g`, `h` and `violation`."""
_MOVING_REPAIR = (
    "The result is differentiated by a value that repair reads, and its designs cannot follow a repair. Say the same "
    "with constraints= or the bounds, which they do follow; or put jax.lax.stop_gradient around that value in repair."
)
_SECOND_ORDER = (
    "A result has no second derivative if the problem has constraints, limits, thresholds or bounds that move. Take "
    "finite differences of the first."
)


def with_derivatives(problem: Problem, rows: Population) -> Population:
    """Return `rows` with the same values, but differentiable by the problem's `args`, bounds, limits and so on."""
    task, space = problem.task, problem.task.space
    inputs, bounds = (problem.args, problem._captured, task.limits, task.thresholds), (space.lower, space.upper)
    f, g, h, violation = _stored(inputs, bounds, *lax.stop_gradient((problem, rows)))
    if (repair := problem._repair) is not None and not repair.is_newton:
        f *= _one(_MOVING_REPAIR, repair.fn(lax.stop_gradient(rows.x[0]), problem.args, repair.captured, rows.seed[0]))
    return rows._replace(f=f, g=g, h=h, violation=violation)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _one(message: str, value: Any) -> jax.Array:
    """Return 1, and raise the message if `value` is differentiated."""
    return jnp.ones((), float_dtype())


@_one.defjvp
def _refuse(message: str, primals: Any, tangents: Any) -> Any:
    raise TypeError(message)


@jax.custom_jvp
def _stored(inputs: Any, bounds: Any, problem: Problem, rows: Population) -> Values:
    return rows.f, rows.g, rows.h, rows.violation


@functools.partial(_stored.defjvp, symbolic_zeros=True)
@standard_promotion()
def _stored_jvp(primals: Any, tangents: Any) -> tuple[Values, Values]:
    inputs, _, problem, rows = primals
    bounds_move = not all(isinstance(tangent, SymbolicZero) for tangent in tangents[1])

    def as_array(primal: Any, tangent: Any) -> Any:
        return zero_from_primal(primal) if isinstance(tangent, SymbolicZero) else tangent

    input_changes, bound_changes = jax.tree.map(as_array, primals[:2], tangents[:2])
    changes = jax.jvp(functools.partial(_at_fixed_designs, problem, rows), (inputs,), (input_changes,))[1]
    if bounds_move or rows.g.size or rows.h.size:
        changes = _following(problem, rows, changes, bound_changes if bounds_move else None)
        changes = tuple(change * _one(_SECOND_ORDER, primals[:2]) for change in changes)
    # The stored values, but with a derivative of their own, so that higher orders are those at fixed designs.
    return _stored(*primals), changes


def _at_fixed_designs(problem: Problem, rows: Population, inputs: Any) -> Values:
    def of_row(row: Population) -> Values:
        # Each row has its own copy of the inputs, so that a failed row's NaN derivative stays out of the others'.
        own = jax.tree.map(lambda leaf: jnp.where(row.valid, leaf, lax.stop_gradient(leaf)), inputs)
        args, captured, limits, thresholds = own
        values = one_row(replace(problem, args=args, _captured=captured), row.x, row.seed)
        new = replace(problem.task, limits=limits, thresholds=thresholds).population(values, row.mask, row.u, row.seed)
        return tuple(jnp.where(row.valid, field, 0) for field in (new.f, new.g, new.h, new.violation))

    return jax.vmap(of_row)(rows)


def _following(problem: Problem, rows: Population, changes: Values, bound_changes: Any) -> Values:
    """Add to the changes at fixed designs what comes from the feasible designs' moves."""
    space, (f, g, h, violation) = problem.task.space, changes
    u = space.encode(rows.x)
    x = rows.x + space.tangent(rows.x, jnp.where(space.movable[None], inside(u) - u, 0))
    try:
        jacobians = with_jacobians(problem, u, x, rows.mask, rows.seed)[1]
    except NoDerivative:
        return changes
    response = responses(space, rows._replace(u=u), jacobians)

    def times(matrices: jax.Array, vectors: jax.Array) -> jax.Array:
        usable = rows.feasible[:, None, None] & jnp.isfinite(matrices)
        return jnp.sum(jnp.where(usable, matrices, 0) * vectors[:, None], axis=2)

    more = times(response.to_constraints, jnp.where(response.binds, jnp.concatenate([g, h], axis=1), 0))
    if bound_changes is not None:
        lower, upper = space.face_moves(*bound_changes)
        more += times(response.to_faces, jnp.where(response.at_upper, upper[None], lower[None]))
    more_f, more_g, more_h = jnp.split(more, [f.shape[1], f.shape[1] + g.shape[1]], axis=1)
    return f + more_f, g + more_g, h + more_h, jnp.where(rows.feasible, 0, violation)
