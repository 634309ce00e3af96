"""Objectives that are not JAX code."""

import concurrent.futures
import queue
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmoea.core.inputs import as_outputs, read_designs
from jaxmoea.core.task import Sized, make_task
from jaxmoea.variables.declaring import make_space


class PoolLost(RuntimeError):
    """The executor can run nothing more. The designs that it held have not failed; they were never evaluated."""


class BlackBox(Sized):
    """Objectives computed by any Python function, such as one that starts a simulator. All values are float64.

    An exception in the function is a failed evaluation: the run goes on, and the first traceback is shown as a warning.
    If the whole first batch fails that way, or the first 20 evaluations of `Bayesian`, the error is raised.

    Args:
        fn: Takes one NumPy design, and returns `f`; `(f, g)` with constraints; or `(f, g, h)` with equalities.
            With `variables`, a design is their pytree of plain Python values, or of arrays where they have a shape.
            With `objectives`, `f` may be a dict by name.
        lower: The least value of each variable.
        upper: The greatest.
        n_obj: The number of objectives: 2, unless `objectives` names them.
        n_constraints: The number of constraints `g <= 0`.
        vectorized: If True, `fn` takes a whole batch, with a leading row axis, and returns one row per design.
        executor: Any `concurrent.futures.Executor`, to evaluate a batch's designs at once. It is not shut down.
        n_equalities: The number of constraints `h == 0`.
        cache: False evaluates a repeated design again, as noisy objectives need.

    The other arguments are those of `Problem`.
    """

    def __init__(
        self,
        fn: Callable[[Any], Any],
        lower: Any = None,
        upper: Any = None,
        n_obj: int | None = None,
        n_constraints: int = 0,
        vectorized: bool = False,
        executor: concurrent.futures.Executor | None = None,
        *,
        variables: Any = None,
        objectives: Any = None,
        n_equalities: int = 0,
        equality_tol: float = 1e-4,
        maximize: Any = False,
        integer: Any = False,
        log_scale: Any = False,
        cache: bool = True,
        name: str | None = None,
    ) -> None:
        if not callable(fn):
            raise TypeError(f"fn must be a function of a design x, but got {fn!r}.")
        if executor is not None and not isinstance(executor, concurrent.futures.Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, but got {executor!r}. "
                "For Dask, pass client.get_executor(pure=False)."
            )
        space = make_space(lower, upper, integer, log_scale, variables)
        self.task = make_task(space, objectives, maximize, n_obj, n_constraints, n_equalities, equality_tol)
        self.fn, self.vectorized, self.executor = fn, bool(vectorized), executor
        self.cache, self.name = bool(cache), name

    def evaluate(self, x: Any) -> np.ndarray:
        """Return the objectives `(k, n_obj)` of designs in any form that `Problem.evaluate` takes. Failures get NaN."""
        return Evaluator(self).all_values(read_designs("x", self.task, x)[0])[:, : self.n_obj]


