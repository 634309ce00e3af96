"""From proposed designs to evaluated rows: repair, and then the user's functions."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxmoea.compiled.repair import repaired
from jaxmoea.core.jacobians import Jacobians, linearized
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem, are_allowed, evaluate_rows, fresh_seeds, one_row
from jaxmoea.kernels.hashing import exact_fingerprints, is_repeat
from jaxmoea.kernels.lanes import when
from jaxmoea.run import repeats
from jaxmoea.run.plan import Plan
from jaxmoea.run.steps import Batch, Run


def evaluated(problem: Problem, key: Any, batch: Batch, search: tuple[Plan, Run] | None = None) -> Population:
    """Repair and evaluate a batch. Only a stochastic problem needs a key.

    With the plan and the run of a `search`, other designs stand in for those that are forbidden or were lately seen.
    """
    u, x, mask, draws, _ = batch if search is None else _with_stand_ins(problem, *search, batch)
    seed = fresh_seeds(problem, key, len(x))
    seed = seed if draws is None else seed[draws]
    if search is None or not _may_repair_into_repeats(problem):
        u, x = repaired(problem, u, x, seed)
    mask, safe = _guarded(problem, x, mask)
    return problem.task.population(evaluate_rows(problem, safe, seed)._replace(x=x), mask, u, seed)


def _may_repair_into_repeats(problem: Problem) -> bool:
    return problem._repair is not None and not problem._repair.is_newton and not problem.task.stochastic


def needs_stand_ins(problem: Problem) -> bool:
    """Return whether its runs must remember their latest designs."""
    has_rule = problem._allowed is not None
    return repeats.are_needed(has_rule, _may_repair_into_repeats(problem), not problem.task.stochastic)


def _guarded(problem: Problem, x: jax.Array, mask: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the mask without forbidden designs, and designs to compute. Padding is computed too, so it is replaced."""
    if problem._allowed is None:
        return mask, x
    passes = are_allowed(problem, x)
    return mask & passes, jnp.where(passes[:, None], x, x[jnp.argmax(passes)][None])


def _with_stand_ins(problem: Problem, plan: Plan, run: Run, batch: Batch) -> Batch:
    """A member stands in for a forbidden design, if there are too few options."""
    assert run.recent is not None
    has_rule, members = problem._allowed is not None, plan.algorithm.population(run.state)

    def mended(own: Batch) -> Batch:
        if not _may_repair_into_repeats(problem):
            return own
        u, x = repaired(problem, own.u, own.x, fresh_seeds(problem, None, len(own.x)))
        return own._replace(u=u, x=x)

    batch = mended(batch)
    known, prints, forbidden = run.recent.prints, exact_fingerprints(batch.x), ~are_allowed(problem, batch.x)
    refused = batch.mask & (forbidden | (is_repeat(prints, known, known != 0) & (not problem.task.stochastic)))

    def replace_them(batch: Batch) -> Batch:
        options = mended(repeats.maker(has_rule)(problem.task, plan, run, batch, refused, None))
        taken = jnp.append(known, prints), jnp.append(known != 0, batch.mask)
        usable = ~is_repeat(exact_fingerprints(options.x), *taken) & are_allowed(problem, options.x)
        if has_rule:
            member = members.take(jnp.argmax(members.mask & are_allowed(problem, members.x))[None])
            own = forbidden[:, None]
            batch = batch._replace(u=jnp.where(own, member.u, batch.u), x=jnp.where(own, member.x, batch.x))
        return repeats.replaced(plan, run, batch, refused, options._replace(mask=usable))

    return when(refused.any(), replace_them, batch)


def with_jacobians(
    problem: Problem, u: jax.Array, x: jax.Array, mask: jax.Array, seed: jax.Array
) -> tuple[Population, Jacobians]:
    """Evaluate designs as they are, with the Jacobians of their minimised objectives and their constraints."""

    def of_row(u: jax.Array, x: jax.Array, mask: jax.Array, seed: jax.Array) -> tuple[Population, Jacobians]:
        return linearized(
            lambda x: problem.task.population(one_row(problem, x, seed), mask, u, seed), problem.task.space, x
        )

    mask, safe = _guarded(problem, x, mask)
    rows, jacobians = jax.vmap(of_row)(u, safe, mask, seed)
    return rows._replace(x=x), jacobians
