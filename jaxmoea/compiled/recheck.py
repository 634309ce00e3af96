"""Telling whether a checkpoint or a start is from this problem, by evaluating a few of its rows again."""

from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.base.checks import float_dtype
from jaxmoea.base.jaxprs import equations
from jaxmoea.base.pytree import is_traced
from jaxmoea.compilation.programs import program
from jaxmoea.core.problem import Problem, evaluate_rows
from jaxmoea.core.rows import VALUES, Rows
from jaxmoea.core.task import Task
from jaxmoea.kernels.ordering import kept_first
from jaxmoea.run.plan import Plan, Setup
from jaxmoea.run.steps import Run, estimates
from jaxmoea.storage import snapshot

FIRST = "first"
"""Under this name a checkpoint keeps some of its first members. An edit may do nothing where the last have settled."""
_N_ROWS = 4
_PRODUCTS = ("dot_general", "conv_general_dilated")
_TF32_EPS = 2.0**-11
"""A GPU rounds the factors of a float32 matrix product so much, unless told otherwise, and not in every batch alike."""


def _has_rough_products(problem: Problem) -> bool:
    """Return whether the problem multiplies matrices that a device may round, whichever device wrote the file."""
    products = (e for e in equations(problem._row_fn.jaxpr) if e.primitive.name in _PRODUCTS)  # type: ignore[attr-defined]
    exact = (lax.Precision.HIGHEST,) * 2
    return any(e.invars[0].aval.dtype != np.float64 and e.params["precision"] != exact for e in products)


def _compared(problem: Problem, rows: Rows, seed: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Return the rows' values as they are now, and which have changed by more than rounding or their own noise."""
    space, eps, stored = problem.task.space, np.finfo(float_dtype()).eps, rows.values
    share, slack = (_TF32_EPS / 2, 4 * _TF32_EPS) if _has_rough_products(problem) else (16 * eps, 1000 * eps)
    nudge = float(share) * jnp.where(space.discrete[None], 0, rows.x)
    beside = space.nearest(rows.x + nudge * np.resize([1, -1], (1, space.width)))
    both = evaluate_rows(problem, jnp.vstack([rows.x, beside]), jnp.vstack([seed, seed])).values
    fresh, beside = jnp.split(both, 2)
    noise = jnp.nan_to_num(abs(beside - fresh), posinf=0).max(axis=0, keepdims=True)
    is_near = abs(fresh - stored) <= 10 * noise + float(slack) * abs(stored)
    return fresh, ~((fresh == stored) | (jnp.isnan(fresh) & jnp.isnan(stored)) | (is_near & jnp.isfinite(stored)))


class Witnesses(NamedTuple):
    """A few members of a run, with the values and the seeds that they got."""

    rows: Rows
    seed: jax.Array
    valid: jax.Array


@program
def witnesses(task: Task, plan: Plan, runs: Run) -> Witnesses:
    """Return some of the present members of a run, or of the first of several."""
    run = jax.tree.map(lambda leaf: leaf[0], runs) if runs.step.ndim else runs
    known = estimates(plan, run)
    members = plan.algorithm.population(run.state) if known is None else known.raw
    places = jnp.arange(_N_ROWS) * (jnp.sum(members.valid) - 1) // (_N_ROWS - 1)
    rows = members.take(kept_first(members.valid)[places])
    return Witnesses(task.rows(rows), rows.seed, rows.valid)


def stored_witnesses(stored: snapshot.Stored, present: Witnesses) -> Witnesses:
    """Return those of a run's first members, or the `present` ones if its file has none."""
    like = snapshot.named_leaves(FIRST, present)
    if any(name not in stored.arrays or stored.arrays[name].shape != leaf.shape for name, leaf in like.items()):
        return present
    return jax.tree.unflatten(jax.tree.structure(present), [stored.arrays[name] for name in like])


_compared_now = program(_compared)


def check_same_problem(path: Path, problem: Problem, seen: Witnesses) -> None:
    """Refuse a run if most of those rows have changed."""
    values = seen.rows.values, *_compared_now(problem, seen.rows, seen.seed)
    stored, fresh, changed = (np.asarray(part)[seen.valid] for part in values)
    if seen.valid.any() and changed.any(axis=1).mean() >= 0.5:
        row, column = np.argwhere(changed)[0]
        name = problem.task.columns(*VALUES)[column]
        raise ValueError(
            f"{path} belongs to another run: its problem gave {name} = {stored[row, column]:.7g} for a design for "
            f"which this one gives {fresh[row, column]:.7g}. It was left as it is. Repeat that call to resume it, or "
            "use another path, with initial=jm.load(path).front()[0] to start from its designs."
        )


@program
def _up_to_date(problem: Problem, known: Rows) -> tuple[Rows, jax.Array]:
    """Return the start rows of each run, all evaluated again if any of a few has changed; and what that has cost."""

    def of_run(rows: Rows) -> tuple[Rows, jax.Array]:
        size, no_seeds = len(rows.x), jnp.zeros((len(rows.x), 0), jnp.uint32)
        few = np.unique(np.linspace(0, size - 1, _N_ROWS).astype(int))
        has_changed = _compared(problem, rows.take(few), no_seeds[few])[1].any()
        rows = lax.cond(has_changed, lambda: evaluate_rows(problem, rows.x, no_seeds), lambda: rows)
        return rows, has_changed * jnp.int32(size)

    problem, known = lax.stop_gradient((problem, known.map(lambda field: jnp.asarray(field, float_dtype()))))
    return of_run(known) if known.x.ndim == 2 else lax.map(of_run, known)


def with_present_values(problem: Problem, setup: Setup) -> Setup:
    """Return a setup whose start has this problem's values, though it goes on from a result with other `args`."""
    start = setup.start
    if not (setup.is_continued and start.n_known) or problem.task.stochastic:
        return setup
    known, n_spent = _up_to_date(problem, start.known)
    if not is_traced(n_spent):
        if not (n_spent := jax.device_get(n_spent)).any():
            return setup
        least = (
            start.n_known if setup.plan.algorithm.accepts_padding() else max(start.n_known, setup.plan.first_batch_size)
        )
        if setup.plan.max_evals < least:
            raise ValueError(
                f"The values in initial are not this problem's, so its designs must be evaluated again. Then max_evals "
                f"must be at least {least}, but got {setup.plan.max_evals}. Raise it, or give fewer start points."
            )
        known = jax.device_get(known)
    return setup._replace(start=start._replace(known=known, n_spent=n_spent))
