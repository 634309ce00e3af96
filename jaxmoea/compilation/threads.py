"""The threads of this process: the compiler's, those that a fork loses, and those of BLAS."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any

from jax._src.xla_bridge import backends_are_initialized  # JAX has no public way to ask that without starting.

_POLL_SECONDS = 0.1


def in_thread(work_fn: Callable[..., Any], *args: Any) -> Future[Any]:
    """Start work in a thread of its own. It is no daemon, since a process that ends under the compiler crashes."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(work_fn(*args))
        except Exception as error:
            future.set_exception(error)

    if threading.main_thread().is_alive():
        threading.Thread(target=work, name="jaxmoea-compile").start()
    else:  # Python is shutting down, and may start no thread.
        work()
    return future


def finished(future: Future[Any]) -> Future[Any]:
    """Wait for work in short spells, so that Ctrl-C gets through on any system."""
    while not future.done():
        wait([future], _POLL_SECONDS)
    return future


def _note_a_fork() -> None:
    global _is_forked
    if _is_forked := backends_are_initialized():
        import psutil

        _is_forked = psutil.Process().num_threads() == 1


_is_forked = False
_note_a_fork()  # This import may be the child's first.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_a_fork)


def check_not_forked() -> None:
    """Refuse to wait for JAX's threads in a process that has lost them."""
    if _is_forked:
        raise RuntimeError(
            "This process was forked after JAX had started, and JAX would hang in it. Start it with "
            "multiprocessing.get_context('spawn'), or run many seeds in one process with jm.sweep."
        )


@functools.cache
def _libraries() -> list[Any]:
    """Return the BLAS that JAX calls, which is SciPy's. NumPy's wheel has another."""
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in found if not os.path.dirname(library.filepath).endswith("numpy.libs")]


class _Blas:
    """On our small matrices its threads gain nothing, and spin against each other when the machine is busy.

    Their number belongs to the whole process. So it is 1 only while we work, and no call of a user's is under way.
    """

    def __init__(self) -> None:
        self._lock, self._n_ours, self._n_users = threading.Lock(), 0, 0
        self._usual: list[tuple[Any, int]] = []

    def count(self, ours: int = 0, users: int = 0) -> None:
        """Count calls that begin, or with -1 those that end."""
        with self._lock:
            self._n_ours, self._n_users = self._n_ours + ours, self._n_users + users
            if self._n_users or not self._n_ours:
                while self._usual:
                    library, n_threads = self._usual.pop()
                    library.set_num_threads(n_threads)
            elif not self._usual and "scipy.linalg.cython_lapack" in sys.modules:
                self._usual = [(library, library.num_threads) for library in _libraries()]
                for library in _libraries():
                    library.set_num_threads(1)

    @contextlib.contextmanager
    def during(self, ours: int = 0, users: int = 0) -> Iterator[None]:
        """Count a call while it lasts."""
        self.count(ours, users)
        try:
            yield
        finally:
            self.count(-ours, -users)


blas = _Blas()
