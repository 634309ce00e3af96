"""The pure steps of one run. Compiled runs and `Optimizer` differ only in who evaluates between them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base.checks import float_dtype
from jaxmoea.base.keys import wrap
from jaxmoea.base.pytree import replace
from jaxmoea.core.algorithm import propose, shares_seeds
from jaxmoea.core.population import Estimates, Population
from jaxmoea.core.rows import Rows
from jaxmoea.core.task import Task
from jaxmoea.kernels import random
from jaxmoea.kernels.hashing import exact_fingerprints, is_repeat
from jaxmoea.kernels.lanes import materialize, when
from jaxmoea.kernels.linalg import matmul
from jaxmoea.pareto.survival import survive
from jaxmoea.run import records
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan
from jaxmoea.run.seeds import draws
from jaxmoea.run.status import RUNNING, Status
from jaxmoea.variables.space import Space

_REACH = 0.5  # In ranges. A row farther outside the bounds would mislead a model more than teach it.


class Run(NamedTuple):
    """All that a run is, between two steps. Checkpoints store it by these field names."""

    words: jax.Array  # The run's key. Step s uses stream s of it; the first population is step 0.
    step: jax.Array
    state: Any
    n_evals: jax.Array
    n_failed: jax.Array
    idle: jax.Array  # Slots in a row that brought no new evaluation.
    status: jax.Array
    rules: tuple[Any, ...]
    snapshots: records.Snapshots | None
    archive: records.Archive | None
    spares: records.Archive | None  # In a discrete space, the points that stand in for copies among the members.
    recent: records.Recent | None = None  # Under a JAX problem's `repair` or `allowed`.
    part: jax.Array | None = None  # What cheap levels have cost beyond the full evaluations in `n_evals`.

    @property
    def step_keys(self) -> "Keys":
        """Those of its next step."""
        return keys_at(self.words, self.step)


class Keys(NamedTuple):
    ask: jax.Array
    evaluate: jax.Array
    tell: jax.Array


class Batch(NamedTuple):
    """Designs to evaluate: in the cube, in the user's units, and which are wanted."""

    u: jax.Array
    x: jax.Array
    mask: jax.Array
    draws: Any = None  # Which of the step's seeds each gets, if they share some: see `seeds.draws`.
    sources: Any = None  # With cheap levels, that of each: a place in `space.costs`, or `TRUTH`.


def keys_at(words: jax.Array, step: jax.Array | int) -> Keys:
    """Return the keys of one step."""
    return Keys(*random.split(wrap(words), 3, step))


def _with_designs(space: Space, u: jax.Array) -> tuple[jax.Array, jax.Array]:
    return u, space.decode(u)


def first_batch(task: Task, plan: Plan, start: Start, words: jax.Array) -> Batch:
    """Return the start points that lack values, and samples to fill the batch. The caller cuts it to the budget."""
    space, given = task.space, jnp.asarray(start.x, float_dtype())
    shape = max(plan.first_batch_size - len(given) - start.n_known, 0), space.n_var
    draws = plan.algorithm.draw_first_batch(keys_at(words, 0).ask, shape)
    if space.unbounded.any():  # The first design is their start.
        draws = draws.at[:1].set(jnp.where(space.unbounded[None], 0.5, draws[:1]))
    u, x = materialize(_with_designs, space, space.sample(draws))
    new = jnp.ones(len(x), bool)
    if plan.algorithm.accepts_padding():
        had = given if start.known is None else jnp.asarray(start.known.x, given.dtype)
        new = ~is_repeat(exact_fingerprints(x), exact_fingerprints(had), jnp.ones(len(had), bool))
    u, x = jnp.concatenate([space.encode(given), u]), jnp.concatenate([given, x])
    return Batch(u, x, jnp.append(jnp.ones(len(given), bool), new))


def first_state(task: Task, plan: Plan, key: jax.Array, rows: Population) -> Any:
    """Return the algorithm's state after any number of rows."""
    algorithm, size = plan.algorithm, plan.algorithm.pop_size
    space = task.space if algorithm.uses_sources() else replace(task.space, costs=())  # A host would ask them in vain.
    if rows.size <= size:
        state = algorithm.init(key, rows, space)
    else:
        rows = survive(rows, rows.size)  # Best first: a decomposition takes in only some of what is injected.
        state = algorithm.init(key, rows.take(slice(size)), space)
        state = algorithm.inject(random.split(key, 1, 1)[0], state, rows.take(slice(size, None)))
    if plan.related is not None:
        state = algorithm.tell_sources(state, _only_teaching(task, plan.related.rows), jnp.asarray(plan.related.source))
    return _strongly_typed(state)


