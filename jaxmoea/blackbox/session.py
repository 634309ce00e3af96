"""A run whose evaluations happen outside JAX: the compiled steps, with a table of all that has been evaluated."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.core.population import Population
from jaxmoea.core.task import Task
from jaxmoea.run import memory, steps
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan, Setup, working_plan
from jaxmoea.run.result import Result, Status
from jaxmoea.run.steps import RUNNING, Batch, Run
from jaxmoea.storage.checkpoint import Checkpoint, check_budget, resumed


def as_population(task: Task, batch: Batch, values: jax.Array) -> Population:
    """Return a batch with its rows `[f, g, h]` as algorithms see it."""
    f_end, g_end = task.space.n_obj, task.space.n_obj + task.n_constraints
    return task.population(batch.u, batch.x, (values[:, :f_end], values[:, f_end:g_end], values[:, g_end:]), batch.mask)


@jax.jit
def _ask(task: Task, plan: Plan, start: Start, words: jax.Array, run: Run | None) -> tuple[Run | None, Batch]:
    if run is None:
        return None, steps.first_batch(task, plan, start, steps.keys_at(words, 0))
    return steps.ask(task, plan, run, steps.keys_at(words, run.step))


@jax.jit
def _tell(task: Task, plan: Plan, start: Start, words: jax.Array, run: Run | None, answer: Any) -> Run:
    batch, values, charged = answer
    rows = as_population(task, batch, values)
    if run is None:
        return steps.begin(task, plan, start, words, steps.keys_at(words, 0), rows, charged)
    return steps.record(plan, steps.tell(task, plan, run, steps.keys_at(words, run.step), rows, charged))


@functools.cache
def _program(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Return `fn` as a program that compiles in about half the usual time. One step at a time, it runs as fast."""
    options: dict[str, Any] = {"xla_backend_optimization_level": 1 - jax.config.read("jax_disable_most_optimizations")}
    if jax.__version_info__ < (0, 11):  # Later versions lack the older code generator.
        options["xla_cpu_use_fusion_emitters"] = False
    return jax.jit(fn, compiler_options=options)


def design_keys(x: Any) -> list[bytes]:
    """Return, for each row, bytes that are equal for equal designs. Adding 0 turns -0 into 0."""
    rows = np.ascontiguousarray(x, np.float64) + 0.0
    return rows.view(f"V{8 * rows.shape[1]}")[:, 0].tolist()


class _Question(NamedTuple):
    """The batch in hand, slot by slot."""

    run: Run | None  # After `ask`.
    u: np.ndarray
    x: np.ndarray
    table: np.ndarray  # The rows `[x, f, g, h]`; NaN until they are known.
    source: np.ndarray  # The slot whose row answers this one: itself, unless it repeats an earlier one.
    charged: np.ndarray
    pending: dict[int, int]  # The slot of each id that waits.


