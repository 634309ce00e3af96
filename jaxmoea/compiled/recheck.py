"""Telling whether a checkpoint is from this problem, by evaluating a few of its rows again."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.base.checks import float_dtype
from jaxmoea.base.jaxprs import equations
from jaxmoea.compilation.programs import program
from jaxmoea.core.problem import Problem, evaluate_rows
from jaxmoea.core.rows import VALUES
from jaxmoea.kernels.ordering import kept_first
from jaxmoea.run.plan import Plan
from jaxmoea.run.steps import Run, estimates

_N_ROWS = 4
_PRODUCTS = ("dot_general", "conv_general_dilated")
_TF32_EPS = 2.0**-11
"""A GPU rounds the factors of a float32 matrix product so much, unless told otherwise, and not in every batch alike."""


def _has_rough_products(problem: Problem) -> bool:
    """Return whether the problem multiplies matrices that a device may round, whichever device wrote the file."""
    products = (e for e in equations(problem._row_fn.jaxpr) if e.primitive.name in _PRODUCTS)  # type: ignore[attr-defined]
    exact = (lax.Precision.HIGHEST,) * 2
    return any(e.invars[0].aval.dtype != np.float64 and e.params["precision"] != exact for e in products)


@program
def _stored_and_fresh(problem: Problem, plan: Plan, run: Run, share: jax.Array) -> tuple[jax.Array, ...]:
    """Return some members' values: as stored, as they are now, and with `x` changed by a `share`."""
    known, space = estimates(plan, run), problem.task.space
    members = plan.algorithm.population(run.state) if known is None else known.raw
    places = jnp.arange(_N_ROWS) * (jnp.sum(members.valid) - 1) // (_N_ROWS - 1)
    rows = members.take(kept_first(members.valid)[places])
    nudge = share * jnp.where(space.discrete[None], 0, rows.x)
    beside = space.nearest(rows.x + nudge * np.resize([1, -1], (1, space.width)))
    fresh = evaluate_rows(problem, jnp.vstack([rows.x, beside]), jnp.vstack([rows.seed, rows.seed])).values
    return rows.valid, problem.task.rows(rows).values, *jnp.split(fresh, 2)


def check_same_problem(path: Path, problem: Problem, plan: Plan, run: Run) -> None:
    """Refuse a run if most of those rows have changed by more than rounding, or the function's own noise, explains."""
    eps = np.finfo(float_dtype()).eps
    nudge, slack = (_TF32_EPS / 2, 4 * _TF32_EPS) if _has_rough_products(problem) else (16 * eps, 1000 * eps)
    valid, *values = jax.device_get(_stored_and_fresh(problem, plan, run, np.asarray(nudge, float_dtype())))
    stored, fresh, beside = (np.asarray(part, float)[valid] for part in values)
    with np.errstate(invalid="ignore"):
        noise = np.nan_to_num(abs(beside - fresh), posinf=0).max(axis=0, initial=0)
        allowed = 10 * noise + slack * abs(stored)
        changed = ~((fresh == stored) | (np.isnan(fresh) & np.isnan(stored)) | (abs(fresh - stored) <= allowed))
    if valid.any() and changed.any(axis=1).mean() >= 0.5:
        row, column = np.argwhere(changed)[0]
        name = problem.task.columns(*VALUES)[column]
        raise ValueError(
            f"{path} belongs to another run: its problem gave {name} = {stored[row, column]:.7g} for a design for "
            f"which this one gives {fresh[row, column]:.7g}. It was left as it is. Repeat that call to resume it, or "
            "use another path, with initial=jm.load(path).front()[0] to start from its designs."
        )
