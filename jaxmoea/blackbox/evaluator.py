"""Turning calls of a black box into values: what it returns, its failures, and trying again."""

import collections
import dataclasses
import functools
import math
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxmoea.base.interrupts import Interrupts
from jaxmoea.blackbox import inside
from jaxmoea.core.inputs import as_values
from jaxmoea.core.task import Sized
from jaxmoea.workers.pools import LOST_TOGETHER, End, OwnPool, Pool, UsersPool
from jaxmoea.workers.processes import DIED

_LONGEST_REASON = 500


class Simulator(Sized):
    """A function, and how it is to be called. `BlackBox` says what each attribute means."""

    fn: Callable[..., Any]
    vectorized: bool
    executor: Any
    workers: int | None
    timeout: float | None
    retries: int
    asynchronous: bool


@dataclasses.dataclass(eq=False)
class Job:
    """One call: a design, or the rows that a vectorized function gets together."""

    owner: Any
    ids: list[int]
    x: np.ndarray
    seeds: Sequence[int]  # Of a stochastic function.
    deadline: float = math.inf  # After it, the call need not begin.
    suspect: bool = False  # It may have killed a worker that others shared, so it runs alone.
    tries: int = 0
    began: float = 0.0


class Outcome(NamedTuple):
    """A job's rows `[f, g, h]`, and why they failed. Without values, it never ran."""

    job: Job
    values: np.ndarray | None
    reason: str = ""
    records: Sequence[Any] = ()


