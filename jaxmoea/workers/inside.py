"""What runs inside a worker. It is sent there by value, so a worker imports neither us nor JAX."""

import copy
import itertools
import os
import pickle
import signal
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator
from typing import Any

from jaxmoea.workers.generators import generators_of, reseed

RETURNED, TIMED_OUT, TOO_LATE = "returned", "timed out", "too late"
_HOME = "_jaxmoea_worker"
Order = tuple[Any, int | None]
"""A function's argument, and the number from which its copies of random generators are to be seeded, if it has any."""
Returned = tuple[str, Any, float | None]
"""How a call ended, its value, and its seconds."""


def settle(parent: int, pickled_fn: bytes) -> None:
    """Lead a process group, which ends with the `parent` however that ends, and load the function."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os.killpg(0, signal.SIGKILL)

    if hasattr(os, "setsid"):
        os.setsid()  # So the terminal's Ctrl-C reaches only the parent, too.
        threading.Thread(target=watch, daemon=True).start()
    home = vars(sys.modules.setdefault(_HOME, types.ModuleType(_HOME)))
    try:
        home["fn"] = pickle.loads(pickled_fn)
    except Exception as error:  # From here it would reach nobody.
        home["error"] = error


def ready() -> int:
    """Return the id of the process group, or raise what kept the function from loading."""
    if error := vars(sys.modules[_HOME]).get("error"):
        raise error
    return os.getpid()


def call(order: Order) -> Returned:
    """Call the function that was kept."""
    home = vars(sys.modules[_HOME])
    if order[1] is not None and "generators" not in home:
        home["generators"] = generators_of(home["fn"])
    try:
        return _timed(home["fn"], order, home.get("generators"))
    except Exception as error:
        import cloudpickle

        try:
            pickle.loads(cloudpickle.dumps(error))
        except Exception:  # It would break the pipe at the other end.
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise


def _timed(fn: Callable[[Any], Any], order: Order, generators: Any = None) -> Returned:
    if order[1] is not None:
        reseed(generators_of(fn) if generators is None else generators, order[1])
    began = time.monotonic()
    return RETURNED, fn(order[0]), time.monotonic() - began


def with_arguments(fn: Callable[..., Any], job: tuple[Any, Any, Any]) -> Any:
    """Call a function with its arguments and keywords. If it has steps, return what it yields at some, and its count.

    The generator is closed after the last of those.
    """
    arguments, keywords, stops = job
    returned = fn(*arguments, **keywords)
    if stops is None:
        return returned
    if not isinstance(returned, Iterator):
        return None, 0
    kept, count = [], 0
    try:
        for count, values in enumerate(itertools.islice(returned, stops[-1]), 1):
            kept += [copy.deepcopy(values)] if count in stops else []  # It may yield one dict again and again.
    finally:
        getattr(returned, "close", lambda: None)()
    return kept, count


def limited(fn: Callable[[Any], Any], timeout: float | None, latest: float, order: Order) -> Returned:
    """Call `fn` unless the time is past `latest`. After `timeout` seconds, leave it to itself and free the worker."""
    if time.time() > latest:
        return TOO_LATE, None, None
    if timeout is None:
        return _timed(fn, order)
    ends: list[Any] = []

    def attempt() -> None:
        try:
            ends.append(_timed(fn, order))
        except BaseException as error:
            ends.append(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(timeout)
    if ends and isinstance(ends[0], BaseException):
        raise ends[0]
    return ends[0] if ends else (TIMED_OUT, None, timeout)
