"""The programs of a single run on a CPU, where waiting for the compiler takes longer than the run.

All but the evaluation are the same for every objective, and they compile side by side. A run of few steps calls them
one after the other from the host. Any other has the loop compiled.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmoea.base.pytree import replace
from jaxmoea.compilation.background import BackgroundProgram, in_background, is_debugged
from jaxmoea.compilation.placement import forms_for, named_devices
from jaxmoea.compilation.programs import signature
from jaxmoea.compiled import loop
from jaxmoea.core.problem import Problem
from jaxmoea.core.task import Task
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.run import finishing, records, steps
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan
from jaxmoea.run.result import Result
from jaxmoea.run.status import RUNNING
from jaxmoea.run.steps import Run

_MOST_STEPS = 3000  # Calling so many from the host takes about as long as compiling the loop.
_MOST_WRAPPED_STEPS = 750  # A wrapper's models make a step heavy, and it gains more from the loop's optimisation.
_SMALL_POPULATION = 256


def is_small(plan: Plan) -> bool:
    """Return whether quickly compiled code saves a CPU more time than it loses."""
    return plan.algorithm.pop_size <= _SMALL_POPULATION


def suits(problem: Problem, plan: Plan) -> bool:
    """Return whether the run is on a CPU, and nothing asks for a certain device or for `jit`'s help in debugging."""
    placed = any(isinstance(leaf, jax.Array) and leaf.committed for leaf in jax.tree.leaves((problem, plan)))
    return jax.default_backend() == forms_for.value == "cpu" and not (placed or named_devices() or is_debugged())


def _record(task: Task, plan: Plan, run: Run) -> tuple[Any, jax.Array]:
    snapshots = steps.record(task, plan, run).snapshots
    assert snapshots is not None
    return snapshots, records.next_mark(snapshots, plan)


class SingleRun:
    """`begin`, `advance` and `finish` of the loop, with the problem and the plan given."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self._problem, self._plan, self._fixed = problem, plan, (problem.task, plan)
        levels = (0, 1) if is_small(plan) else (None, None)
        self._used_once, self._used_often = (functools.partial(in_background, level=level) for level in levels)
        self._bind_fn: Any = None
        self._finish_fn: Any = None

    def begin(self, start: Start, words: jax.Array) -> Run:
        inputs, step = (*self._fixed, start, words), np.int32(0)
        first = self._used_once(loop.first_batch, *inputs)
        evaluate = in_background(loop.evaluate, self._problem, words, step, first.shapes, None).start()
        begin = self._used_once(steps.begin, *inputs, evaluate.shapes)
        self._prepare(begin.shapes, begin, first)
        return begin.bound(*inputs)(evaluate.bound(self._problem)(words, step, first.bound(*inputs)(), None))

    def _prepare(self, run: Any, *others: BackgroundProgram) -> None:
        """Have all the rest compiled, for runs of these shapes. The largest programs start first."""
        if self._bind_fn is None:
            self._bind_fn = self._stepped(run) or self._looped(run)
            for program in (*others, self._finish(run)):
                program.start()

    def _looped(self, run: Any) -> Callable[[], Any]:
        advance = in_background(loop.advance, self._problem, self._plan, np.int32(0), run).start()
        return lambda: advance.bound(self._problem, self._plan)

    def _stepped(self, run: Any) -> Callable[[], Any] | None:
        problem, plan = self._problem, self._plan
        if plan.algorithm.needs_jacobians():
            return None
        fixed, bare = (problem.task, replace(plan, history=0)), run._replace(snapshots=None)
        ask = self._used_often(loop.ask, *fixed, bare)
        asked, batch = ask.shapes
        most_steps = _MOST_WRAPPED_STEPS if isinstance(plan.algorithm, Wrapper) else _MOST_STEPS
        if int(plan.max_evals) > most_steps * batch.mask.shape[0]:
            return None
        ask.start()
        search = run.recent and (plan, asked)
        evaluate = in_background(loop.evaluate, problem, run.words, run.step, batch, search).start()
        tell = self._used_often(steps.tell, *fixed, asked, evaluate.shapes)
        if signature(tell.shapes) != signature(bare):  # The loop says what is wrong with such a state.
            return None
        tell.start()
        record = self._used_often(_record, *self._fixed, run).start() if plan.history else None
        return lambda: functools.partial(
            _take_steps,
            plan,
            ask.bound(*fixed),
            evaluate.bound(problem),
            tell.bound(*fixed),
            record and record.bound(*self._fixed),
        )

    @functools.cached_property
    def _advance_fn(self) -> Any:
        return self._bind_fn()

    def advance(self, n_steps: Any, run: Run) -> Run:
        self._prepare(run)
        return self._advance_fn(n_steps, run)

    def _finish(self, run: Any) -> BackgroundProgram:
        return self._used_once(finishing.finish, *self._fixed, np.int32(0), run)

    def finish(self, if_running: Any, run: Run) -> Result:
        self._finish_fn = self._finish_fn or self._finish(run).bound(*self._fixed)  # A callback asks many times.
        return self._finish_fn(if_running, run)


def _take_steps(plan: Plan, ask_fn: Any, evaluate_fn: Any, tell_fn: Any, record_fn: Any, n_steps: int, run: Run) -> Run:
    snapshots, mark, run = run.snapshots, 0, run._replace(snapshots=None)  # Each program would copy them.
    for _ in range(n_steps):
        if np.asarray(run.status) != RUNNING:
            break
        asked, batch = ask_fn(run)
        run = tell_fn(asked, evaluate_fn(run.words, run.step, batch, run.recent and (plan, asked)))
        if snapshots is not None and np.asarray(run.n_evals) >= mark:
            snapshots, due = record_fn(run._replace(snapshots=snapshots))
            mark = int(due)
    return run._replace(snapshots=snapshots)
