"""Driving the compiled loop from the host, in chunks, so that Ctrl-C, a progress bar and checkpoints work."""

import functools
import math
import re
import time
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxmoea.base.checks import standard_promotion
from jaxmoea.base.interrupts import Interrupts, compiling
from jaxmoea.base.jaxprs import equations
from jaxmoea.base.keys import key_as_words
from jaxmoea.compilation.placement import forms_for
from jaxmoea.compilation.programs import signature, with_static
from jaxmoea.compilation.threads import blas
from jaxmoea.compiled import loop, recheck, single
from jaxmoea.compiled.devices import SeedGroups, group_seeds, most_lanes, over_seeds
from jaxmoea.compiled.looped import Looped
from jaxmoea.core.problem import Problem
from jaxmoea.kernels.linalg import calls_lapack
from jaxmoea.run import memory
from jaxmoea.run.callback import Callback
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan, Setup, working_plan
from jaxmoea.run.progress import Bar
from jaxmoea.run.result import Result, front_sizes
from jaxmoea.run.status import RUNNING, Status
from jaxmoea.run.steps import Run
from jaxmoea.storage.checkpoint import Checkpoint
from jaxmoea.storage.resuming import rebuilt_runs, resumed, stored_runs
from jaxmoea.storage.snapshot import named_leaves

_N_CALLS = 20
_CHUNK_SECONDS = 0.1
_INSPECT_ABOVE = 2000
"""Population sizes above this have their program searched for arrays that grow faster than the population."""


@functools.lru_cache(maxsize=64)
def _traced_sizes(platform: str, structure: Any, types: Any, x64: bool) -> tuple[int, int]:
    inputs = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*each) for each in types])
    with forms_for(platform), standard_promotion():
        jaxpr = jax.make_jaxpr(lambda *inputs: loop.whole(*inputs))(*inputs).jaxpr  # A new lambda: JAX keeps nothing.
    return memory.largest_array(jaxpr), memory.most_work(jaxpr)


def sizes_of_a_run(problem: Problem, setup: Setup, platform: str) -> tuple[int, int]:
    """Return the bytes of one run's largest array, and a bound on those of all its work."""
    inputs = problem, working_plan(setup.plan), setup.start.of_seeds(0), np.zeros(2, np.uint32)
    return _traced_sizes(platform, *signature(inputs))


def plan_groups(problem: Problem, setup: Setup, words: Any, devices: Sequence[Any]) -> SeedGroups | None:
    """Return where the seeds go, or None for a single run. Refuse what cannot fit."""
    task, plan, n_seeds, device = problem.task, setup.plan, len(words) if words.ndim == 2 else 1, devices[0]
    sizes_fn, grouping = functools.partial(sizes_of_a_run, problem, setup, device.platform), None
    memory.check_fits(task, plan, device, n_seeds, 1)
    if words.ndim == 2:
        most = most_lanes(device, memory.numbers_per_run(task, plan), lambda: sizes_fn()[1])
        # Its own batches of matrices, and those of its derivatives, need threads that no other device holds.
        needs_all_threads = device.platform == "cpu" and problem._row_fn.can_hang
        grouping = group_seeds(n_seeds, most, devices[:1] if needs_all_threads else devices)
    lanes = 1 if grouping is None else grouping.lanes * grouping.mesh.size
    largest_array = sizes_fn()[0] if plan.algorithm.pop_size > _INSPECT_ABOVE else 0
    memory.check_fits(task, plan, device, n_seeds, lanes, largest_array)
    return grouping


@with_static(0)
def run_traced(grouping: SeedGroups | None, problem: Problem, plan: Plan, start: Start, words: jax.Array) -> Result:
    """Run to the end inside the caller's trace."""
    if grouping is None:
        return loop.whole(problem, plan, start, words)
    group_fn = over_seeds(loop.whole, grouping.mesh, (False, False, start.per_seed, True))
    by_group = grouping.seeds(len(words))
    groups = lax.map(lambda seeds: group_fn(problem, plan, start.of_seeds(seeds), words[seeds]), by_group)
    return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2)[: len(words)], groups)


