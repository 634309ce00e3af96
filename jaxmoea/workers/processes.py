"""Worker processes of our own. Each is a loky executor of one, so that it can be killed alone."""

import concurrent.futures
import contextlib
import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable
from typing import Any

from jaxmoea.workers import inside

DIED, _WAS_DEAD = "worker died", "it died between calls"


class PoolLost(RuntimeError):
    """The pool can run nothing more. The designs that it held have not failed; they were never evaluated."""


def _check_can_start() -> None:
    if multiprocessing.current_process().daemon:
        raise RuntimeError(
            "workers= and timeout= start processes, which a daemonic one, such as a multiprocessing.Pool's, may not. "
            "Use concurrent.futures.ProcessPoolExecutor for the outer pool, or add executor=ThreadPoolExecutor(n)."
        )
    if not threading.main_thread().is_alive():
        raise RuntimeError(
            "workers= and timeout= start processes, which Python refuses once the main thread has ended. Let it wait "
            "for this thread, with thread.join()."
        )


class _Worker:
    def __init__(self, pickled_fn: bytes) -> None:
        import loky

        # loky replaces a process whose memory has grown. So an initializer sets it up, and its id is asked anew.
        self._executor = loky.ProcessPoolExecutor(1, initializer=inside.settle, initargs=(os.getpid(), pickled_fn))
        self._group: int | None = None
        self._executor.submit(inside.ready)  # It starts now.

    def call(self, design: Any, timeout: float | None) -> tuple[Any, ...]:
        try:
            self._group = self._executor.submit(inside.ready).result()  # Its start does not count in the time-out.
        except Exception as error:
            if self._group is not None:
                return _WAS_DEAD, None
            raise PoolLost(f"A worker could not start, or could not load fn: {error!r}") from error
        try:
            future = self._executor.submit(inside.call, design)
            return future.result() if concurrent.futures.wait([future], timeout).done else (inside.TIMED_OUT, None)
        except concurrent.futures.BrokenExecutor:
            return DIED, None

    def kill(self) -> None:
        """End it and all that it started: its descendants, and those of its group that a crash has orphaned."""
        self._executor.shutdown(kill_workers=True)
        if hasattr(os, "killpg") and self._group is not None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._group, signal.SIGKILL)


class Workers:
    """Processes that call one function. One that dies or runs out of time is replaced."""

    def __init__(self, fn: Callable[[Any], Any], count: int, timeout: float | None) -> None:
        import cloudpickle

        _check_can_start()
        try:
            self._pickled_fn = cloudpickle.dumps(fn)
        except Exception as error:
            raise TypeError(
                f"With workers= or timeout=, fn is sent to other processes, but it cannot be pickled: {error}. Open "
                "files, locks and connections inside fn, or add executor=ThreadPoolExecutor(n)."
            ) from None
        self._timeout, self._lock, self._closed = timeout, threading.Lock(), False
        self._all: set[_Worker] = set()
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        self._threads = concurrent.futures.ThreadPoolExecutor(count)
        try:
            for _ in range(count):
                self._start_one()
        except BaseException:
            self.close()
            raise

    def _start_one(self) -> None:
        with self._lock:
            if not self._closed:
                self._all.add(worker := _Worker(self._pickled_fn))
                self._idle.put(worker)

    def submit(self, design: Any) -> concurrent.futures.Future[tuple[Any, ...]]:
        """Start a call. There must be no more of them under way than there are workers."""
        return self._threads.submit(self._call, design)

    def _call(self, design: Any) -> tuple[Any, ...]:
        worker, how = self._idle.get_nowait(), inside.RETURNED
        try:
            how, *rest = worker.call(design, self._timeout)
        finally:
            if how == inside.RETURNED:
                self._idle.put(worker)
            else:
                self._end(worker)
                self._start_one()
        return self._call(design) if how == _WAS_DEAD and not self._closed else (how, *rest)

    def _end(self, worker: _Worker) -> None:
        with self._lock:
            is_ours = worker in self._all
            self._all.discard(worker)
        if is_ours:
            worker.kill()

    def close(self) -> None:
        """Kill them all."""
        with self._lock:
            self._closed = True
        for worker in list(self._all):
            self._end(worker)
        self._threads.shutdown(cancel_futures=True)
