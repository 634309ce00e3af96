"""Keeping a pool's calls going: which pool, trying again, and finding the call that killed a shared worker."""

import abc
import collections
import concurrent.futures
import dataclasses
import functools
import math
import time
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, Self, TypeVar

from jaxmoea.base.interrupts import Interrupts
from jaxmoea.workers import inside
from jaxmoea.workers.pools import LOST_TOGETHER, End, OwnPool, Pool, UsersPool
from jaxmoea.workers.processes import DIED

_LONGEST_REASON = 500


class Calling:
    """How a function is to be called. `BlackBox` says what each attribute means."""

    executor: concurrent.futures.Executor | None
    workers: int | None
    timeout: float | None
    retries: int


@dataclasses.dataclass(eq=False, kw_only=True)
class Call:
    """One call, through all its tries."""

    deadline: float = math.inf  # After it, the call need not begin.
    suspect: bool = False  # It may have killed a worker that others shared, so it runs alone.
    tries: int = 0
    began: float = 0.0
    seconds: float = 0.0  # Of its last try.


C = TypeVar("C", bound=Call)


class Outcome(NamedTuple):
    """What has come of a call, and why it failed. Without a value, it never ran."""

    call: Any
    value: Any = None
    reason: str = ""


class Dispatcher(abc.ABC, Generic[C]):
    """Calls a function. A subclass says with what, and reads what comes back. Leaving its context ends its workers.

    Attributes:
        has_worked: Whether any call has returned a value that could be read.
        under_way: The calls that the pool has.
    """

    def __init__(self, fn: Callable[[Any], Any], calling: Calling, interrupts: Interrupts, has_worked: bool) -> None:
        self._fn, self._calling, self.interrupts, self.has_worked = fn, calling, interrupts, has_worked
        self.under_way: dict[C, None] = {}
        self._suspects: collections.deque[C] = collections.deque()
        self._isolating = False

    @abc.abstractmethod
    def _argument(self, call: C) -> Any:
        """Return a new copy of what the function is given."""

    @abc.abstractmethod
    def _read(self, call: C, returned: Any) -> Any:
        """Return the value of a call. Raise `ValueError` if the function has returned none."""

    @abc.abstractmethod
    def _failed(self, call: C, how: str, error: BaseException | None) -> Any:
        """Return the value of a call that has failed for good."""

    @functools.cached_property
    def pool(self) -> Pool:
        """The pool. It starts when it is first needed."""
        executor, workers, timeout = self._calling.executor, self._calling.workers, self._calling.timeout
        if executor is not None:
            return UsersPool(self._fn, self.interrupts, executor, workers, timeout)
        if workers is not None or timeout is not None:
            return OwnPool(self._fn, self.interrupts, workers or 1, timeout)
        return Pool(self._fn, self.interrupts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._close()

    def _close(self) -> list[End]:
        return self.pool.close() if "pool" in vars(self) else []

    @property
    def has_room(self) -> bool:
        """Whether it takes another call."""
        return not (self._suspects or self._isolating) and len(self.under_way) < self.pool.capacity

    @property
    def is_busy(self) -> bool:
        """Whether there are outcomes to come."""
        return bool(self.under_way or self._suspects)

    def submit(self, call: C) -> None:
        """Begin a call. A suspect waits until the pool is empty."""
        if call.suspect:
            self._suspects.append(call)
        else:
            self._start(call)

    def _start(self, call: C) -> None:
        call.began = time.monotonic()
        self.pool.submit(call, self._argument(call), call.deadline)
        self.under_way[call] = None

    def collect(self, deadline: float = math.inf) -> list[Outcome]:
        """Wait a moment, and return the outcomes of the calls that ended for good."""
        self.interrupts.check()
        if self._suspects and not self.under_way:
            if time.monotonic() >= self._suspects[0].deadline:
                return [Outcome(self._suspects.popleft())]
            self._isolating = True
            self._start(self._suspects.popleft())
        return [outcome for end in self.pool.ends(deadline) if (outcome := self._outcome(end, True)) is not None]

    def salvage(self) -> list[Outcome]:
        """Drop all calls, and return the outcomes of those that had just succeeded."""
        return [outcome for end in self._close() if (outcome := self._outcome(end, False)) is not None]

    def _outcome(self, end: End, may_retry: bool) -> Outcome | None:
        (call, how, returned, seconds, error), was_alone, self._isolating = end, self._isolating, False
        call.seconds = time.monotonic() - call.began if seconds is None else seconds
        del self.under_way[call]
        if how == inside.TOO_LATE:
            return Outcome(call)
        if how == LOST_TOGETHER and not was_alone and self.pool.capacity > 1:
            call.suspect = True
            self.submit(call)
            return None
        if how == inside.RETURNED and error is None:
            try:
                value = self._read(call, returned)
            except ValueError as fault:
                if may_retry and not self.has_worked:
                    raise  # Surely a mistake in the function; later, raising would waste what has been done.
                error = fault
            else:
                self.has_worked = True
                return Outcome(call, value)
        call.tries += 1
        if call.tries > self._calling.retries:
            return self.failure(call, DIED if how == LOST_TOGETHER else how, error)
        if not may_retry or time.monotonic() >= call.deadline:
            return Outcome(call)
        self.submit(call)
        return None

    def failure(self, call: C, how: str, error: BaseException | None = None) -> Outcome:
        """Return the outcome of a call that has failed."""
        reason = how if error is None else f"{type(error).__name__}: {error}"[:_LONGEST_REASON]
        return Outcome(call, self._failed(call, how, error), reason)
