"""The steps of a run as compiled programs that the host calls one at a time, in float64."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxmoea.base.checks import standard_promotion
from jaxmoea.compilation.placement import host_device, on_host
from jaxmoea.compilation.programs import program, quick_options
from jaxmoea.compilation.threads import blas
from jaxmoea.compiled.repair import accepted
from jaxmoea.core.algorithm import method
from jaxmoea.core.population import Population
from jaxmoea.core.task import Task
from jaxmoea.kernels import random
from jaxmoea.kernels.platforms import tracing_for
from jaxmoea.run import memory, steps
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan, Setup, working_plan
from jaxmoea.run.repeats import replaced, spares
from jaxmoea.run.result import Result, Status
from jaxmoea.run.steps import Batch, Run
from jaxmoea.variables.shapes import repaired_row
from jaxmoea.variables.space import Space

MOST_PENDING = 64
"""An algorithm that steers away from pending designs sees the latest so many."""
_N_SAMPLES, _SAMPLE_STREAMS = 16, 2**30


def as_population(task: Task, batch: Batch, values: jax.Array) -> Population:
    """Return a batch with its rows `[f, g, h]` as algorithms see it."""
    f_end, g_end = task.space.n_obj, task.space.n_obj + task.n_constraints
    return task.population(batch.u, batch.x, (values[:, :f_end], values[:, f_end:g_end], values[:, g_end:]), batch.mask)


@program
def _ask(task: Task, plan: Plan, start: Start, words: jax.Array, run: Run | None, pending: Any) -> tuple[Any, Batch]:
    if run is None:
        return None, steps.first_batch(task, plan, start, steps.keys_at(words, 0))
    if pending is None:
        return steps.ask(task, plan, run, steps.keys_at(words, run.step))
    x, mask = pending
    rows = as_population(task, Batch(task.space.encode(x), x, mask), jax.numpy.zeros((len(x), sum(task.sizes[1:]))))
    run = run._replace(state=method(plan.algorithm, "with_pending")(run.state, rows))
    run, batch = steps.ask(task, plan, run, steps.keys_at(words, run.step))
    return run._replace(state=method(plan.algorithm, "with_pending")(run.state, None)), batch


@program
def _tell(task: Task, plan: Plan, start: Start, words: jax.Array, run: Run | None, answer: Any) -> Run:
    batch, values, charged = answer
    rows = as_population(task, batch, values)
    if run is None:
        return steps.begin(task, plan, start, words, steps.keys_at(words, 0), rows, charged)
    return steps.record(plan, steps.tell(task, plan, run, steps.keys_at(words, run.step), rows, charged))


def _inject(task: Task, plan: Plan, words: jax.Array, run: Run, x: jax.Array, values: jax.Array, *flags: Any) -> Run:
    rows = as_population(task, Batch(task.space.encode(x), x, flags[0]), values)
    return steps.record(plan, steps.tell(task, plan, run, steps.keys_at(words, run.step), rows, flags[1], late=True))


def _samples(task: Task, words: jax.Array, stream: jax.Array) -> jax.Array:
    draws = random.latin_hypercube(steps.keys_at(words, stream).ask, (_N_SAMPLES, task.space.n_var))
    return task.space.decode(task.space.sample(draws))


@contextlib.contextmanager
def off_the_card() -> Iterator[None]:
    """Work in float64, and on the host, so that a GPU is left to the simulator."""
    with jax.enable_x64(True), standard_promotion(), on_host(), tracing_for(host_device()):
        yield


@functools.cache
def _program(fn: Callable[..., Any]) -> Callable[..., Any]:
    """Return `fn` as a program that compiles in about half the usual time. One step at a time, it runs as fast."""
    compiled = program(fn, large=True, compiler_options=quick_options())

    def call(*args: Any) -> Any:
        with off_the_card(), blas.during(ours=1):
            return jax.block_until_ready(compiled(*args))

    return call


def repaired_outside(task: Task, repair_fn: Callable[[Any], Any] | None, batch: Batch) -> Batch:
    """Return a batch, in NumPy, whose wanted designs have been through a black box's `repair`."""
    if repair_fn is None:
        return batch
    offered, layout = np.array(batch.x), task.space.layout
    offered[batch.mask] = np.reshape(
        [repaired_row(layout, repair_fn(design)) for design in layout.each(offered[batch.mask])], (-1, layout.width)
    )
    u, x = map(np.asarray, _program(accepted)(task.space, batch.u, batch.x, offered))
    return Batch(u, x, batch.mask)  # type: ignore[arg-type]


def repaired_designs(task: Task, repair_fn: Callable[[Any], Any] | None, x: np.ndarray) -> np.ndarray:
    """Return flat designs after `repaired_outside`."""
    batch: Any = np.zeros((len(x), task.space.n_var)), x, np.ones(len(x), bool)
    return np.asarray(repaired_outside(task, repair_fn, Batch(*batch)).x)