def _may_call_blas(problem: Problem) -> bool:
    jaxpr = problem._row_fn.jaxpr
    return calls_lapack(jaxpr) or any(re.search("callback|ffi", each.primitive.name) for each in equations(jaxpr))


class _Groups:
    """The runs of one call, held group by group. A single run is one group with no seed axis."""

    def __init__(self, problem: Problem, setup: Setup, words: np.ndarray, grouping: SeedGroups | None) -> None:
        self.problem, self.plan, self.grouping, self.words = problem, working_plan(setup.plan), grouping, words
        self.start, self._has_blas_to_itself = setup.start, not _may_call_blas(problem)
        self.n_seeds = 1 if grouping is None else len(words)
        self.seeds: Any = [0] if grouping is None else grouping.seeds(self.n_seeds)
        self.runs: list[Run] = []
        self.first: recheck.Witnesses | None = None  # For a checkpoint.
        self.programs: single.SingleRun | Looped
        if grouping is None and single.suits(problem, self.plan):
            self.programs = single.SingleRun(problem, self.plan)
        else:
            self.programs = Looped(problem, self.plan, grouping, self.start.per_seed)

    def _placed(self, tree: Any) -> Any:
        return jax.device_put(tree) if self.grouping is None else self.grouping.place(tree)

    def begin(self) -> None:
        for seeds in self.seeds:
            words = self._placed(self.words if self.grouping is None else self.words[seeds])
            self.runs.append(self.programs.begin(self.start.of_seeds(seeds), words))

    def witnesses(self, runs: Run) -> recheck.Witnesses:
        return jax.device_get(recheck.witnesses(self.problem.task, self.plan, runs))

    def restore(self, checkpoint: Checkpoint, n_wanted: int | None) -> None:
        with compiling():
            like = jax.eval_shape(loop.begin, self.problem, self.plan, self.start.of_seeds(0), np.zeros(2, np.uint32))
        call = checkpoint, self.problem.task, self.plan
        stacked = resumed(*call, stored_runs(checkpoint, like, self.n_seeds) or rebuilt_runs(*call, like, self.n_seeds))
        unwanted = np.arange(self.n_seeds) >= (self.n_seeds if n_wanted is None else n_wanted)
        stacked.status[unwanted & (stacked.status == RUNNING)] = Status.INTERRUPTED
        present = self.witnesses(stacked)
        self.first = recheck.stored_witnesses(checkpoint.stored, present)  # type: ignore[arg-type]
        for seen in (present, self.first):
            recheck.check_same_problem(checkpoint.path, self.problem, seen)
        self.runs = [self._placed(jax.tree.map(lambda leaf, seeds=seeds: leaf[seeds], stacked)) for seeds in self.seeds]

    def advance(self, group: int, n_steps: int) -> None:
        with blas.during(ours=self._has_blas_to_itself):
            self.runs[group] = jax.block_until_ready(self.programs.advance(np.int32(n_steps), self.runs[group]))

    def is_running(self, group: int) -> bool:
        return bool((np.asarray(self.runs[group].status) == RUNNING).any())

    def n_evals(self, group: int) -> int:
        """Return the evaluations of a group's own seeds, without its spare lanes."""
        counts = np.atleast_1d(self.runs[group].n_evals)
        return int(counts[: max(self.n_seeds - group * len(counts), 0)].sum(dtype=np.int64))

    def finish(self, group: int, status: Status) -> Result:
        return self.programs.finish(np.int32(status), self.runs[group])

    def stacked(self, parts: Any) -> Any:
        """Return NumPy arrays with one leading axis over all seeds."""
        join = np.stack if self.grouping is None else np.concatenate
        return jax.tree.map(lambda *leaves: join([np.asarray(leaf) for leaf in leaves])[: self.n_seeds], *parts)

    def result(self, status: Status) -> Result:
        parts = [self.finish(group, status) for group in range(len(self.runs))]
        return parts[0] if self.grouping is None else self.stacked(parts)