class Session:
    """Evaluations are numbered in the order in which they are asked for, and kept as rows `[x, f, g, h]`.

    All else follows from `run` and `rows`. So those two are all that is stored, and `resume` rebuilds the rest: it
    asks again, and answers from `rows` for as long as it can.
    """

    def __init__(self, task: Task, setup: Setup, words: np.ndarray, cache: bool) -> None:
        self.task, self.setup, self.words, self.uses_cache = task, setup, words, cache
        self.columns, self._n_designs = task.sizes, float(task.space.n_designs) if cache else math.inf
        with jax.enable_x64(True):
            memory.check_fits(task, setup.plan, 1, 1)
            self._inputs = jax.device_put((task, working_plan(setup.plan), setup.start, words))
            self._like = jax.eval_shape(self._whole_step)  # Any fault of the algorithm shows before an evaluation.
        self.run: Run | None = None
        self.rows: dict[int, np.ndarray] = {}
        self._cache: dict[Any, np.ndarray] = {}
        self._question: _Question | None = None

    def _whole_step(self) -> Run:
        run = None
        for _ in range(2):
            run, batch = _ask(*self._inputs, run)
            run = _tell(*self._inputs, run, (batch, np.zeros((len(batch.x), sum(self.columns[1:]))), batch.mask))
        assert run is not None
        return run

    @property
    def pending(self) -> dict[int, int]:
        """The ids that wait for a value, as keys. It is empty once the run has ended."""
        return {} if self._question is None else self._question.pending

    def designs(self, ids: Iterable[int]) -> np.ndarray:
        """Return the designs of pending ids."""
        if self._question is None:
            return np.zeros((0, self.columns[0]))
        return self._question.x[[self._question.pending[i] for i in ids]]

    def restore(self, checkpoint: Checkpoint, rows: dict[int, np.ndarray]) -> None:
        """Take over a stored run and its evaluations."""
        check_budget(checkpoint.path, max(rows, default=-1) + 1, int(self.setup.plan.max_evals))
        self.rows = rows
        if checkpoint.stored is not None and "run/step" in checkpoint.stored.arrays:
            with jax.enable_x64(True):
                runs = resumed(checkpoint, self.task, self._inputs[1], self._like, 1)
                self.run = jax.device_put(jax.tree.map(lambda leaf: leaf[0], runs))
            if missing := sum(i not in rows for i in range(int(np.asarray(runs.n_evals)[0]))):
                raise checkpoint.stored.damaged(
                    f"{missing} of its evaluations are not in it or in the journal beside it"
                )

    def resume(self) -> None:
        """Rebuild the cache and the batch in hand."""
        n_var, start = self.columns[0], self.setup.start
        known = [] if start.outputs is None else list(np.hstack([start.x, *start.outputs]))
        known += [self.rows[i] for i in range(self._spent())]
        table = np.reshape(known, (len(known), sum(self.columns)))
        self._cache = dict(zip(design_keys(table[:, :n_var]), known, strict=True)) if self.uses_cache else {}
        self._advance()

    def accept(self, ids: list[int], values: np.ndarray) -> None:
        """Take the values `[f, g, h]` of distinct pending ids."""
        question = self._question
        assert question is not None
        rows = np.hstack([self.designs(ids), values])
        self.rows.update(zip(ids, rows, strict=True))
        question.table[[question.pending.pop(i) for i in ids]] = rows
        if not question.pending:
            self._close_batch()
            self._advance()

    def _spent(self) -> int:
        return 0 if self.run is None else int(np.asarray(self.run.n_evals))

    def _advance(self) -> None:
        self._question = None
        while self.run is None or (np.asarray(self.run.status) == RUNNING and len(self._cache) < self._n_designs):
            self._question = self._open_batch()
            if self.pending:
                return
            self._close_batch()
        self._question = None

    def _open_batch(self) -> _Question:
        with jax.enable_x64(True):
            run, asked = _program(_ask)(*self._inputs, self.run)
        u, x, mask = map(np.asarray, asked)
        keys, table = design_keys(x), np.full((len(x), sum(self.columns)), np.nan)
        source, first_id, budget = np.arange(len(x)), self._spent(), int(self.setup.plan.max_evals)
        new: dict[Any, int] = {}
        for slot in np.flatnonzero(mask).tolist():
            key = keys[slot] if self.uses_cache else slot
            if key in self._cache:
                table[slot] = self._cache[key]
            elif key in new:
                source[slot] = new[key]
            elif first_id + len(new) < budget:
                new[key] = slot
        pending, charged = dict(enumerate(new.values(), first_id)), np.zeros(len(x), bool)
        charged[list(new.values())] = True
        for i in [i for i in pending if i in self.rows]:
            table[pending.pop(i)] = self.rows[i]
        return _Question(run, u, x, table, source, charged, pending)

    def _told(self, question: _Question) -> Run:
        """Return the run after the answers that are there. Slots without one are padding."""
        x, values = np.hsplit(question.table[question.source], self.columns[:1])
        answered, u = ~np.isnan(x[:, 0]), question.u
        with jax.enable_x64(True):
            # Another machine or budget may ask for other designs than a journal holds. Those stand in for them.
            if (moved := answered & (x != question.x).any(axis=1)).any():
                u = np.where(moved[:, None], self.task.space.encode(jax.device_put(x)), u)
            # Where `init` takes no padding, the missing rows go in as failures, with NaN designs.
            whole = question.run is None and self.setup.plan.first_size is None
            batch = Batch(u, x, answered | whole)  # type: ignore[arg-type]
            return _program(_tell)(*self._inputs, question.run, (batch, values, question.charged & answered))

    def _close_batch(self) -> None:
        question = self._question
        assert question is not None
        self.run = self._told(question)
        if self.uses_cache:
            rows = question.table[question.charged]
            self._cache.update(zip(design_keys(rows[:, : self.columns[0]]), rows, strict=True))

    def result(self, if_running: Status = Status.INTERRUPTED) -> Result:
        """Return the result so far, in NumPy, with the answered part of the batch in hand taken in."""
        run, question = self.run, self._question
        if question is not None and (run is None or len(question.pending) < question.charged.sum()):
            run = self._told(question)._replace(status=np.int32(RUNNING))  # type: ignore[arg-type]
        elif run is not None and len(self._cache) >= self._n_designs:
            run = run._replace(status=np.int32(Status.EXHAUSTED))  # type: ignore[arg-type]
        with jax.enable_x64(True):
            result = jax.tree.map(np.array, _program(steps.finish)(*self._inputs[:2], run, np.int32(if_running)))
        for part in (result, result.history, result.archive):
            if part is not None:
                part.mask[np.isnan(part.x).any(axis=-1)] = False
                part.violation[~part.mask] = np.nan
        return result

    def write(self, checkpoint: Checkpoint, with_rows: bool, if_running: Status = Status.INTERRUPTED) -> None:
        """Store the run as it was before the batch in hand. Without `with_rows`, a journal must hold the rows."""
        start, arrays = self.setup.start, {"start/words": self.words, "start/x": self.setup.start.x}
        if start.outputs is not None:
            arrays["start/values"] = np.hstack(start.outputs)
        if with_rows:
            arrays["evaluations/id"] = np.array(list(self.rows), np.int64)
            arrays["evaluations/row"] = np.array(list(self.rows.values())).reshape(len(self.rows), sum(self.columns))
        with jax.enable_x64(True):
            runs = jax.tree.map(lambda leaf: leaf[None], jax.device_get(self.run))
        checkpoint.write(self.result(if_running), runs, {"columns": self.columns}, arrays)
