"""What runs inside a worker. It is sent there by value, so a worker imports neither us nor JAX."""

import os
import pickle
import signal
import sys
import threading
import time
import types
from collections.abc import Callable
from typing import Any

RETURNED, TIMED_OUT, TOO_LATE = "returned", "timed out", "too late"
_HOME = "_jaxmoea_worker"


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


def call(design: Any) -> tuple[str, Any]:
    """Call the function that was kept."""
    try:
        return RETURNED, vars(sys.modules[_HOME])["fn"](design)
    except Exception as error:
        import cloudpickle

        try:
            pickle.loads(cloudpickle.dumps(error))
        except Exception:  # It would break the pipe at the other end.
            raise RuntimeError(f"{type(error).__name__}: {error}") from error
        raise


def seeded(fn: Callable[..., Any], job: tuple[Any, Any]) -> Any:
    """Call a stochastic function with a design and its seed."""
    return fn(job[0], seed=job[1])


def limited(fn: Callable[[Any], Any], timeout: float | None, latest: float, design: Any) -> tuple[str, Any]:
    """Call `fn` unless the time is past `latest`. After `timeout` seconds, leave it to itself and free the worker."""
    if time.time() > latest:
        return TOO_LATE, None
    if timeout is None:
        return RETURNED, fn(design)
    ends: list[tuple[Any, BaseException | None]] = []

    def attempt() -> None:
        try:
            ends.append((fn(design), None))
        except BaseException as error:
            ends.append((None, error))

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(timeout)
    if not ends:
        return TIMED_OUT, None
    if ends[0][1] is not None:
        raise ends[0][1]
    return RETURNED, ends[0][0]
