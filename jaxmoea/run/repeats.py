"""Other designs in place of those that cannot be evaluated: known ones after a `repair`, or ones that a rule forbids.

An algorithm cannot foresee either, and may aim at such designs for ever. So the driver tries some designs near those
and near the members, and the algorithm says which of the usable ones it likes best.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxmoea.core.task import Task
from jaxmoea.kernels import random
from jaxmoea.kernels.ordering import indices, kept_first, order, pick
from jaxmoea.pareto.survival import leading
from jaxmoea.run import steps
from jaxmoea.run.plan import Plan
from jaxmoea.run.seeds import draws
from jaxmoea.run.steps import Batch, Run

_LEAST_SPARES = 128
_N_OPTIONS = 512  # Of each sort, for a single slot.
_LEAST_STEP, _GREATEST_STEP = 0.03, 2.0


def _nudged(key: jax.Array, u: jax.Array, wanted: jax.Array, size: int) -> jax.Array:
    """Return points near the `wanted`. The first are a nudge away in one variable, and the last are drawn anew."""
    key_rows, key_steps = random.split(key)
    earlier = random.uniform(key_rows, (size,)) ** 2
    u = pick(u, pick(kept_first(wanted), random.to_index(earlier, jnp.sum(wanted, dtype=jnp.int32))))
    lots, draws = random.uniform(key_steps, (2, *u.shape))
    step = jnp.geomspace(_LEAST_STEP, _GREATEST_STEP, size, dtype=u.dtype)[:, None]
    u += jnp.where(lots <= jnp.maximum(step**2, lots.min(axis=1, keepdims=True)), step * (2 * draws - 1), 0)
    return 1 - jnp.abs(1 - u % 2)  # A step turns back at a face.


def _designs(task: Task, u: jax.Array) -> Batch:
    u = task.space.snap(u)
    return Batch(u, task.space.decode(u), jnp.ones(len(u), bool))


def are_needed(has_rule: bool, has_repair: bool, is_exact: bool) -> bool:
    """Return whether a run looks for stand-ins. It refuses forbidden designs, and known ones if values are exact."""
    return has_rule or (has_repair and is_exact)


def maker(has_rule: bool) -> Callable[[Task, Plan, Run, Batch, jax.Array, jax.Array | None], Batch]:
    """Return the function that gives a run's options. The driver repairs them, and masks those that it refuses."""
    return _for_a_rule if has_rule else _for_a_repair


def _for_a_repair(task: Task, plan: Plan, run: Run, batch: Batch, repeats: jax.Array, held: jax.Array | None) -> Batch:
    members, key = plan.algorithm.population(run.state), run.step_keys.evaluate
    u, wanted = jnp.concatenate([batch.u, members.u]), jnp.append(repeats, members.valid)
    return _designs(task, _nudged(key, u, wanted, max(_LEAST_SPARES, len(repeats))))


def _for_a_rule(task: Task, plan: Plan, run: Run, batch: Batch, refused: jax.Array, held: jax.Array | None) -> Batch:
    """Return designs to put to a rule. Those that are most like the `refused` come first, for an algorithm without
    `merits`: those very designs, then points between them and the best members, and then nudged ones.

    `held` has the axes that are fixed, and NaN for the others.
    """
    members, n_slots = plan.algorithm.population(run.state), len(refused)
    key_lines, key_nudges = random.split(run.step_keys.evaluate, 2, 1)
    size, best = max(_N_OPTIONS // n_slots, 2 * n_slots, _LEAST_SPARES // 2), leading(members)
    own = pick(batch.u, pick(kept_first(refused), indices(size) % jnp.maximum(jnp.sum(refused, dtype=jnp.int32), 1)))
    lots, shares = random.uniform(key_lines, (2, size, 1))
    ends = pick(members.u, pick(kept_first(best), random.to_index(lots[:, 0], jnp.sum(best, dtype=jnp.int32))))
    nudged = _nudged(key_nudges, jnp.concatenate([batch.u, members.u]), jnp.append(refused, best), size)
    u = jnp.concatenate([own[: n_slots * (held is not None)], ends + shares**2 * (own - ends), nudged])
    return _designs(task, u if held is None else jnp.where(jnp.isnan(held)[None], u, held[None]))


def replaced(plan: Plan, run: Run, batch: Batch, repeats: jax.Array, spares: Batch) -> Batch:
    """Return the batch with the best `spares` in place of its `repeats`, as far as those in their mask go."""
    key, progress = run.step_keys.ask, steps.progress(plan, run)
    best = order(~spares.mask * 1, -plan.algorithm.merits(key, run.state, progress, spares.u))
    turn = jnp.cumsum(repeats, dtype=jnp.int32) - repeats
    rows, is_replaced = pick(best, turn), (repeats & (turn < jnp.sum(spares.mask)))[:, None]
    u, x = jnp.where(is_replaced, pick(spares.u, rows), batch.u), jnp.where(is_replaced, pick(spares.x, rows), batch.x)
    return batch._replace(u=u, x=x, draws=None if batch.draws is None else draws(x, batch.mask))