def begin(task: Task, plan: Plan, start: Start, words: jax.Array, rows: Population, charged: Any = None) -> Run:
    """Return a run from its evaluated first batch. `charged` marks the rows that count in the budget, if not all do."""
    algorithm, size, counts = plan.algorithm, plan.algorithm.pop_size, _counts(rows, charged)
    if start.known is not None:
        rows = task.population(start.known, jnp.ones(start.n_known, bool), errors=start.errors).join(rows)
    if start.n_spent is not None:
        counts = counts[0] + start.n_spent, counts[1]
    state = first_state(task, plan, keys_at(words, 0).tell, rows)
    members = algorithm.population(state)
    needs_spares = any(task.space.integer) and algorithm.allows_copies()
    status = jnp.where(counts[0] >= plan.max_evals, int(Status.BUDGET), RUNNING).astype(jnp.int32)
    snapshots = records.empty_snapshots(task.plain(members), plan) if plan.history else None
    plain = task.plain(rows)  # The records know no thresholds, so that those may change.
    archive = records.offer(records.empty_archive(plain, plan.archive, size), plain) if plan.archive else None
    spares = records.offer(records.empty_archive(plain, size, size), plain) if needs_spares else None
    step, idle, rules = jnp.int32(1), jnp.int32(0), init_rules(task, plan, members)
    recent = records.remember(records.nothing_recent(plan.n_recent), rows)
    kept: Any = snapshots, archive, spares, recent, jnp.zeros((), float_dtype()) if any(task.space.costs) else None
    run = record(task, plan, Run(words, step, state, *counts, idle, status, rules, *kept))
    return run if start.outside is None else tell_outside(task, plan, run, start.outside)


def _strongly_typed(tree: Any) -> Any:
    arrays = jax.tree.map(jnp.asarray, tree)
    return jax.tree.map(lambda array: array.astype(array.dtype) if array.weak_type else array, arrays)


def _counts(rows: Population, charged: Any) -> tuple[jax.Array, jax.Array]:
    charged = rows.mask if charged is None else charged
    return jnp.sum(charged, dtype=jnp.int32), jnp.sum(charged & ~rows.valid, dtype=jnp.int32)


def init_rules(task: Task, plan: Plan, members: Population) -> tuple[Any, ...]:
    """Return the first state of each stop rule."""
    return _strongly_typed(tuple(rule.init(members, task.maximize) for rule in plan.rules))


def progress(plan: Plan, run: Run) -> jax.Array:
    """Return the share of the budget that is spent."""
    share = run.n_evals.astype(float_dtype()) / jnp.asarray(plan.max_evals).astype(float_dtype())
    return jnp.clip(share, plan.least_progress, 1) if plan.is_open else share


def ask(task: Task, plan: Plan, run: Run) -> tuple[Run, Batch]:
    """Return the next designs. The caller cuts them to the budget."""
    candidates, mask, state = propose(plan.algorithm, run.step_keys.ask, run.state, progress(plan, run), task.space)
    u, x = materialize(_with_designs, task.space, candidates[:, 0])
    if plan.algorithm.resamples():
        u, x = _as_members(u, x, plan.algorithm.population(state))
    is_shared = task.stochastic and shares_seeds(plan.algorithm, len(x))
    sources = plan.algorithm.sources_asked(state) if any(task.space.costs) and plan.algorithm.uses_sources() else None
    return run._replace(state=state), Batch(u, x, mask, draws(x, mask) if is_shared else None, sources)


def _as_members(u: jax.Array, x: jax.Array, members: Population) -> tuple[jax.Array, jax.Array]:
    """Return the designs, with a member in place of each that is one but for rounding."""
    # A random projection finds the only member that each may be.
    weights = jnp.asarray(np.random.default_rng(0).normal(size=u.shape[1]), u.dtype)
    apart = jnp.abs(matmul(u - 0.5, weights)[:, None] - matmul(members.u - 0.5, weights)[None])
    rows = members.take(jnp.argmin(jnp.where(members.valid[None], apart, jnp.inf), axis=1))
    found = ((jnp.abs(u - rows.u) <= 8 * jnp.finfo(u.dtype).eps).all(axis=1) & rows.valid)[:, None]
    return jnp.where(found, rows.u, u), jnp.where(found, rows.x, x)


