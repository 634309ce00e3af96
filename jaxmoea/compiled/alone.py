"""The programs of a single run on a CPU, where waiting for the compiler takes longer than the run.

All but the evaluation are the same for every objective, and they compile side by side. A run of few steps calls them
one after the other from the host. Any other has the loop compiled.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmoea.base.ahead import Ahead, Use, ahead
from jaxmoea.base.garbage import without_collections
from jaxmoea.base.placement import named_devices
from jaxmoea.base.programs import signature
from jaxmoea.base.pytree import replace
from jaxmoea.compiled import loop
from jaxmoea.core.algorithm import slope_user
from jaxmoea.core.problem import Problem
from jaxmoea.kernels.platforms import forms_for
from jaxmoea.run import records, steps
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan
from jaxmoea.run.result import Result
from jaxmoea.run.steps import RUNNING, Run

_MOST_STEPS = 1000
_MOST_SLOW_STEPS = 3000  # Of an algorithm for small budgets, which fits a model in each.
_SMALL_POPULATION = 256  # Up to here, quickly compiled code saves more time than it loses.


def can_run_alone(problem: Problem, plan: Plan) -> bool:
    """Return whether nothing asks for a certain device, or for `jit`'s help in debugging."""
    placed = any(isinstance(leaf, jax.Array) and leaf.committed for leaf in jax.tree.leaves((problem, plan)))
    asked = (getattr(jax.config, name) for name in ("jax_disable_jit", "jax_debug_nans"))
    return jax.default_backend() == forms_for.value == "cpu" and not (placed or named_devices() or any(asked))


def _record(plan: Plan, run: Run) -> tuple[Any, jax.Array]:
    snapshots = steps.record(plan, run).snapshots
    assert snapshots is not None
    return snapshots, records.next_mark(snapshots, plan.max_evals)


class Alone:
    """`begin`, `advance` and `finish` of the loop, with the problem and the plan given."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem, self._plan, self._fixed = problem, plan, (problem.task, plan)
        is_small = plan.algorithm.pop_size <= _SMALL_POPULATION
        self._once: Use = "once" if is_small else None
        self._often: Use = "often" if is_small else None
        self._bind_fn: Any = None

    def begin(self, start: Start, words: jax.Array) -> Run:
        inputs, step = (*self._fixed, start, words), np.int32(0)
        with without_collections():
            first = ahead(loop.first_batch, *inputs, use=self._once)
            evaluate = ahead(loop.evaluate, self._problem, words, step, first.shapes).start()
            begin = ahead(loop.first_run, *inputs, evaluate.shapes, use=self._once)
            self._prepare(begin.shapes, begin, first)
        return begin.bound(*inputs)(evaluate.bound(self._problem)(words, step, first.bound(*inputs)()))

    def _prepare(self, run: Any, *others: Ahead) -> None:
        """Have all the rest compiled, for runs of these shapes. The largest programs start first."""
        if self._bind_fn is None:
            self._bind_fn = self._stepped(run) or self._looped(run)
            for program in (*others, self._finish(run)):
                program.start()

    def _looped(self, run: Any) -> Callable[[], Any]:
        advance = ahead(loop.advance, self._problem, self._plan, np.int32(0), run).start()
        return lambda: advance.bound(self._problem, self._plan)

    def _stepped(self, run: Any) -> Callable[[], Any] | None:
        problem, plan = self._problem, self._plan
        if slope_user(plan.algorithm) is not None:
            return None
        fixed, bare = (problem.task, replace(plan, history=0)), run._replace(snapshots=None)
        ask = ahead(loop.ask, *fixed, bare, use=self._often)
        asked, batch = ask.shapes
        slots, budget = batch.mask.shape[0], int(plan.max_evals)
        is_slow = plan.first_size is not None and budget <= _MOST_SLOW_STEPS * slots
        if not is_slow and (slots < loop.LEAST_STEPPED_SLOTS or budget > _MOST_STEPS * slots):
            return None
        ask.start()
        evaluate = ahead(loop.evaluate, problem, run.words, run.step, batch).start()
        tell = ahead(loop.tell, *fixed, asked, evaluate.shapes, use=self._often)
        if signature(tell.shapes) != signature(bare):  # The loop says what is wrong with such a state.
            return None
        tell.start()
        record = ahead(_record, plan, run, use=self._often).start() if plan.history else None
        return lambda: functools.partial(
            _take_steps, ask.bound(*fixed), evaluate.bound(problem), tell.bound(*fixed), record and record.bound(plan)
        )

    @functools.cached_property
    def _advance_fn(self) -> Any:
        return self._bind_fn()

    def advance(self, n_steps: Any, run: Run) -> Run:
        self._prepare(run)
        return self._advance_fn(n_steps, run)

    def _finish(self, run: Any) -> Ahead:
        return ahead(loop.finish, *self._fixed, np.int32(0), run, use=self._once)

    def finish(self, if_running: Any, run: Run) -> Result:
        return self._finish(run).bound(*self._fixed)(if_running, run)


def _take_steps(ask_fn: Any, evaluate_fn: Any, tell_fn: Any, record_fn: Any, n_steps: int, run: Run) -> Run:
    snapshots, mark, run = run.snapshots, 0, run._replace(snapshots=None)  # Each program would copy them.
    for _ in range(n_steps):
        if np.asarray(run.status) != RUNNING:
            break
        asked, batch = ask_fn(run)
        run = tell_fn(asked, evaluate_fn(run.words, run.step, batch))
        if snapshots is not None and np.asarray(run.n_evals) >= mark:
            snapshots, due = record_fn(run._replace(snapshots=snapshots))
            mark = int(due)
    return run._replace(snapshots=snapshots)
