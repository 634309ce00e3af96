"""Turning calls of a black box into rows."""

import collections
import dataclasses
import functools
import inspect
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base.interrupts import Interrupts
from jaxmoea.core.inputs import as_values
from jaxmoea.core.rows import TRUTH, Rows, blank_rows
from jaxmoea.core.sources import FIDELITY, STEP
from jaxmoea.core.task import Sized
from jaxmoea.workers import inside
from jaxmoea.workers.dispatch import Call, Calling, Dispatcher, Outcome
from jaxmoea.workers.processes import DIED


class Answer(NamedTuple):
    """A job's rows, what else is recorded of them, and their rows at the cheaper levels that it has passed through."""

    rows: Rows
    records: Sequence[dict[str, Any]] = ()
    earlier: Sequence[Rows] = ()


class Simulator(Sized, Calling):
    """All of a `BlackBox` that its calls depend on."""

    fn: Callable[..., Any]
    vectorized: bool


@dataclasses.dataclass(eq=False)
class Job(Call):
    """A design, or the rows that a vectorized function gets together."""

    owner: Any
    ids: list[int]
    x: np.ndarray
    seeds: Sequence[int]  # Of a stochastic function.
    source: int = TRUTH  # Counted back from that.


class Evaluator(Dispatcher[Job]):
    """Calls a black box. The value of each outcome is an `Answer`.

    Attributes:
        first_error: The first exception of the function, or None.
    """

    def __init__(self, box: Simulator, interrupts: Interrupts, has_worked: bool = False) -> None:
        fn = functools.partial(inside.with_arguments, box.fn) if box.task.stochastic or box.task.levels else box.fn
        super().__init__(fn, box, interrupts, has_worked)
        self.box, self._named_a_death = box, False
        self.first_error: BaseException | None = None

    def shares(self, count: int) -> list[slice]:
        """Return the rows of each job in a batch."""
        size = max(-(-count // (self.box.workers or 1)), 1) if self.box.vectorized else 1
        return [slice(start, start + size) for start in range(0, count, size)]

    def _argument(self, job: Job) -> Any:
        box, layout = self.box, self.box.task.space.layout
        shown = layout.shown(job.x.copy()) if box.vectorized else layout.each(job.x)[0]
        if not (box.task.stochastic or box.task.levels):
            return shown
        levels = box.task.levels
        arguments = (shown, levels.names[job.source]) if levels and levels.kind == FIDELITY else (shown,)
        keywords = {"seed": np.array(job.seeds) if box.vectorized else job.seeds[0]} if box.task.stochastic else {}
        return arguments, keywords, self._stops(job)

    def _stops(self, job: Job) -> tuple[int, ...] | None:
        levels = self.box.task.levels
        return levels.names[: job.source + 1 or None] if levels and levels.kind == STEP else None

    def _without_values(self, job: Job) -> Answer:
        return Answer(blank_rows(self.box.task.widths, len(job.x), x=job.x))

    def _read(self, job: Job, returned: Any) -> Answer:
        if (stops := self._stops(job)) is None:
            return self._values(job, returned)
        kept, count = returned
        if kept is None:
            raise ValueError("With n_steps, fn must be a generator that yields its values after each step.")
        if count < stops[-1]:
            raise ValueError(
                f"The generator ended after {count} of its {stops[-1]} steps. If it has converged, yield its last "
                "values again; or lower n_steps."
            )
        *earlier, last = (self._values(job, values) for values in kept)
        return last._replace(earlier=[answer.rows for answer in earlier])

    def _values(self, job: Job, returned: Any) -> Answer:
        task = self.box.task
        if inspect.isgenerator(returned):
            raise ValueError("fn is a generator, so give BlackBox its number of steps, as n_steps=.")
        if isinstance(returned, float) and np.isnan(returned):
            return self._without_values(job)
        names = "fgh" if task.n_equalities else "fg" if task.n_constraints else "f"
        parts = [returned] if names == "f" else returned
        if not isinstance(parts, tuple | list) or len(parts) != len(names):
            raise ValueError(
                f"The black box has constraints, so it must return ({', '.join(names)}), not {returned!r}."
            )
        f, g, h = [*parts, None, None][:3]
        try:
            return Answer(*as_values(task, job.x, f, g, h))
        except ValueError as error:
            declared = "objectives" if task.objectives else f"n_obj={task.space.n_obj}"
            raise ValueError(
                f"The black box's {error} Check {declared}, n_constraints={task.n_constraints} and "
                f"vectorized={self.box.vectorized} against what fn returns."
            ) from None

    def _failed(self, job: Job, how: str, error: BaseException | None) -> Answer:
        """Warn of the first failure, and of the first that killed a worker."""
        design = self.box.task.space.layout.each(job.x)[0]
        shown = design.tolist() if isinstance(design, np.ndarray) else design
        if error is None:
            error = (RuntimeError if how == DIED else TimeoutError)(f"{how} on the design {shown}")
        else:
            error.add_note(f"jaxmoea: the design was {shown}")
        if self.first_error is None or (how == DIED and not self._named_a_death):
            self.first_error, self._named_a_death = self.first_error or error, self._named_a_death or how == DIED
            warnings.warn(
                "An evaluation failed, and the run goes on. Later ones are only in result.evaluations:\n"
                + "".join(traceback.format_exception(error)),
                stacklevel=3,
            )
        return self._without_values(job)

    def run(self, x: np.ndarray, seeds: Sequence[int], found: dict[int, Rows]) -> None:
        """Evaluate designs. Each row goes into `found`, by its number, as soon as it is known."""

        def deliver(outcomes: list[Outcome]) -> None:
            for job, answer, _ in outcomes:
                found.update(zip(job.ids, answer[0].each(), strict=True) if answer else ())

        jobs = collections.deque(Job(None, [*range(len(x))[own]], x[own], seeds[own]) for own in self.shares(len(x)))
        try:
            while jobs or self.is_busy:
                while jobs and self.has_room:
                    self.submit(jobs.popleft())
                deliver(self.collect())
        finally:
            deliver(self.salvage())
