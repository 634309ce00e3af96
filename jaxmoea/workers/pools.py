"""Where calls run: in this process, in our own workers, or in a user's executor."""

import concurrent.futures
import functools
import math
import pickle
import queue
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxmoea.base.interrupts import Interrupts
from jaxmoea.compilation.threads import blas
from jaxmoea.workers import generators, inside
from jaxmoea.workers.processes import PoolLost, Workers

LOST_TOGETHER = "lost with a worker that others shared"
_POLL_SECONDS, _NO_WORKER_SECONDS = 0.05, 3.0


class End(NamedTuple):
    """How a call ended: `RETURNED` with a value or an error, `TIMED_OUT`, `DIED`, `LOST_TOGETHER` or `TOO_LATE`."""

    job: Any
    how: str
    value: Any = None
    seconds: float | None = None  # If the worker has said how long the call took.
    error: BaseException | None = None


class Pool:
    """Calls the function in this process, one call at a time. It is the base of the others.

    Attributes:
        capacity: How many calls it takes at once.
        size: How many it runs at once, as far as that is known.
    """

    capacity: float = 1
    size: int = 1

    def __init__(self, fn: Callable[[Any], Any], interrupts: Interrupts) -> None:
        self._fn, self._interrupts = fn, interrupts
        self._calls: dict[Any, Any] = {}

    @property
    def has_ends(self) -> bool:
        """Whether `ends` need not wait."""
        return False

    def submit(self, job: Any, design: Any, deadline: float) -> None:
        """Take a call, which need not begin after the `deadline`."""
        self._calls[job] = design

    def ends(self, deadline: float) -> list[End]:
        """Wait a moment for calls to end. After the `deadline`, give up those that no worker will run."""
        job, design = self._calls.popitem()
        try:
            with blas.during(users=1), self._interrupts.allowed():
                return [End(job, *inside.limited(self._fn, None, math.inf, (design, None)))]
        except Exception as error:
            return [End(job, inside.RETURNED, error=error)]

    def close(self) -> list[End]:
        """Drop all calls, and return those that had returned a value."""
        return []


class _Futures(Pool):
    def __init__(self, fn: Callable[[Any], Any], interrupts: Interrupts, is_copied: bool) -> None:
        import cloudpickle

        super().__init__(fn, interrupts)
        for module in (inside, generators):
            cloudpickle.register_pickle_by_value(module)
        self._generators = generators.generators_of(fn) if is_copied else []
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()

    @property
    def has_ends(self) -> bool:
        return not self._finished.empty()

    def _watch(self, future: concurrent.futures.Future[Any], job: Any) -> None:
        self._calls[future] = job
        future.add_done_callback(self._finished.put)  # Unlike `as_completed`, this also hears of cancellations.

    def _end(self, future: concurrent.futures.Future[Any], job: Any) -> End:
        if isinstance(error := future.exception(), PoolLost | KeyboardInterrupt):
            raise error
        return End(job, inside.RETURNED, error=error) if error else End(job, *future.result())

    def ends(self, deadline: float) -> list[End]:
        try:
            future = self._finished.get(timeout=_POLL_SECONDS)  # Windows cannot interrupt an endless wait.
        except queue.Empty:
            return []
        return [self._end(future, self._calls.pop(future))] if future in self._calls else []

    def close(self) -> list[End]:
        calls, self._calls = self._calls, {}
        finished = [future for future in calls if future.done() or (not future.cancel() and future.done())]
        ends = [self._end(f, calls[f]) for f in finished if not f.cancelled() and f.exception() is None]
        return [end for end in ends if end.how == inside.RETURNED]


class OwnPool(_Futures):
    """Processes that it starts itself."""

    def __init__(self, fn: Callable[[Any], Any], interrupts: Interrupts, count: int, timeout: float | None) -> None:
        super().__init__(fn, interrupts, is_copied=True)
        self._workers = Workers(fn, count, timeout)
        self.capacity = self.size = count

    def submit(self, job: Any, design: Any, deadline: float) -> None:
        self._watch(self._workers.submit((design, generators.next_seed(self._generators))), job)

    def close(self) -> list[End]:
        try:
            return super().close()
        finally:
            self._workers.close()


class _ByValue:
    """`inside.limited`, which any executor can pickle, and its workers can load without importing us."""

    def __call__(self, *args: Any) -> inside.Returned:
        return inside.limited(*args)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (_pickled_limited(),)


@functools.cache
def _pickled_limited() -> bytes:
    import cloudpickle

    return cloudpickle.dumps(inside.limited)


class UsersPool(_Futures):
    """An executor. It is never shut down, and what runs in it cannot be killed."""

    def __init__(
        self, fn: Callable[[Any], Any], interrupts: Interrupts, executor: Any, count: int | None, timeout: float | None
    ) -> None:
        super().__init__(fn, interrupts, not isinstance(executor, concurrent.futures.ThreadPoolExecutor))
        self._executor, self._timeout, self.capacity = executor, timeout, count or math.inf
        self._dask = executor._client if type(executor).__module__ == "distributed.cfexecutor" else None
        self.size = count or getattr(executor, "_max_workers", None) or self._dask_threads() or 1
        self._deadlines: dict[Any, float] = {}
        self._checked = self._had_workers = -math.inf

    def _dask_threads(self) -> int:
        try:
            return sum(self._dask.nthreads().values()) if self._dask is not None else 0
        except Exception:  # A closed client says so when it is given work.
            return 0

    def submit(self, job: Any, design: Any, deadline: float) -> None:
        # Dask's futures never say that they run, and cancel even then. So the worker itself looks at the clock.
        latest = time.time() + deadline - time.monotonic() if self._dask is not None else math.inf
        call = functools.partial(_ByValue(), self._fn, self._timeout, latest)
        may_run_here = int(not isinstance(self._executor, concurrent.futures.ProcessPoolExecutor))
        blas.count(users=may_run_here)
        try:
            future = self._executor.submit(call, (design, generators.next_seed(self._generators)))
        except Exception as error:
            blas.count(users=-may_run_here)
            raise PoolLost(f"The executor takes no more work: {error!r}") from error
        future.add_done_callback(lambda _: blas.count(users=-may_run_here))
        self._deadlines[future] = deadline
        self._watch(future, job)

    def _end(self, future: concurrent.futures.Future[Any], job: Any) -> End:
        deadline = self._deadlines.pop(future)
        if future.cancelled() and time.monotonic() >= deadline:
            return End(job, inside.TOO_LATE)
        error = concurrent.futures.CancelledError() if future.cancelled() else future.exception()
        if isinstance(error, concurrent.futures.BrokenExecutor | concurrent.futures.CancelledError):
            raise PoolLost(f"The executor died: {error!r}") from error
        if type(error).__name__ == "KilledWorker":
            return End(job, LOST_TOGETHER)
        return super()._end(future, job)

    def ends(self, deadline: float) -> list[End]:
        if (now := time.monotonic()) >= deadline and now - self._checked > 10 * _POLL_SECONDS:
            self._checked = now
            if self._dask is None:
                for future in [future for future, own in self._deadlines.items() if now >= own]:
                    future.cancel()  # Those under way cannot be cancelled, and are waited for.
            elif self._dask_threads() or self._had_workers < deadline:
                self._had_workers = now
            elif now - self._had_workers > _NO_WORKER_SECONDS:
                jobs, kept = list(self._calls.values()), self.close()
                return kept + [End(job, inside.TOO_LATE) for job in jobs if all(end.job is not job for end in kept)]
        return super().ends(deadline)
