"""The snapshot of a run that is under way."""

import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmoea.core.task import Task
from jaxmoea.run import records, steps
from jaxmoea.run.plan import Plan
from jaxmoea.run.result import Result, Status
from jaxmoea.run.steps import RUNNING, Run
from jaxmoea.storage import snapshot
from jaxmoea.storage.identity import describe, difference
from jaxmoea.storage.migrations import starts_empty
from jaxmoea.storage.results import result_contents

KIND = "checkpoint"
_LEAST_SECONDS = 1.0
_MOST_TIME_SHARE = 0.05


class Checkpoint:
    """A path, checked to be free or to hold this very run.

    Attributes:
        stored: What was there when the call began, or None.
    """

    def __init__(self, path: Path, identity: dict[str, Any], plan: Plan) -> None:
        self.path, self.stored = path, snapshot.check_replaceable(path, KIND)
        self.header = {
            "kind": KIND,
            "identity": identity,
            "max_evals": int(plan.max_evals),
            "stop": describe(plan.rules),
        }
        if self.stored is not None:
            if not isinstance(self.stored.header.get("identity"), dict):
                raise self.stored.damaged("its header does not say which run it holds")
            if cause := difference(self.stored.header["identity"], identity):
                raise ValueError(
                    f"{path} belongs to another run: {cause}. It was left as it is. Repeat that call to resume it, "
                    "or use another path."
                )
        self._due = 0.0

    def is_due(self) -> bool:
        """Return whether a snapshot is due. They come at most once a second, and take at most 5% of the time."""
        return time.monotonic() >= self._due

    def write(self, result: Result, runs: Run | None, header: Any = None, arrays: Any = None) -> None:
        """Store the runs, which have a seed axis, and their result for `jm.load`."""
        began = time.monotonic()
        result_header, result_arrays = result_contents(result)
        state = snapshot.named_leaves("run", jax.tree.map(key_as_words, runs))
        snapshot.write(self.path, self.header | result_header | (header or {}), result_arrays | state | (arrays or {}))
        self._due = time.monotonic() + max(_LEAST_SECONDS, (time.monotonic() - began) / _MOST_TIME_SHARE)


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def key_as_words(leaf: Any) -> Any:
    """Return a typed key as the words that stand for it in a file, and any other array as it is."""
    return jax.random.key_data(leaf) if _is_key(leaf) else leaf


def resumed(checkpoint: Checkpoint, task: Task, plan: Plan, like: Run, n_seeds: int) -> Run:
    """Return the stored runs, with a seed axis, made ready for the present budget and stop rules."""
    stored = checkpoint.stored
    assert stored is not None
    same_rules = stored.header.get("stop") == checkpoint.header["stop"]
    like = like if same_rules else like._replace(rules=())
    leaves = []
    for name, leaf in snapshot.named_leaves("run", like).items():
        wanted, array = jax.eval_shape(key_as_words, leaf) if _is_key(leaf) else leaf, stored.arrays.get(name)
        if array is None and starts_empty(name):
            array = np.zeros((n_seeds, *wanted.shape), wanted.dtype)
        if array is None or array.shape != (n_seeds, *wanted.shape) or array.dtype != wanted.dtype:
            raise stored.damaged(f"{name} is not the {wanted.dtype} array of shape {wanted.shape} that this run needs")
        leaves.append(jax.random.wrap_key_data(jax.device_put(array), dtype=leaf.dtype) if _is_key(leaf) else array)
    runs: Any = jax.tree.unflatten(jax.tree.structure(like), leaves)

    budget = int(plan.max_evals)
    check_budget(stored.path, int(runs.n_evals.max()), budget)
    status = np.where(runs.status == Status.BUDGET, RUNNING, runs.status)
    if not same_rules:
        status = np.where(status == Status.STOPPED, RUNNING, status)
        rules = jax.vmap(lambda run: steps.init_rules(task, plan, plan.algorithm.population(run.state)))(runs)
        runs = runs._replace(rules=rules)
    status = np.where((status == RUNNING) & (runs.n_evals >= budget), Status.BUDGET, status)
    if runs.snapshots is not None and stored.header.get("max_evals") != budget:
        each = [records.respaced(jax.tree.map(lambda v, i=i: v[i], runs.snapshots), budget) for i in range(n_seeds)]
        runs = runs._replace(snapshots=jax.tree.map(lambda *parts: np.stack(parts), *each))
        runs = jax.device_get(jax.vmap(lambda run: steps.record(plan, run))(runs))
    return runs._replace(status=status.astype(np.int32))


def check_budget(path: Path, spent: int, budget: int) -> None:
    """Refuse a budget below what a stored run has spent."""
    if spent > budget:
        raise ValueError(
            f"{path} has already spent {spent} evaluations, so max_evals must be at least that, but got {budget}. "
            "To read the run as it is, use jm.load."
        )