class _Watch:
    """Cuts the chunks to a callback's marks, and calls it."""

    def __init__(self, groups: _Groups, callback: Callback, total: int) -> None:
        self._groups, self._callback = groups, callback
        self._before = [self._place(group) for group in range(len(groups.runs))]
        callback.count_from(self._going(range(len(groups.runs))), total, -(-int(groups.plan.max_evals) // _N_CALLS))

    def _going(self, groups: Iterable[int]) -> list[int]:
        runs = (self._groups.runs[group] for group in groups)
        return [n for run in runs for n in np.asarray(run.n_evals)[np.asarray(run.status) == RUNNING].tolist()]

    def _place(self, group: int) -> tuple[int, int]:
        """Return the evaluations of the group's slowest run, and its steps."""
        return min(self._going([group]), default=0), int(np.asarray(self._groups.runs[group].step).max())

    def steps_to_mark(self, group: int) -> int:
        """Return how many steps it should take, at its pace so far."""
        (n_evals, step), (first_evals, first_step) = self._place(group), self._before[group]
        if n_evals == first_evals:
            return step - first_step + 1
        return max(math.ceil((self._callback.mark - n_evals) * (step - first_step) / (n_evals - first_evals)), 1)

    def stops(self, waiting: list[int], total: int) -> bool:
        """Call it if it is due, and return whether the run is to end."""
        going, callback = self._going(waiting), self._callback
        return callback.is_due(going, total) and callback.stops(going, total, self._groups.result(Status.INTERRUPTED))


def run_in_chunks(
    problem: Problem, setup: Setup, words: np.ndarray, grouping: SeedGroups | None, checkpoint: Checkpoint | None
) -> Result:
    """Run to the end, or until the clock or Ctrl-C says to stop. How the steps are cut never changes a result."""
    with Interrupts() as interrupts:
        groups = _Groups(problem, setup, words, grouping)
        if checkpoint is not None and checkpoint.stored is not None:
            groups.restore(checkpoint, setup.n_wanted)
        else:
            groups.begin()
            groups.first = None if checkpoint is None else groups.witnesses(groups.runs[0])
        jax.block_until_ready(groups.runs)
        groups.finish(0, Status.INTERRUPTED)  # From here on, Ctrl-C gets a result without waiting for the compiler.
        return _to_the_end(groups, setup, checkpoint, interrupts)


def _to_the_end(groups: _Groups, setup: Setup, checkpoint: Checkpoint | None, interrupts: Interrupts) -> Result:
    def save(status: Status = Status.INTERRUPTED) -> Result:
        result = groups.result(status)
        if checkpoint is not None:
            runs = groups.stacked(jax.tree.map(key_as_words, groups.runs))
            checkpoint.write(result, runs, arrays=named_leaves(recheck.FIRST, groups.first))
        return result

    def front_size() -> str:
        return f"front={front_sizes(groups.finish(0, Status.BUDGET)).mean():.0f}"

    waiting = [group for group in range(len(groups.runs)) if groups.is_running(group)]
    spent = [groups.n_evals(group) for group in range(len(groups.runs))]
    n_steps, status, watch = 1, Status.STOPPED, setup.callback and _Watch(groups, setup.callback, sum(spent))
    try:
        with Bar(setup.progress, groups.n_seeds * int(setup.plan.max_evals), done=sum(spent)) as bar:
            while waiting and time.monotonic() < setup.deadline:
                interrupts.check()
                group, began = waiting.pop(0), time.monotonic()
                n_steps = min(n_steps, watch.steps_to_mark(group)) if watch else n_steps
                groups.advance(group, n_steps)
                if groups.is_running(group):
                    waiting.append(group)
                    per_second = n_steps / (time.monotonic() - began + 1e-6)
                    n_steps = int(np.clip(per_second * _CHUNK_SECONDS, 1, 32 * n_steps))
                spent[group] = groups.n_evals(group)
                bar.update(sum(spent), front_size)
                if checkpoint is not None and checkpoint.is_due():
                    save()
                if watch and watch.stops(waiting, sum(spent)):
                    status = Status.CALLBACK
                    break
            if watch and watch.stops([], sum(spent)):
                status = Status.CALLBACK
    except KeyboardInterrupt:
        status = Status.INTERRUPTED
    return save(status)
