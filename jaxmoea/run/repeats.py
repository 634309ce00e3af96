"""Other designs in place of those that a user's `repair` has made into known ones.

An algorithm cannot foresee what a repair does, and may aim between two known designs for ever. So the driver repairs
some designs near those and near the members, and the algorithm says which of the new ones it likes best.
"""

import jax
import jax.numpy as jnp

from jaxmoea.core.algorithm import method
from jaxmoea.core.task import Task
from jaxmoea.kernels import random
from jaxmoea.kernels.ordering import kept_first, order, pick
from jaxmoea.run import steps
from jaxmoea.run.plan import Plan
from jaxmoea.run.steps import Batch, Run

_LEAST_SPARES = 128
_LEAST_STEP, _GREATEST_STEP = 0.03, 2.0


def spares(task: Task, plan: Plan, run: Run, batch: Batch, repeats: jax.Array) -> Batch:
    """Return designs to be repaired. The first are a nudge away in one variable, and the last are drawn anew."""
    members, size = plan.algorithm.population(run.state), max(_LEAST_SPARES, len(repeats))
    key_rows, key_steps = random.split(steps.keys_at(run.words, run.step).evaluate)
    u, wanted = jnp.concatenate([batch.u, members.u]), jnp.append(repeats, members.valid)
    earlier = random.uniform(key_rows, (size,)) ** 2
    u = pick(u, pick(kept_first(wanted), random.to_index(earlier, jnp.sum(wanted, dtype=jnp.int32))))
    lots, draws = random.uniform(key_steps, (2, *u.shape))
    step = jnp.geomspace(_LEAST_STEP, _GREATEST_STEP, size, dtype=u.dtype)[:, None]
    u += jnp.where(lots <= jnp.maximum(step**2, lots.min(axis=1, keepdims=True)), step * (2 * draws - 1), 0)
    u = task.space.snap(1 - jnp.abs(1 - u % 2))  # A step turns back at a face.
    return Batch(u, task.space.decode(u), jnp.ones(size, bool))


def replaced(plan: Plan, run: Run, batch: Batch, repeats: jax.Array, spares: Batch) -> Batch:
    """Return the batch with the best `spares` in place of its `repeats`, as far as those in their mask go."""
    key, progress = steps.keys_at(run.words, run.step).ask, steps.progress(plan, run)
    best = order(~spares.mask * 1, -method(plan.algorithm, "merits")(key, run.state, progress, spares.u))
    turn = jnp.cumsum(repeats, dtype=jnp.int32) - repeats
    rows, is_replaced = pick(best, turn), (repeats & (turn < jnp.sum(spares.mask)))[:, None]
    u, x = jnp.where(is_replaced, pick(spares.u, rows), batch.u), jnp.where(is_replaced, pick(spares.x, rows), batch.x)
    return Batch(u, x, batch.mask)
