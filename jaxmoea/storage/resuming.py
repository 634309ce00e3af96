"""Going on from a checkpoint: its algorithm, for a call that names none, and its runs."""

import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base.keys import is_key, key_as_words
from jaxmoea.core.algorithm import Algorithm, check_algorithm
from jaxmoea.core.population import Population
from jaxmoea.core.rows import Rows
from jaxmoea.core.task import Task
from jaxmoea.kernels.ordering import is_first_copy, kept_first
from jaxmoea.run import records, steps
from jaxmoea.run.plan import Plan
from jaxmoea.run.status import RUNNING, Status
from jaxmoea.run.steps import Run
from jaxmoea.storage import snapshot
from jaxmoea.storage.checkpoint import Checkpoint, read_checkpoint
from jaxmoea.storage.identity import rebuild
from jaxmoea.storage.journal import first_line, journal_path
from jaxmoea.storage.migrations import stored_array


def stored_algorithm(paths: Iterable[Path]) -> Algorithm | None:
    """Return the algorithm of the first of these checkpoints that has been begun, if only by its journal."""
    for path in paths:
        stored = read_checkpoint(path)
        header = first_line(journal_path(path)) if stored is None else stored.header
        if header is not None:
            try:
                algorithm = rebuild(header["identity"]["algorithm"])
                check_algorithm(algorithm)
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                raise ValueError(
                    f"The algorithm of {path} cannot be rebuilt from it ({error!r}). It was left as it is. "
                    "Pass the algorithm that began the run, or use another path."
                ) from None
            return algorithm
    return None


def stored_runs(checkpoint: Checkpoint, like: Run, n_seeds: int) -> Run | None:
    """Return the runs, with a seed axis; or None, if their state must be rebuilt.

    That is so if an earlier version wrote one that cannot be mapped, or if the thresholds have changed.
    """
    if like.state is not None and not checkpoint.has_same_thresholds:
        return None
    stored: Any = checkpoint.stored
    like, leaves = like if checkpoint.has_same_rules else like._replace(rules=()), []
    for name, leaf in snapshot.named_leaves("run", like).items():
        wanted = jax.eval_shape(key_as_words, leaf) if is_key(leaf) else leaf
        array = stored_array(stored.arrays, stored.header["version"], name, (n_seeds, *wanted.shape), wanted.dtype)
        if array is None and stored.header["version"] < snapshot.VERSION and like.state is not None:
            return None
        if array is None:
            raise stored.damaged(f"{name} is not the {wanted.dtype} array of shape {wanted.shape} that this run needs")
        kind = jax.random.key_impl(jax.numpy.zeros((), leaf.dtype)) if is_key(leaf) else None
        leaves.append(array if kind is None else jax.random.wrap_key_data(jax.device_put(array), impl=kind))
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


def _stored_population(arrays: dict[str, np.ndarray], place: str) -> Population | None:
    fields: list[Any] = [arrays.get(place + field) for field in Population._fields if field != "carried"]
    carried = {name: arrays[path] for name in Rows._fields if (path := f"{place}carried/{name}") in arrays}
    return None if any(field is None for field in fields) else Population(*fields)._replace(carried=carried or None)


def rebuilt_runs(checkpoint: Checkpoint, task: Task, plan: Plan, like: Run, n_seeds: int) -> Run:
    """Return the runs with new states, which start from all the whole rows in the old ones, wherever those were."""
    stored: Any = checkpoint.stored
    runs: Any = stored_runs(checkpoint, like._replace(state=None), n_seeds)
    widths, size = (task.space.n_var, task.space.width), plan.algorithm.pop_size
    places = [name[:-1] for name in stored.arrays if name.startswith("run/state/") and name.endswith("/u")]
    places = [place for place in places if place.endswith("/pool/rows/")] or places  # A host holds only estimates.
    parts = [rows for place in places if (rows := _stored_population(stored.arrays, place))]
    parts = [rows for rows in parts if (rows.u.shape[-1], rows.x.shape[-1]) == widths]
    if not parts:
        raise stored.damaged("its state holds no rows")

    def of_run(parts: list[Population], words: jax.Array, step: jax.Array) -> Any:
        rows = functools.reduce(Population.join, parts)
        rows = task.population(task.rows(rows), rows.mask, rows.u, rows.seed)
        real = kept_first(distinct := is_first_copy(rows.x, rows.mask))
        index = jnp.arange(max(rows.size, size))  # `init` may take no padding, so rows repeat.
        rows = rows.take(real[index % jnp.sum(distinct)]).only(index < jnp.maximum(jnp.sum(distinct), size))
        return steps.first_state(task, plan, steps.keys_at(words, step).tell, rows)

    return runs._replace(state=jax.device_get(jax.jit(jax.vmap(of_run))(parts, runs.words, runs.step)))


def resumed(checkpoint: Checkpoint, task: Task, plan: Plan, runs: Run) -> Run:
    """Return stored runs, made ready for the present budget and stop rules."""
    stored: Any = checkpoint.stored
    budget, n_seeds = int(plan.max_evals), len(runs.step)
    check_budget(stored.path, int(runs.n_evals.max()), budget)
    status = np.where(np.isin(runs.status, (Status.BUDGET, Status.INTERRUPTED)), RUNNING, runs.status)
    if not checkpoint.has_same_rules:
        status = np.where(status == Status.STOPPED, RUNNING, status)
        rules = jax.vmap(lambda run: steps.init_rules(task, plan, plan.algorithm.population(run.state)))(runs)
        runs = runs._replace(rules=rules)
    status = np.where((status == RUNNING) & (runs.n_evals >= budget), Status.BUDGET, status)
    if runs.snapshots is not None and stored.header.get("max_evals") != budget:
        each = [records.respaced(jax.tree.map(lambda v, i=i: v[i], runs.snapshots), plan) for i in range(n_seeds)]
        runs = runs._replace(snapshots=jax.tree.map(lambda *parts: np.stack(parts), *each))
        runs = jax.device_get(jax.vmap(lambda run: steps.record(task, plan, run))(runs))
    return runs._replace(status=status.astype(np.int32))  # type: ignore[arg-type]


def check_budget(path: Path, spent: int, budget: int) -> None:
    """Refuse a budget below what a stored run has spent."""
    if spent > budget:
        raise ValueError(
            f"{path} has already spent {spent} evaluations, so max_evals must be at least that, but got {budget}. "
            "To read the run as it is, use jm.load."
        )