class Evaluator:
    """Calls a black box, and remembers how its calls have gone.

    Attributes:
        first_error: The first exception of the function, or None.
        has_worked: Whether any call has returned values.
    """

    def __init__(self, box: BlackBox, has_worked: bool = False) -> None:
        self.box, self.has_worked = box, has_worked
        self.first_error: BaseException | None = None
        self._width = box.n_obj + box.task.n_constraints + box.task.n_equalities

    def all_values(self, x: np.ndarray) -> np.ndarray:
        """Return the rows `[f, g, h]` of all designs."""
        values = np.full((len(x), self._width), np.nan)
        real = np.flatnonzero(~np.isnan(x).all(axis=1) | (self.box.task.space.variables is None))
        self.run(x[real], lambda row, found: values.__setitem__(real[row], found), lambda: False)
        if self.first_error is not None and not self.has_worked:
            raise self.first_error
        return values

    def run(self, x: np.ndarray, on_value: Callable[[int, np.ndarray], None], should_stop: Callable[[], bool]) -> None:
        """Evaluate designs, and call `on_value(row number, [f, g, h])` for each as soon as it is known."""
        jobs = [list(range(len(x)))] if self.box.vectorized and len(x) else [[row] for row in range(len(x))]
        layout = self.box.task.space.layout
        inputs = [layout.shown(x.copy()) for _ in jobs] if self.box.vectorized else layout.each(x)

        def deliver(job: int, returned: Any, error: BaseException | None) -> None:
            for row, values in zip(jobs[job], self._values(len(jobs[job]), returned, error), strict=True):
                on_value(row, values)

        if self.box.executor is not None:
            _in_pool(self.box.executor, self.box.fn, inputs, deliver, should_stop)
            return
        for job, design in enumerate(inputs):
            if should_stop():
                return
            try:
                outcome: tuple[Any, Any] = self.box.fn(design), None
            except Exception as error:
                outcome = None, error
            deliver(job, *outcome)

    def _values(self, length: int, returned: Any, error: BaseException | None) -> np.ndarray:
        if error is None:
            try:
                values = self._parsed(length, returned)
            except ValueError as fault:
                if not self.has_worked:
                    raise  # Surely a mistake in the function; later, ending the run would waste what it has.
                error = fault
            else:
                self.has_worked = True
                return values
        if self.first_error is None:
            self.first_error = error
            text = "".join(traceback.format_exception(error))
            warnings.warn(
                f"An evaluation failed, and the run goes on. Only this first error is shown:\n{text}", stacklevel=2
            )
        return np.full((length, self._width), np.nan)

    def _parsed(self, length: int, returned: Any) -> np.ndarray:
        task = self.box.task
        if isinstance(returned, float) and np.isnan(returned):
            return np.full((length, self._width), np.nan)
        names = "fgh" if task.n_equalities else "fg" if task.n_constraints else "f"
        parts = [returned] if names == "f" else returned
        if not isinstance(parts, tuple | list) or len(parts) != len(names):
            raise ValueError(
                f"The black box has constraints, so it must return ({', '.join(names)}), not {returned!r}."
            )
        f, g, h = [*parts, None, None][:3]
        try:
            return np.hstack(as_outputs(task, length, f, g, h))
        except ValueError as error:
            declared = "objectives" if task.objectives else f"n_obj={task.space.n_obj}"
            raise ValueError(
                f"The black box's {error} Check {declared}, n_constraints={task.n_constraints} and "
                f"vectorized={self.box.vectorized} against what fn returns."
            ) from None


def _in_pool(executor: Any, fn: Any, inputs: list[Any], deliver: Any, should_stop: Callable[[], bool]) -> None:
    """Run all inputs in the pool. However this ends, what has succeeded is delivered, and the rest is cancelled."""
    jobs: dict[concurrent.futures.Future[Any], int] = {}
    finished: queue.SimpleQueue[concurrent.futures.Future[Any]] = queue.SimpleQueue()
    try:
        for job, design in enumerate(inputs):
            try:
                future = executor.submit(fn, design)
            except Exception as error:
                raise PoolLost(f"The executor takes no more work: {error!r}") from error
            jobs[future] = job
            future.add_done_callback(finished.put)  # Unlike `as_completed`, this also hears of cancellations.
        stopping = False
        while jobs:
            future = finished.get()
            if not (stopping and future.cancelled()):
                fault = concurrent.futures.CancelledError() if future.cancelled() else future.exception()
                if isinstance(fault, concurrent.futures.BrokenExecutor | concurrent.futures.CancelledError):
                    raise PoolLost(f"The executor died: {fault!r}") from fault
                if isinstance(fault, KeyboardInterrupt):
                    raise fault
                deliver(jobs[future], None if fault else future.result(), fault)
            del jobs[future]
            if not stopping and should_stop():
                stopping = True
                for waiting in jobs:
                    waiting.cancel()  # Those under way cannot be cancelled, and are waited for.
    finally:
        for future in jobs:
            future.cancel()
        for future, job in jobs.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                deliver(job, future.result(), None)