def tell(task: Task, plan: Plan, run: Run, rows: Population, charged: Any = None, late: bool = False) -> Run:
    """Take in the answer to `ask`, or rows that come `late` or unasked, and decide whether the run goes on."""
    algorithm = plan.algorithm
    state = (algorithm.inject if late else algorithm.tell)(run.step_keys.tell, run.state, rows)
    n_new, n_failed = _counts(rows, charged)
    n_evals, idle = run.n_evals + n_new, jnp.where(n_new > 0, 0, run.idle + rows.size)

    def check_rules(carry: tuple[tuple[Any, ...], jax.Array]) -> tuple[tuple[Any, ...], jax.Array]:
        members = algorithm.population(state)
        pairs = zip(plan.rules, carry[0], strict=True)
        updates = [rule.update(old, members, n_evals, task.maximize) for rule, old in pairs]
        return tuple(new for new, _ in updates), jnp.array([fired for _, fired in updates]).any()

    rules, fired = run.rules, jnp.bool(False)
    if plan.rules:
        interval = max(plan.first_batch_size // (5 * rows.size), 1)
        rules, fired = when(run.step % interval == 0, check_rules, (rules, fired))
    status = jnp.where(idle >= plan.most_idle, int(Status.STALLED), run.status)
    status = jnp.where(n_evals >= plan.max_evals, int(Status.BUDGET), jnp.where(fired, int(Status.STOPPED), status))
    is_exhausted, recent = algorithm.is_exhausted(state), records.remember(run.recent, rows)
    if recent is not None and plan.all_allowed is not None:
        is_exhausted |= (plan.all_allowed[:, None] == recent.prints[None]).any(axis=1).all()
    status = jnp.where(is_exhausted, int(Status.EXHAUSTED), status)
    archive, spares = (kept and records.offer(kept, task.plain(rows)) for kept in (run.archive, run.spares))
    counts = n_evals, run.n_failed + n_failed, idle
    return Run(run.words, run.step + 1, state, *counts, status, rules, run.snapshots, archive, spares, recent, run.part)


def _only_teaching(task: Task, outside: Rows) -> Population:
    """Return rows that can be no members, with those as padding that lie far outside the bounds."""
    x = jnp.asarray(outside.x, float_dtype())
    u = task.space.position(task.space.codes_of(x), clipped=False)
    near = (jnp.abs(u - 0.5) <= 0.5 + _REACH).all(axis=1) & jnp.isfinite(x).all(axis=1)
    rows = task.population(outside, near, jnp.where(near[:, None], u, 0.5))
    blanks = jnp.isnan(jnp.asarray(outside.values))
    return rows._replace(violation=jnp.where(blanks.any(axis=1) & ~blanks.all(axis=1), jnp.nan, rows.violation))


def tell_outside(task: Task, plan: Plan, run: Run, outside: Rows) -> Run:
    """Show the algorithm the rows that can be no members."""
    return run._replace(state=plan.algorithm.tell_outside(run.state, _only_teaching(task, outside)))


def tell_sources(task: Task, plan: Plan, run: Run, rows: Rows, source: jax.Array, costs: jax.Array) -> Run:
    """Show the algorithm rows of cheap levels, and charge them. Padding is NaN."""
    state = plan.algorithm.tell_sources(run.state, _only_teaching(task, rows), source)
    assert run.part is not None
    part = run.part + jnp.nansum(costs)
    whole = jnp.floor(part + 1e-9)
    return run._replace(state=state, n_evals=run.n_evals + whole.astype(jnp.int32), part=part - whole)


def members_of(task: Task, plan: Plan, run: Run) -> Population:
    """Return the members as a result shows them."""
    return records.with_spares(task.plain(plan.algorithm.population(run.state)), run.spares)


def record(task: Task, plan: Plan, run: Run) -> Run:
    """Take the snapshots that are due."""
    if run.snapshots is None:
        return run
    until = jnp.sum(records.marks(plan) <= run.n_evals, dtype=jnp.int32)

    def take(snapshots: records.Snapshots) -> records.Snapshots:
        return records.take_snapshots(snapshots, members_of(task, plan, run), run.n_evals, until)

    return run._replace(snapshots=when(until > run.snapshots.taken, take, run.snapshots))


def estimates(plan: Plan, run: Run) -> Estimates | None:
    """Return what the algorithm knows of the designs' means, if it resamples."""
    return plan.algorithm.estimates(run.step_keys.ask, run.state)
