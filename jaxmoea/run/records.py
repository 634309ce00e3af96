"""What a run keeps beside the algorithm's state: snapshots of the members, and an archive of the best points."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base.checks import standard_promotion
from jaxmoea.core.buffer import Buffer, collect, empty_buffer, ring_put
from jaxmoea.core.population import Estimates, Population
from jaxmoea.kernels.hashing import exact_fingerprints
from jaxmoea.kernels.lanes import take_rows
from jaxmoea.kernels.ordering import indices, is_first_copy, kept_first, pick
from jaxmoea.pareto.exclusive import order_by_contribution
from jaxmoea.pareto.survival import contenders, leading, survive_pruned
from jaxmoea.run.plan import Plan


class Snapshots(NamedTuple):
    """Room for every snapshot, and how many are taken."""

    rows: Population
    n_evals: jax.Array
    taken: jax.Array


def _as_shown(members: Population, with_designs: bool) -> Population:
    return members._replace(u=members.u[:, :0], x=members.x if with_designs else members.x[:, :0])


def empty_snapshots(members: Population, plan: Plan) -> Snapshots:
    """Return room for all snapshots."""
    shown, size = _as_shown(members, plan.history_designs), plan.history
    rows = jax.tree.map(lambda field: jnp.zeros((size, *field.shape), field.dtype), shown)
    return Snapshots(rows, jnp.zeros(size, jnp.int32), jnp.int32(0))


@standard_promotion()
def marks(plan: Plan) -> jax.Array:
    """Return the evaluation count at which each snapshot is due. The last is the budget."""
    size, max_evals, number = plan.history, plan.max_evals, indices(plan.history) + 1
    if plan.history_scale == "linear":  # ceil(max_evals number / size), without overflow for up to 46,340 snapshots.
        return max_evals // size * number + (max_evals % size * number + size - 1) // size
    first = jnp.minimum(plan.first_batch_size, max_evals).astype(jnp.float32)
    counts = first * (max_evals / first) ** ((number - 1) / max(size - 1, 1)).astype(jnp.float32)
    return jnp.where(number < size, jnp.minimum(jnp.round(counts).astype(jnp.int32), max_evals), max_evals)


def next_mark(snapshots: Snapshots, plan: Plan) -> jax.Array:
    """Return the evaluation count at which the next snapshot is due."""
    return pick(marks(plan), snapshots.taken)


def take_snapshots(snapshots: Snapshots, members: Population, n_evals: jax.Array, until: jax.Array) -> Snapshots:
    """Put the members in every free place before `until`."""
    index = indices(len(snapshots.n_evals))
    due = (index >= snapshots.taken) & (index < until)

    def write(old: jax.Array, new: jax.Array) -> jax.Array:
        return jnp.where(jnp.expand_dims(due, range(1, old.ndim)), new[None], old)

    rows = jax.tree.map(write, snapshots.rows, _as_shown(members, bool(snapshots.rows.x.size)))
    return Snapshots(rows, write(snapshots.n_evals, n_evals), jnp.maximum(snapshots.taken, until))


def respaced(snapshots: Snapshots, plan: Plan) -> Snapshots:
    """Return one run's NumPy snapshots for a new budget: each new mark gets the first old snapshot at or after it."""
    size, taken = len(snapshots.n_evals), int(snapshots.taken)
    source = np.searchsorted(snapshots.n_evals[:taken], np.asarray(marks(plan)))
    rows, n_evals = jax.tree.map(lambda field: field[np.minimum(source, size - 1)], snapshots[:2])
    return Snapshots(rows, n_evals, np.sum(source < taken, dtype=np.int32))  # type: ignore[arg-type]


class Recent(NamedTuple):
    """A ring of the latest designs' fingerprints, with 0 for none."""

    prints: jax.Array
    cursor: jax.Array


def nothing_recent(size: int) -> Recent | None:
    """Return an empty ring, or None for a size of 0."""
    return Recent(jnp.zeros(size, jnp.uint32), jnp.int32(0)) if size else None


def remember(recent: Recent | None, rows: Population) -> Recent | None:
    """Return the ring after some rows."""
    return recent and Recent(*ring_put(*recent, exact_fingerprints(rows.x), rows.mask))


class Archive(NamedTuple):
    """The best points so far, and evaluations that have not been compared with them yet."""

    rows: Population
    buffer: Buffer


def _merge(best: Population, new: Population) -> Population:
    union = best.join(new)
    return survive_pruned(union.only(is_first_copy(union.f, leading(union))), best.size)


def empty_archive(like: Population, size: int, interval: int) -> Archive:
    """Return an archive of `size` rows that is brought up to date every `interval` evaluations."""
    return Archive(like.padding(size), empty_buffer(like, interval))


def offer(archive: Archive, evaluated: Population) -> Archive:
    """Show new evaluations to the archive."""
    buffer, rows = collect(archive.buffer, evaluated, _merge, archive.rows)
    return Archive(rows, buffer)


def best_points(archive: Archive) -> Population:
    """Return the archive's rows, with all waiting evaluations taken in."""
    return _merge(archive.rows, archive.buffer.rows)


def best_estimates(known: Estimates, judged: Population, size: int) -> tuple[Population, jax.Array, jax.Array]:
    """Return the rows that add the most to the front as they are `judged`, with their errors and counts.

    Each is judged as if it were worse by its error, since the best of many rough estimates would still be too good.
    """
    return take_rows(known[:3], order_by_contribution(judged._replace(f=judged.f + known.error), size)[0])


def estimated_archive(known: Estimates, size: int) -> tuple[Population, jax.Array, jax.Array]:
    """Return `best_estimates` among the rows that no other beats. Raw values would fill an archive with luck."""
    rows = known.rows.only(leading(known.rows))
    best = best_estimates(known._replace(rows=rows), rows, min(size, rows.size))
    return jax.tree.map(lambda v: jnp.pad(v, [(0, size - len(v))] + [(0, 0)] * (v.ndim - 1)), best)


def with_spares(members: Population, spares: Archive | None) -> Population:
    """Return the members, with their copies replaced by points of the archive that they lack, as far as those go."""
    if spares is None:
        return members
    both, size = members.join(best_points(spares)), members.size
    distinct = contenders(both)
    is_copy, unused = members.feasible & ~distinct[:size], distinct[size:]
    turn = jnp.cumsum(is_copy, dtype=jnp.int32) - is_copy
    is_replaced = is_copy & (turn < jnp.sum(unused))
    return both.take(jnp.where(is_replaced, size + pick(kept_first(unused), turn), indices(size)))
