"""A run's steps in two halves, for a JAX program that evaluates by itself. All batches have one size."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxmoea.core.population import Population
from jaxmoea.core.rows import Rows, blank_rows
from jaxmoea.core.task import Task
from jaxmoea.kernels.lanes import when
from jaxmoea.run import steps
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan
from jaxmoea.run.steps import Batch, Run


class Asked(NamedTuple):
    """What a run has handed out."""

    start: Start
    first: Batch  # It may span several asks, and is padded to whole ones.
    rows: Population  # Its rows so far.
    n_told: jax.Array  # Of its slots.
    batch: Batch  # That of the last `ask`,
    is_open: jax.Array  # and whether it waits for values.

    @property
    def is_at_first(self) -> jax.Array:
        """Whether the first batch has slots left."""
        return self.n_told < len(self.first.mask)


def begin(task: Task, plan: Plan, start: Start, words: jax.Array, size: int) -> tuple[Run, Asked]:
    """Return a run that knows only its start rows. It begins again with each part of the first batch."""
    first = steps.first_batch(task, plan, start, words)
    n_slots = len(first.mask)
    padded = jax.tree.map(
        lambda own: jnp.pad(own, [(0, -n_slots % size or size * (not n_slots))] + [(0, 0)] * (own.ndim - 1)), first
    )
    rows = task.population(blank_rows(task.widths, len(padded.mask)), jnp.zeros_like(padded.mask))
    batch = jax.tree.map(lambda own: own[:size], padded)
    asked = Asked(start, padded, rows, jnp.int32(size * (not n_slots)), batch, jnp.bool(False))
    return _from_first(task, plan, words, asked), asked


def _from_first(task: Task, plan: Plan, words: jax.Array, asked: Asked) -> Run:
    n_slots = max(plan.first_batch_size - asked.start.n_known, len(asked.start.x))
    return steps.begin(task, plan, asked.start, words, asked.rows.take(slice(n_slots)))


def ask(task: Task, plan: Plan, run: Run, asked: Asked) -> tuple[jax.Array, Run, Asked]:
    """Return flat designs. Slots that are not wanted hold one that is, or else a member."""
    size = len(asked.batch.mask)
    batch = jax.tree.map(lambda own: lax.dynamic_slice_in_dim(own, asked.n_told, size), asked.first)
    run, batch = when(~asked.is_at_first, lambda both: steps.ask(task, plan, both[0]), (run, batch))
    members = plan.algorithm.population(run.state)
    spare = jnp.where(batch.mask.any(), batch.x[jnp.argmax(batch.mask)], members.x[jnp.argmax(members.mask)])
    return (
        jnp.where(batch.mask[:, None], batch.x, spare[None]),
        run,
        asked._replace(batch=batch, is_open=jnp.bool(True)),
    )


def tell(task: Task, plan: Plan, run: Run, asked: Asked, told: Rows) -> tuple[Run, Asked]:
    """Take in the values for the last `ask`, unless they have come already."""
    rows = task.population(told, asked.batch.mask, asked.batch.u)

    def with_first(both: tuple[Run, Asked]) -> tuple[Run, Asked]:
        known = asked.rows.put(asked.n_told + jnp.arange(rows.size), rows)
        new = asked._replace(rows=known, n_told=asked.n_told + rows.size)
        return _from_first(task, plan, run.words, new), new

    run = when(asked.is_open & ~asked.is_at_first, lambda run: steps.tell(task, plan, run, rows), run)
    run, asked = when(asked.is_open & asked.is_at_first, with_first, (run, asked))
    return run, asked._replace(is_open=jnp.bool(False))