class Evaluator:
    """Calls a black box, and remembers how its calls have gone. Leaving its context ends its workers.

    Attributes:
        first_error: The first exception of the function, or None.
        has_worked: Whether any call has returned values.
        under_way: The jobs that the pool has.
    """

    def __init__(self, box: Simulator, interrupts: Interrupts, has_worked: bool = False) -> None:
        self.box, self.has_worked, self.interrupts = box, has_worked, interrupts
        self.first_error: BaseException | None = None
        self.under_way: dict[Job, None] = {}
        self._width = sum(box.task.sizes[1:])
        self._suspects: collections.deque[Job] = collections.deque()
        self._isolating = self._named_a_death = False

    @functools.cached_property
    def pool(self) -> Pool:
        """The pool. It starts when it is first needed."""
        box, interrupts = self.box, self.interrupts
        fn = functools.partial(inside.seeded, box.fn) if box.task.stochastic else box.fn
        if box.executor is not None:
            return UsersPool(fn, interrupts, box.executor, box.workers, box.timeout)
        if box.workers is not None or box.timeout is not None:
            return OwnPool(fn, interrupts, box.workers or 1, box.timeout)
        return Pool(fn, interrupts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._close()

    def _close(self) -> list[End]:
        return self.pool.close() if "pool" in vars(self) else []

    @property
    def has_room(self) -> bool:
        """Whether it takes another job."""
        return not (self._suspects or self._isolating) and len(self.under_way) < self.pool.capacity

    @property
    def is_busy(self) -> bool:
        """Whether there are outcomes to come."""
        return bool(self.under_way or self._suspects)

    def shares(self, count: int) -> list[slice]:
        """Return the rows of each job in a batch."""
        size = max(-(-count // (self.box.workers or 1)), 1) if self.box.vectorized else 1
        return [slice(start, start + size) for start in range(0, count, size)]

    def submit(self, job: Job) -> None:
        """Begin a job. A suspect waits until the pool is empty."""
        if job.suspect:
            self._suspects.append(job)
        else:
            self._start(job)

    def _start(self, job: Job) -> None:
        layout, job.began = self.box.task.space.layout, time.monotonic()
        shown = layout.shown(job.x.copy()) if self.box.vectorized else layout.each(job.x)[0]
        if self.box.task.stochastic:
            shown = shown, np.array(job.seeds) if self.box.vectorized else job.seeds[0]
        self.pool.submit(job, shown, job.deadline)
        self.under_way[job] = None

    def collect(self, deadline: float = math.inf) -> list[Outcome]:
        """Wait a moment, and return the outcomes of the jobs that ended for good."""
        self.interrupts.check()
        if self._suspects and not self.under_way:
            if time.monotonic() >= self._suspects[0].deadline:
                return [Outcome(self._suspects.popleft(), None)]
            self._isolating = True
            self._start(self._suspects.popleft())
        return [outcome for end in self.pool.ends(deadline) if (outcome := self._outcome(end, True)) is not None]

    def salvage(self) -> list[Outcome]:
        """Drop all jobs, and return the outcomes of those that had just succeeded."""
        return [outcome for end in self._close() if (outcome := self._outcome(end, False)) is not None]

    def _outcome(self, end: End, may_retry: bool) -> Outcome | None:
        (job, how, returned, error), was_alone, self._isolating = end, self._isolating, False
        del self.under_way[job]
        if how == inside.TOO_LATE:
            return Outcome(job, None)
        if how == LOST_TOGETHER and not was_alone and self.pool.capacity > 1:
            job.suspect = True
            self.submit(job)
            return None
        if how == inside.RETURNED and error is None:
            try:
                values, records = self._parsed(len(job.x), returned)
            except ValueError as fault:
                if may_retry and not self.has_worked:
                    raise  # Surely a mistake in the function; later, ending the run would waste what it has.
                error = fault
            else:
                self.has_worked = True
                return Outcome(job, values, "", records)
        job.tries += 1
        if job.tries <= self.box.retries:
            if not may_retry or time.monotonic() >= job.deadline:
                return Outcome(job, None)
            self.submit(job)
            return None
        return self.failure(job, DIED if how == LOST_TOGETHER else how, error)

    def failure(self, job: Job, how: str, error: BaseException | None = None) -> Outcome:
        """Return the outcome of a job that has failed. Warn of the first, and of the first that killed a worker."""
        design = self.box.task.space.layout.each(job.x)[0]
        shown = design.tolist() if isinstance(design, np.ndarray) else design
        reason = how if error is None else f"{type(error).__name__}: {error}"[:_LONGEST_REASON]
        if error is None:
            error = (RuntimeError if how == DIED else TimeoutError)(f"{how} on the design {shown}")
        else:
            error.add_note(f"jaxmoea: the design was {shown}")
        if self.first_error is None or (how == DIED and not self._named_a_death):
            self.first_error, self._named_a_death = self.first_error or error, self._named_a_death or how == DIED
            warnings.warn(
                "An evaluation failed, and the run goes on. Later ones are only in result.evaluations:\n"
                + "".join(traceback.format_exception(error)),
                stacklevel=2,
            )
        return Outcome(job, np.full((len(job.x), self._width), np.nan), reason)

    def run(self, x: np.ndarray, on_value: Callable[[int, np.ndarray], None], seeds: Sequence[int]) -> None:
        """Evaluate designs, and call `on_value(row number, [f, g, h])` for each as soon as it is known."""

        def deliver(outcomes: list[Outcome]) -> None:
            for job, values, *_ in outcomes:
                for row, found in zip(job.ids, () if values is None else values, strict=False):
                    on_value(row, found)

        jobs = collections.deque(Job(None, [*range(len(x))[own]], x[own], seeds[own]) for own in self.shares(len(x)))
        try:
            while jobs or self.is_busy:
                while jobs and self.has_room:
                    self.submit(jobs.popleft())
                deliver(self.collect())
        finally:
            deliver(self.salvage())

    def _parsed(self, length: int, returned: Any) -> tuple[np.ndarray, Sequence[Any]]:
        task = self.box.task
        if isinstance(returned, float) and np.isnan(returned):
            return np.full((length, self._width), np.nan), ()
        names = "fgh" if task.n_equalities else "fg" if task.n_constraints else "f"
        parts = [returned] if names == "f" else returned
        if not isinstance(parts, tuple | list) or len(parts) != len(names):
            raise ValueError(
                f"The black box has constraints, so it must return ({', '.join(names)}), not {returned!r}."
            )
        f, g, h = [*parts, None, None][:3]
        try:
            outputs, records = as_values(task, length, f, g, h)
            return np.concatenate(outputs, axis=1), records
        except ValueError as error:
            declared = "objectives" if task.objectives else f"n_obj={task.space.n_obj}"
            raise ValueError(
                f"The black box's {error} Check {declared}, n_constraints={task.n_constraints} and "
                f"vectorized={self.box.vectorized} against what fn returns."
            ) from None
