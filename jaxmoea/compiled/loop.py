"""The compiled loop of one run on a JAX problem."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.base.pytree import replace
from jaxmoea.compiled.derivatives import with_derivatives
from jaxmoea.compiled.evaluation import evaluated, needs_stand_ins, with_jacobians
from jaxmoea.compiled.repair import repaired
from jaxmoea.compiled.rule import first_allowed
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem, fresh_seeds
from jaxmoea.core.task import Task
from jaxmoea.kernels.lanes import any_lane, materialize, when
from jaxmoea.kernels.loops import step_lanes
from jaxmoea.run import finishing, records, steps
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan
from jaxmoea.run.result import Result
from jaxmoea.run.status import RUNNING, Status
from jaxmoea.run.steps import Batch, Run

_LEAST_RECENT = 1024


def with_memory(problem: Problem, plan: Plan) -> Plan:
    """Return the plan with room for the latest designs, if the problem needs it. A black box's ledger has them all."""
    return replace(plan, n_recent=needs_stand_ins(problem) * max(_LEAST_RECENT, 2 * plan.algorithm.pop_size))


def _within(plan: Plan, budget: jax.Array, mask: jax.Array) -> jax.Array:
    if plan.is_open:
        return mask
    # The mask is often a constant. XLA would add that up while it compiles, which takes a minute for 131,072 slots.
    return mask & (jnp.cumsum(lax.optimization_barrier(mask), dtype=jnp.int32) <= budget)


def first_batch(task: Task, plan: Plan, start: Start, words: jax.Array) -> Batch:
    """Return the first designs, within the budget."""
    batch = steps.first_batch(task, plan, start, words)
    budget = plan.max_evals if start.n_spent is None else plan.max_evals - start.n_spent
    return batch._replace(mask=_within(plan, budget, batch.mask))


def evaluate(problem: Problem, words: jax.Array, step: jax.Array, batch: Batch, search: Any = None) -> Population:
    """Return the rows of a step's batch. It is the only part of a plain step that depends on the user's functions."""
    key: Any = steps.keys_at(words, step).evaluate if problem.task.stochastic or problem._allowed else None
    if problem._allowed is not None and search is None:
        batch = first_allowed(problem, key, batch)
    return evaluated(problem, key, batch, search)


def ask(task: Task, plan: Plan, run: Run) -> tuple[Run, Batch]:
    """Return the next designs, within the budget."""
    run, batch = steps.ask(task, plan, run)
    return run, batch._replace(mask=_within(plan, plan.max_evals - run.n_evals, batch.mask))


def begin(problem: Problem, plan: Plan, start: Start, words: jax.Array) -> Run:
    """Evaluate the first population."""
    inputs = problem.task, plan, start, words
    return steps.begin(*inputs, evaluate(problem, words, jnp.int32(0), first_batch(*inputs)))


def step(problem: Problem, plan: Plan, run: Run) -> Run:
    """Evaluate one batch."""
    if not plan.algorithm.needs_jacobians():
        return _plain_step(problem, plan, run)
    wanted = jnp.asarray(plan.algorithm.wants_jacobians(run.state))
    run = when(wanted, functools.partial(_step_with_jacobians, problem, plan), run)
    return when(~wanted, functools.partial(_plain_step, problem, plan), run)


def _step_with_jacobians(problem: Problem, plan: Plan, run: Run) -> Run:
    keys, n_left = run.step_keys, plan.max_evals - run.n_evals
    n_left = jnp.where(n_left > 0, n_left, plan.max_evals) if plan.is_open else n_left
    u, mask, state = plan.algorithm.ask_jacobians(keys.ask, run.state, n_left)
    seed = fresh_seeds(problem, keys.evaluate, len(u))
    u, x = repaired(problem, u, problem.task.space.decode(u), seed)
    rows, jacobians = with_jacobians(problem, u, x, _within(plan, n_left, mask), seed)
    run = run._replace(state=plan.algorithm.tell_jacobians(state, rows, jacobians))
    return steps.tell(problem.task, plan, run, rows, late=True)


def _plain_step(problem: Problem, plan: Plan, run: Run) -> Run:
    run, batch = ask(problem.task, plan, run)
    rows = materialize(evaluate, problem, run.words, run.step, batch, run.recent and (plan, run))
    return steps.tell(problem.task, plan, run, rows)


def advance(problem: Problem, plan: Plan, n_steps: jax.Array, run: Run) -> Run:
    """Take up to `n_steps` steps. Snapshots stay outside the loop of steps, which pauses when one is due."""
    first_step = run.step

    def is_running(run: Run) -> jax.Array:
        return (run.status == RUNNING) & (run.step - first_step < n_steps)

    def until(mark: jax.Array, run: Run) -> Run:
        step_fn, bare = functools.partial(step, problem, plan), run._replace(snapshots=None)
        return step_lanes(is_running, step_fn, bare, lambda run: run.n_evals >= mark)._replace(snapshots=run.snapshots)

    def to_next_snapshot(run: Run) -> Run:
        assert run.snapshots is not None
        return steps.record(problem.task, plan, until(records.next_mark(run.snapshots, plan), run))

    if run.snapshots is None:
        return until(plan.max_evals, run)
    return lax.while_loop(lambda run: any_lane(is_running(run)), to_next_snapshot, run)


def whole(problem: Problem, plan: Plan, start: Start, words: jax.Array) -> Result:
    """Run from start to end as one traceable function. No derivative passes through the search."""
    fixed, plan, start = lax.stop_gradient((problem, plan, start))
    run = advance(fixed, plan, jnp.int32(2**31 - 1), begin(fixed, plan, start, words))
    return finishing.finish(fixed.task, plan, int(Status.BUDGET), run, functools.partial(with_derivatives, problem))
