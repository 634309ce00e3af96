"""The steps of a run as compiled programs that the host calls one at a time, in float64."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.base.checks import standard_promotion
from jaxmoea.base.pytree import replace
from jaxmoea.blackbox.restrictions import Restrictions
from jaxmoea.compilation.background import Large, in_background
from jaxmoea.compilation.placement import host_device, on_host, tracing_for
from jaxmoea.compilation.programs import in_chunks, pieces
from jaxmoea.compilation.threads import blas
from jaxmoea.compiled.repair import accepted
from jaxmoea.core.population import Population
from jaxmoea.core.rows import TRUTH, Rows, blank_rows
from jaxmoea.core.sources import SOURCE
from jaxmoea.core.task import Task
from jaxmoea.kernels import random
from jaxmoea.pareto.survival import leading
from jaxmoea.run import finishing, memory, repeats, steps
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Plan, Setup, working_plan
from jaxmoea.run.result import Result
from jaxmoea.run.status import Status
from jaxmoea.run.steps import Batch, Run
from jaxmoea.variables.shapes import repaired_row
from jaxmoea.variables.space import Space

MOST_PENDING = 64
"""An algorithm that steers away from pending designs sees the latest so many."""
_LEVEL = 1  # It compiles in about half the usual time. One step at a time, it runs as fast.
N_SAMPLES, _MANY, _SAMPLE_STREAMS = 16, 4096, 2**30

Pending = tuple[Rows, Any, Any]
"""Designs without values, which of them are real, and their sources if there are cheap levels."""
Away = tuple[np.ndarray, np.ndarray]
"""Flat designs without values, and their sources."""


class Told(NamedTuple):
    """Rows for an algorithm, which of them are real, and which count in the budget."""

    rows: Rows
    mask: Any
    charged: Any
    u: Any = None  # Those that were not asked for have none, and are `late`.
    errors: Rows | None = None

    def population(self, task: Task) -> Population:
        return task.population(self.rows, self.mask, self.u, errors=self.errors)


def _begin(task: Task, plan: Plan, start: Start, words: jax.Array, told: Told) -> Run:
    return steps.begin(task, plan, start, words, told.population(task), told.charged)


def _ask(task: Task, plan: Plan, run: Run, pending: Pending | None) -> tuple[Run, Batch]:
    run, batch = steps.ask(task, plan, _with_pending(task, plan, run, pending))
    return run if pending is None else run._replace(state=plan.algorithm.with_pending(run.state, None)), batch


def _with_pending(task: Task, plan: Plan, run: Run, pending: Pending | None) -> Run:
    if pending is None:
        return run
    rows = task.population(*pending[:2])
    rows = rows if pending[2] is None else rows._replace(carried={SOURCE: pending[2]})
    return run._replace(state=plan.algorithm.with_pending(run.state, rows))


def _replaced(task: Task, plan: Plan, run: Run, pending: Pending | None, *choice: Any) -> Batch:
    return repeats.replaced(plan, _with_pending(task, plan, run, pending), *choice)


def _best_points(plan: Plan, run: Run) -> tuple[jax.Array, jax.Array]:
    members = plan.algorithm.population(run.state)
    return members.u, leading(members)


def _tell(task: Task, plan: Plan, run: Run, told: Told) -> Run:
    return steps.record(task, plan, steps.tell(task, plan, run, told.population(task), told.charged, told.u is None))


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
    """Return `fn` as a program that runs off the card."""
    compiled = Large(fn, _LEVEL)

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
    return batch._replace(u=u, x=x)  # type: ignore[arg-type]


def repaired_designs(task: Task, repair_fn: Callable[[Any], Any] | None, x: np.ndarray) -> np.ndarray:
    """Return flat designs after `repaired_outside`."""
    batch: Any = np.zeros((len(x), task.space.n_var)), x, np.ones(len(x), bool)
    return np.asarray(repaired_outside(task, repair_fn, Batch(*batch)).x)


class Programs:
    """The programs, with a run's settings bound to them. A slot without a row has NaN.

    Attributes:
        like: The shapes of a `Run`.
        n_slots: The size of each batch after the first.
    """

    def __init__(self, setup: Setup, words: np.ndarray, repair_fn: Callable[[Any], Any] | None = None) -> None:
        task = replace(setup.task, takes_errors=setup.task.noisy)
        if setup.plan.algorithm.needs_jacobians():
            raise TypeError(
                "with_gradients needs a jm.Problem, which JAX can differentiate. For a black box or an Optimizer, pass "
                "the algorithm without it, or name none."
            )
        self._repair_fn, self.repairs, self.words = repair_fn, repair_fn is not None, words
        self._space, self._widths = task.space, task.widths
        self.takes_padding = setup.plan.algorithm.accepts_padding()
        with off_the_card():
            memory.check_fits(task, setup.plan, host_device(), 1, 1)
            inputs = task, working_plan(setup.plan), setup.start, words
            self._task, self.plan, self.start, self._words = jax.device_put(inputs)
            self.like, self._batch_like = self._shapes_of_a_step()  # Any fault shows before an evaluation.
        self.n_slots = len(self._batch_like.mask)
        marked = setup.plan.algorithm.with_pending(self.like.state, np.zeros(1))  # type: ignore[arg-type]
        self._heeds_pending = len(jax.tree.leaves(marked)) > len(jax.tree.leaves(self.like.state))

    @property
    def _inputs(self) -> tuple[Any, ...]:
        return self._task, self.plan, self.start, self._words

    def _made_up(self, batch: Batch) -> Told:
        rows = blank_rows(self._widths, len(batch.x))
        errors = rows if self._task.noisy else None
        return Told(rows.map(np.zeros_like)._replace(x=batch.x), batch.mask, batch.mask, batch.u, errors)

    def _shapes_of_a_step(self) -> tuple[Run, Batch]:
        def shapes(fn: Callable[..., Any], *args: Any) -> Any:
            return in_background(fn, *args, level=_LEVEL).shapes

        def made_up(batch: Batch) -> Told:
            return self._made_up(jax.tree.map(lambda like: np.ones(like.shape, like.dtype), batch))

        run = shapes(_begin, *self._inputs, made_up(shapes(steps.first_batch, *self._inputs)))
        run, batch = shapes(_ask, self._task, self.plan, run, None)
        return shapes(_tell, self._task, self.plan, run, made_up(batch)), batch

    def ask(self, run: Run | None, pending: Away | None = None) -> tuple[Run | None, Batch]:
        """Return the run and its next batch, in NumPy. Without a run it is the first batch."""
        if run is None:
            batch = _program(steps.first_batch)(*self._inputs)
        else:
            run, batch = _program(_ask)(self._task, self.plan, run, self._padded(pending))
        if batch.sources is not None:  # From here on they are counted back.
            places = np.asarray(batch.sources)
            batch = batch._replace(sources=np.where(places == TRUTH, TRUTH, places - len(self._space.costs) - 1))
        return run, repaired_outside(self._task, self._repair_fn, jax.tree.map(np.asarray, batch))

    def _padded(self, pending: Away | None) -> Pending | None:
        if pending is None or not self._heeds_pending:
            return None
        rows = blank_rows(self._widths, MOST_PENDING).map(np.ones_like)
        (x, sources), places = pending, np.full(MOST_PENDING, TRUTH, np.int32)
        rows.x[: len(x)], places[: len(x)] = x, self._places(sources)
        return rows, np.arange(MOST_PENDING) < len(x), places if any(self._space.costs) else None

    def _places(self, sources: np.ndarray) -> np.ndarray:
        """Return sources that are counted back from `TRUTH` as an algorithm counts them."""
        return np.where(sources == TRUTH, TRUTH, sources + len(self._space.costs) + 1).astype(np.int32)

    def encoded(self, x: np.ndarray) -> np.ndarray:
        """Return the points of the cube at which any number of flat designs lie."""
        encode_fn = functools.partial(_program(Space.encode), self._task.space)
        return in_chunks(encode_fn, x, N_SAMPLES if len(x) <= N_SAMPLES else _MANY)

    def _held_axes(self, restrictions: Restrictions | None) -> np.ndarray:
        """Return where the fixed values lie in the cube, with NaN for the other axes."""
        if restrictions is None or restrictions.fixed is None:
            return np.full(self._space.n_var, np.nan)
        free = np.isnan(restrictions.fixed)
        point = self.encoded(np.where(free, self._space.ranges()[0], restrictions.fixed)[None])[0]
        return np.where(free[self._space.coding.owners], np.nan, point)

    def options(self, run: Run, batch: Batch, refused: np.ndarray, restrictions: Restrictions) -> Batch:
        """Return repaired designs that may stand in for the `refused`."""
        held = None if restrictions.fixed is None else self._held_axes(restrictions)
        maker_fn = _program(repeats.maker(restrictions.are_any))
        found = jax.device_get(maker_fn(self._task, self.plan, run, batch, refused, held))
        if held is not None:  # Shares have made room for a fixed one.
            found = found._replace(u=self.encoded(x := restrictions.held(found.x)), x=x)
        return repaired_outside(self._task, self._repair_fn, found)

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

    def tell(self, run: Run | None, batch: Batch, told: Told) -> Run:
        """Return the run after a row for each slot of its batch."""
        told = told._replace(u=np.asarray(batch.u))
        # A design may have been run rounded, or stand in for the one that was asked.
        if (moved := told.mask & (told.rows.x != batch.x).any(axis=1)).any():
            told = told._replace(
                u=np.where(moved[:, None], _program(Space.encode)(self._task.space, told.rows.x), told.u)
            )
        if run is not None:
            return _program(_tell)(self._task, self.plan, run, told)
        # Where `init` takes no padding, the missing rows go in as failures, with NaN designs.
        return _program(_begin)(*self._inputs, told._replace(mask=told.mask | (not self.takes_padding)))

    def inject(self, run: Run, told: Told) -> Run:
        """Return the run after any number of rows that belong to no slot."""
        for piece in pieces(told, self.n_slots):
            run = _program(_tell)(self._task, self.plan, run, piece)
        return run

    def tell_outside(self, run: Run, rows: Rows) -> Run:
        """Return the run after any number of rows that lie outside the bounds."""
        for own in pieces(rows, N_SAMPLES):
            run = _program(steps.tell_outside)(self._task, self.plan, run, own)
        return run

    def tell_sources(self, run: Run, rows: Rows, sources: np.ndarray, costs: np.ndarray) -> Run:
        """Return the run after any number of rows of cheap levels."""
        for own in pieces((rows, self._places(sources), costs), N_SAMPLES):
            run = _program(steps.tell_sources)(self._task, self.plan, run, *own)
        return run

    def finish(self, run: Run, if_running: Status) -> Result:
        """Return the run's result, in NumPy."""
        result = jax.tree.map(np.array, _program(finishing.finish)(self._task, self.plan, np.int32(if_running), run))
        for part in (result, result.history, result.archive):
            if part is not None:
                part.mask[np.isnan(part.x).any(axis=-1)] = False
                part.violation[~part.mask] = np.nan
        return result

    def compile_result(self) -> tuple[Run, Told]:
        """Compile what leads from evaluations to a result, so that Ctrl-C gets one at once. Return a made-up run."""
        first = jax.device_get(_program(steps.first_batch)(*self._inputs))
        later = jax.tree.map(lambda like: np.ones(like.shape, like.dtype), self._batch_like)
        run = self.tell(self.tell(None, first, self._made_up(first)), later, told := self._made_up(later))
        self.finish(run, Status.INTERRUPTED)
        return run, told

    def compile(self, in_step: bool) -> None:
        """Compile all that a run will need, so that no worker waits for it later."""
        run, told = self.compile_result()
        self.ask(run, None if in_step else (told.rows.x[:0], np.zeros(0, int)))
        if any(self._space.costs):
            self.tell_sources(run, told.rows.take(slice(1)), np.array([TRUTH]), np.zeros(1))
        if not in_step:
            _program(Space.encode)(self._task.space, self.ask(None)[1].x)
            self.samples(0)
            self.inject(run, told._replace(u=None))