class Programs:
    """The programs, with a run's settings bound to them. Rows are `[x, f, g, h]`, and NaN where there is none.

    Attributes:
        like: The shapes of a `Run`.
        n_slots: The size of each batch after the first.
    """

    def __init__(self, task: Task, setup: Setup, words: np.ndarray, repair_fn: Any = None) -> None:
        if method(setup.plan.algorithm, "needs_jacobians")():
            raise TypeError(
                "with_gradients needs a jm.Problem, which JAX can differentiate. For a black box or an Optimizer, pass "
                "the algorithm without it, or name none."
            )
        self._repair_fn, self.repairs = repair_fn, repair_fn is not None
        self._width, self._takes_padding = task.space.width, method(setup.plan.algorithm, "accepts_padding")()
        with off_the_card():
            memory.check_fits(task, setup.plan, host_device(), 1, 1)
            inputs = task, working_plan(setup.plan), setup.start, words
            self._task, self.plan, self.start, self._words = jax.device_put(inputs)
            self.like, self._batch_like = jax.eval_shape(self._whole_step)  # Any fault shows before an evaluation.
        self.n_slots = len(self._batch_like.mask)
        marked = method(setup.plan.algorithm, "with_pending")(self.like.state, np.zeros(1))  # type: ignore[arg-type]
        self._heeds_pending = len(jax.tree.leaves(marked)) > len(jax.tree.leaves(self.like.state))

    @property
    def _inputs(self) -> tuple[Any, ...]:
        return self._task, self.plan, self.start, self._words

    def _whole_step(self) -> tuple[Run, Batch]:
        run = None
        for _ in range(2):
            run, batch = _ask(*self._inputs, run, None)
            run = _tell(*self._inputs, run, (batch, np.zeros((len(batch.x), sum(self._task.sizes[1:]))), batch.mask))
        assert run is not None
        return run, batch

    def ask(self, run: Run | None, pending: list[np.ndarray] | None = None) -> tuple[Run | None, Batch]:
        """Return the run and its next batch, in NumPy. Without a run it is the first batch."""
        padded = None
        if pending is not None and run is not None and self._heeds_pending:
            padded = np.ones((MOST_PENDING, self._width)), np.arange(MOST_PENDING) < len(pending)
            padded[0][: len(pending)] = np.reshape(pending, (len(pending), self._width))
        run, batch = _program(_ask)(*self._inputs, run, padded)
        return run, repaired_outside(self._task, self._repair_fn, jax.tree.map(np.asarray, batch))

    def spares(self, run: Run, batch: Batch, repeats: np.ndarray) -> Batch:
        """Return repaired designs that may stand in for the `repeats`."""
        found = jax.device_get(_program(spares)(self._task, self.plan, run, batch, repeats))
        return repaired_outside(self._task, self._repair_fn, found)

    def replaced(self, run: Run, batch: Batch, repeats: np.ndarray, spares: Batch) -> Batch:
        """Return the batch with the best of the `spares` in their place."""
        return jax.device_get(_program(replaced)(self.plan, run, batch, repeats, spares))

    def samples(self, stream: int) -> np.ndarray:
        """Return a few evenly spread designs."""
        x = np.asarray(_program(_samples)(self._task, self._words, np.int32(_SAMPLE_STREAMS + stream % 2**30)))
        return repaired_designs(self._task, self._repair_fn, x)

    def tell(self, run: Run | None, batch: Batch, rows: np.ndarray, charged: np.ndarray) -> Run:
        """Return the run after a row for each slot of its batch."""
        x, values = np.hsplit(rows, [self._width])
        answered, u = ~np.isnan(x[:, 0]), np.asarray(batch.u)
        # A design may have been run rounded, or stand in for the one that was asked.
        if (moved := answered & (x != batch.x).any(axis=1)).any():
            u = np.where(moved[:, None], _program(Space.encode)(self._task.space, x), u)
        # Where `init` takes no padding, the missing rows go in as failures, with NaN designs.
        told = Batch(u, x, answered | (run is None and not self._takes_padding))  # type: ignore[arg-type]
        return _program(_tell)(*self._inputs, run, (told, values, charged))

    def inject(self, run: Run, rows: np.ndarray, charged: np.ndarray) -> Run:
        """Return the run after any number of rows that belong to no slot."""
        for first in range(0, len(rows), self.n_slots):
            own, flags = np.full((self.n_slots, rows.shape[1]), np.nan), np.zeros((2, self.n_slots), bool)
            count = min(len(rows) - first, self.n_slots)
            own[:count], flags[0, :count], flags[1, :count] = rows[first:][:count], True, charged[first:][:count]
            run = _program(_inject)(self._task, self.plan, self._words, run, *np.hsplit(own, [self._width]), *flags)
        return run

    def tell_outside(self, run: Any, rows: np.ndarray) -> Any:
        """Return the run, if there is one, after any number of rows that lie outside the bounds."""
        for first in range(0, len(rows) * (run is not None), _N_SAMPLES):
            own = rows[first : first + _N_SAMPLES]
            own = np.pad(own, ((0, _N_SAMPLES - len(own)), (0, 0)), constant_values=np.nan)
            run = _program(steps.tell_outside)(self._task, self.plan, run, own)
        return run

    def finish(self, run: Run, if_running: Status) -> Result:
        """Return the run's result, in NumPy."""
        result = jax.tree.map(np.array, _program(steps.finish)(self._task, self.plan, np.int32(if_running), run))
        for part in (result, result.history, result.archive):
            if part is not None:
                part.mask[np.isnan(part.x).any(axis=-1)] = False
                part.violation[~part.mask] = np.nan
        return result

    def compile_result(self) -> tuple[Run, np.ndarray]:
        """Compile what leads from evaluations to a result, so that Ctrl-C gets one at once. Return a made-up run."""
        run, later = None, jax.tree.map(lambda like: np.ones(like.shape, like.dtype), self._batch_like)
        for batch in (jax.device_get(_program(_ask)(*self._inputs, None, None)[1]), later):
            rows = np.hstack([batch.x, np.zeros((len(batch.x), sum(self._task.sizes[1:])))])
            run = self.tell(run, batch, rows, batch.mask)
        assert run is not None
        self.finish(run, Status.INTERRUPTED)
        return run, rows

    def compile(self, in_step: bool) -> None:
        """Compile all that a run will need, so that no worker waits for it later."""
        run, rows = self.compile_result()
        self.ask(run, None if in_step else [])
        if not in_step:
            _program(Space.encode)(self._task.space, self.ask(None)[1].x)
            self.samples(0)
            self.inject(run, rows, np.ones(len(rows), bool))
