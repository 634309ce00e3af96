"""From a run, or any evaluated rows, to a `Result`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.core.population import Population
from jaxmoea.core.task import Task
from jaxmoea.pareto.fronts import nondominated
from jaxmoea.run import records, steps
from jaxmoea.run.plan import Plan
from jaxmoea.run.result import History, Result, Solutions, fields_of
from jaxmoea.run.status import RUNNING, Status
from jaxmoea.run.steps import Run


def solution_fields(
    task: Task, rows: Population, error: jax.Array | None = None, count: jax.Array | None = None
) -> dict[str, Any]:
    """Return the arguments of `Solutions` for `plain` rows. The front lies within the thresholds, if any row does.

    With the `error` and `count` of a noisy problem's estimates, the limited outputs follow from `g`.
    """
    raw, wanted, fields = task.rows(rows), rows.feasible, {}
    if error is not None and count is not None and task.noisy:
        fields = {
            "f_error": jnp.where(rows.valid[:, None], error, jnp.nan),
            "n_repeats": jnp.where(rows.mask, count, 0),
        }
        if task.limited:
            limits = task.limits
            means = limits.values[None] + rows.g[:, task.n_constraints :] / limits.factors(jnp, error.dtype)[None]
            means = means[:, np.array(limits.columns) >= 0].astype(error.dtype)
            raw = raw._replace(outputs=raw.outputs.at[:, np.array(task.limited)].set(means))
    if task.thresholds:
        inside = wanted & (task.thresholds.excess(raw.f) <= 0).all(axis=1)
        wanted = jnp.where(inside.any(), inside, wanted)
    padded = raw.map(lambda field: jnp.where(rows.mask[:, None], field, jnp.nan))
    fields |= fields_of(padded, task.names if rows.x.size else task.names.without_variables(), task.maximize)
    violation = jnp.where(rows.mask, rows.violation, jnp.nan)
    return fields | {"violation": violation, "mask": rows.mask, "front_mask": nondominated(rows.f, wanted)}


def as_result(task: Task, rows: Population, n_evals: jax.Array, n_failed: jax.Array, *estimated: jax.Array) -> Result:
    """Return rows that were evaluated outside a run."""
    status = jnp.where(rows.feasible.any(), int(Status.BUDGET), int(Status.INFEASIBLE))
    n_evals, n_failed, status = (count.astype(jnp.int32) for count in (n_evals, n_failed, status))
    return Result(**solution_fields(task, rows, *estimated), n_evals=n_evals, n_failed=n_failed, status_code=status)


def finish(
    task: Task, plan: Plan, if_running: Any, run: Run, attach_fn: Callable[[Population], Population] | None = None
) -> Result:
    """Return the result so far. `if_running` is the status of a run that has not ended by itself.

    `attach_fn` gives rows their derivatives.
    """
    history, snapshots = None, run.snapshots

    def fields(rows: Population, *estimated: jax.Array) -> dict[str, Any]:
        rows = task.plain(attach_fn(task.judged(rows))) if attach_fn and rows.x.size else rows
        return solution_fields(task, rows, *estimated)

    if (known := steps.estimates(plan, run)) is None:
        best: Any = (steps.members_of(task, plan, run),)
        kept: Any = run.archive and (records.best_points(run.archive),)
    else:
        best = records.best_estimates(known, task.judged(known.rows), plan.algorithm.pop_size)
        kept = run.archive and records.estimated_archive(known, plan.archive)
        snapshots = snapshots and snapshots._replace(taken=jnp.minimum(snapshots.taken, plan.history - 1))
    members = best[0]
    if snapshots is not None:
        rows, n_evals, _ = records.take_snapshots(snapshots, members, run.n_evals, jnp.int32(plan.history))
        history = jax.lax.map(lambda pair: History(**fields(pair[0]), n_evals=pair[1]), (rows, n_evals))
    status = jnp.where(run.status == RUNNING, if_running, run.status)
    is_cut_short = (status == int(Status.INTERRUPTED)) | (status == int(Status.CALLBACK))
    status = jnp.where(members.feasible.any() | is_cut_short, status, int(Status.INFEASIBLE))
    n_limited = task.n_limited if task.limited == task.limits.columns else len(task.outputs) + task.space.n_obj
    return Result(
        **fields(*best),
        n_evals=run.n_evals,
        n_failed=run.n_failed,
        status_code=status.astype(jnp.int32),
        history=history,
        archive=kept and Solutions(**fields(*kept)),
        _limits=task.limits.table(n_limited, members.f.dtype) if task.limits else None,
        _thresholds=task.thresholds.table(task.space.n_obj, members.f.dtype) if task.thresholds else None,
    )
