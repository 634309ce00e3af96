"""The steps of a run as compiled programs that the host calls one at a time, in float64."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxmoea.base.checks import standard_promotion
from jaxmoea.blackbox.restrictions import Restrictions
from jaxmoea.compilation.placement import host_device, on_host
from jaxmoea.compilation.programs import program, quick_options
from jaxmoea.compilation.threads import blas
from jaxmoea.compiled.repair import accepted
from jaxmoea.core.population import Population
from jaxmoea.core.task import Task
from jaxmoea.kernels import random
from jaxmoea.kernels.platforms import tracing_for
from jaxmoea.pareto.survival import leading
from jaxmoea.run import memory, repeats, steps
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan, Setup, working_plan
from jaxmoea.run.result import Result, Status
from jaxmoea.run.steps import Batch, Run
from jaxmoea.variables.shapes import repaired_row
from jaxmoea.variables.space import Space

MOST_PENDING = 64
"""An algorithm that steers away from pending designs sees the latest so many."""
N_SAMPLES, _MANY, _SAMPLE_STREAMS = 16, 4096, 2**30


def as_population(task: Task, batch: Batch, values: jax.Array) -> Population:
    """Return a batch with its rows `[f, g, h]` as algorithms see it."""
    f_end, g_end = np.cumsum(task.sizes[1:3])
    return task.population(batch.u, batch.x, (values[:, :f_end], values[:, f_end:g_end], values[:, g_end:]), batch.mask)


@program
def _ask(task: Task, plan: Plan, start: Start, words: jax.Array, run: Run | None, pending: Any) -> tuple[Any, Batch]:
    if run is None:
        return None, steps.first_batch(task, plan, start, steps.keys_at(words, 0))
    run, batch = steps.ask(task, plan, _with_pending(task, plan, run, pending), steps.keys_at(words, run.step))
    return run if pending is None else run._replace(state=plan.algorithm.with_pending(run.state, None)), batch


def _with_pending(task: Task, plan: Plan, run: Run, pending: Any) -> Run:
    if pending is None:
        return run
    x, mask = pending
    rows = as_population(task, Batch(task.space.encode(x), x, mask), jax.numpy.zeros((len(x), sum(task.sizes[1:]))))
    return run._replace(state=plan.algorithm.with_pending(run.state, rows))


def _replaced(task: Task, plan: Plan, run: Run, pending: Any, *choice: Any) -> Batch:
    return repeats.replaced(plan, _with_pending(task, plan, run, pending), *choice)


def _best_points(plan: Plan, run: Run) -> tuple[jax.Array, jax.Array]:
    members = plan.algorithm.population(run.state)
    return members.u, leading(members)


@program
def _tell(task: Task, plan: Plan, start: Start, words: jax.Array, run: Run | None, answer: Any) -> Run:
    batch, values, charged = answer
    rows = as_population(task, batch, values)
    if run is None:
        return steps.begin(task, plan, start, words, steps.keys_at(words, 0), rows, charged)
    return steps.record(task, plan, steps.tell(task, plan, run, steps.keys_at(words, run.step), rows, charged))


def _inject(task: Task, plan: Plan, words: jax.Array, run: Run, x: jax.Array, values: jax.Array, *flags: Any) -> Run:
    rows = as_population(task, Batch(task.space.encode(x), x, flags[0]), values)
    return steps.record(task, plan, steps.tell(task, plan, run, steps.keys_at(words, run.step), rows, flags[1], True))


def _samples(task: Task, words: jax.Array, stream: jax.Array, held: jax.Array) -> jax.Array:
    """Return a design for each row of `held`, which has NaN for the free axes. A few are spread evenly."""
    draw_fn = random.latin_hypercube if len(held) <= N_SAMPLES else random.uniform
    u = task.space.sample(draw_fn(steps.keys_at(words, stream).ask, held.shape))  # type: ignore[arg-type]
    return task.space.decode(jax.numpy.where(jax.numpy.isnan(held), u, held))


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
        if setup.plan.algorithm.needs_jacobians():
            raise TypeError(
                "with_gradients needs a jm.Problem, which JAX can differentiate. For a black box or an Optimizer, pass "
                "the algorithm without it, or name none."
            )
        self._repair_fn, self.repairs, self.words = repair_fn, repair_fn is not None, words
        self._space = task.space
        self._width, self.takes_padding = task.space.width, setup.plan.algorithm.accepts_padding()
        with off_the_card():
            memory.check_fits(task, setup.plan, host_device(), 1, 1)
            inputs = task, working_plan(setup.plan), setup.start, words
            self._task, self.plan, self.start, self._words = jax.device_put(inputs)
            self.like, self._batch_like = jax.eval_shape(self._whole_step)  # Any fault shows before an evaluation.
        self.n_slots = len(self._batch_like.mask)
        marked = setup.plan.algorithm.with_pending(self.like.state, np.zeros(1))  # type: ignore[arg-type]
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
        run, batch = _program(_ask)(*self._inputs, run, run and self._padded(pending))
        return run, repaired_outside(self._task, self._repair_fn, jax.tree.map(np.asarray, batch))

    def _padded(self, pending: list[np.ndarray] | None) -> Any:
        if pending is None or not self._heeds_pending:
            return None
        x = np.ones((MOST_PENDING, self._width))
        x[: len(pending)] = np.reshape(pending, (len(pending), self._width))
        return x, np.arange(MOST_PENDING) < len(pending)

    def encoded(self, x: np.ndarray) -> np.ndarray:
        """Return the points of the cube at which any number of flat designs lie."""
        size = N_SAMPLES if len(x) <= N_SAMPLES else _MANY
        parts = np.pad(x, ((0, -len(x) % size), (0, 0)), constant_values=1).reshape(-1, size, self._width)
        points = [_program(Space.encode)(self._task.space, part) for part in parts]
        return np.concatenate([np.zeros((0, self._space.n_var)), *points])[: len(x)]

    def _held_axes(self, restrictions: Restrictions | None) -> np.ndarray:
        """Return where the fixed values lie in the cube, with NaN for the other axes."""
        if restrictions is None or restrictions.fixed is None:
            return np.full(self._space.n_var, np.nan)
        free = np.isnan(restrictions.fixed)
        point = self.encoded(np.where(free, self._space.ranges()[0], restrictions.fixed)[None])[0]
        return np.where(free[self._space.coding.owners], np.nan, point)

    def options(self, run: Run, batch: Batch, refused: np.ndarray, restrictions: Restrictions) -> Batch:
        """Return repaired designs that may stand in for the `refused`."""
        inputs = self._task, self.plan, run, batch, refused
        if not restrictions.are_any:
            found = _program(repeats.spares)(*inputs)
        else:
            found = _program(repeats.options)(
                *inputs, None if restrictions.fixed is None else self._held_axes(restrictions)
            )
        found = jax.device_get(found)
        return repaired_outside(self._task, self._repair_fn, found._replace(x=restrictions.held(found.x)))

    def replaced(self, run: Run, batch: Batch, refused: np.ndarray, options: Batch, pending: Any) -> Batch:
        """Return the batch with the best of the `options` in their place."""
        inputs = self._task, self.plan, run, self._padded(pending)
        return jax.device_get(_program(_replaced)(*inputs, batch, refused, options))

    def best_points(self, run: Run) -> np.ndarray:
        """Return where the members lie that no other beats."""
        u, leads = jax.device_get(_program(_best_points)(self.plan, run))
        return u[leads]

    def samples(self, stream: int, count: int = N_SAMPLES, restrictions: Restrictions | None = None) -> np.ndarray:
        """Return repaired designs at random, with any fixed values."""
        held = np.tile(self._held_axes(restrictions), (count, 1))
        x = np.asarray(_program(_samples)(self._task, self._words, np.int32(_SAMPLE_STREAMS + stream % 2**30), held))
        return repaired_designs(self._task, self._repair_fn, restrictions.held(x) if restrictions else x)

    def tell(self, run: Run | None, batch: Batch, rows: np.ndarray, charged: np.ndarray) -> Run:
        """Return the run after a row for each slot of its batch."""
        x, values = np.hsplit(rows, [self._width])
        answered, u = ~np.isnan(x[:, 0]), np.asarray(batch.u)
        # A design may have been run rounded, or stand in for the one that was asked.
        if (moved := answered & (x != batch.x).any(axis=1)).any():
            u = np.where(moved[:, None], _program(Space.encode)(self._task.space, x), u)
        # Where `init` takes no padding, the missing rows go in as failures, with NaN designs.
        told = Batch(u, x, answered | (run is None and not self.takes_padding))  # type: ignore[arg-type]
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
        for first in range(0, len(rows) * (run is not None), N_SAMPLES):
            own = rows[first : first + N_SAMPLES]
            own = np.pad(own, ((0, N_SAMPLES - len(own)), (0, 0)), constant_values=np.nan)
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
