"""Timing, and running a measurement in a process of its own."""

import contextlib
import json
import os
import queue
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

K = TypeVar("K")


def timed(fn: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that `fn` takes, and what it returns."""
    began = time.perf_counter()
    value = fn()
    if "jax" in sys.modules:
        sys.modules["jax"].block_until_ready(value)
    return time.perf_counter() - began, value


def best_time(fn: Callable[[], Any], repeats: int = 3) -> float:
    """Return the least of a few timings, which is the one least disturbed by other work."""
    return min(timed(fn)[0] for _ in range(repeats))


def least_in_turns(cases: Mapping[K, Callable[[], object]], rounds: int = 5) -> dict[K, float]:
    """Return each case's least time. They take turns, so that a slow minute hits all alike."""
    times = [{name: timed(fn)[0] for name, fn in cases.items()} for _ in range(rounds)]
    return {name: min(one_round[name] for one_round in times) for name in cases}


def status_kib(field: str) -> int:
    """Return a figure of this process's memory, by its name in Linux's status file."""
    return int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0])


def peak_gib() -> float:
    """Return this process's peak resident memory."""
    if sys.platform == "linux":  # There `ru_maxrss` starts at the parent's peak.
        return status_kib("VmHWM") / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)


def _python(code: str, cores: int = 1, devices: int = 1, first_core: int = 0) -> dict[str, Any]:
    """Return how to start a process that runs the code, pinned to `cores` cores where the system allows it."""
    pin = f"import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[{first_core}:][:{cores}])\n"
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(cores))
    environment = os.environ | threads | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-c", pin * hasattr(os, "sched_setaffinity") + code]
    return {"args": command, "env": environment, "stdout": subprocess.PIPE, "text": True}


def run_python(code: str, cores: int = 1, devices: int = 1, first_core: int = 0) -> str:
    """Run code in a new, pinned process, and return what it prints."""
    return subprocess.run(**_python(code, cores, devices, first_core), check=True).stdout


@contextlib.contextmanager
def resident(setup: str, folder: Path) -> Iterator[Callable[[str], None]]:
    """Yield a function that runs a line of code in one lasting process on one core, and waits for it."""
    code = f"{setup}\nimport sys\nfor line in sys.stdin: exec(line); print('done', flush=True)"
    with subprocess.Popen(**_python(code), cwd=folder, stdin=subprocess.PIPE) as process:

        def run(line: str) -> None:
            print(line, file=process.stdin, flush=True)
            if "done\n" not in (process.stdout or ()):
                raise RuntimeError(f"The process ended in: {line}")

        run("pass")  # So that the setup is not timed.
        yield run


def apart(fn: Callable[..., Any], *args: Any, cores: int = 1, devices: int = 1, first_core: int = 0) -> Any:
    """Return `fn(*args)`, computed by `run_python`. Arguments and result are plain data."""
    code = f"import json, {fn.__module__} as module; print(json.dumps(module.{fn.__name__}(*{args!r})))"
    return json.loads(run_python(code, cores, devices, first_core).splitlines()[-1])


def side_by_side(fn: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Yield `apart(fn, item)` for each item, with one process on each core. Nothing that is timed may use this."""
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    free: queue.Queue[int] = queue.Queue()
    for core in range(n_cores):
        free.put(core)

    def on_a_free_core(item: Any) -> Any:
        core = free.get()
        try:
            return apart(fn, item, first_core=core)
        finally:
            free.put(core)

    with ThreadPoolExecutor(n_cores) as pool:
        yield from pool.map(on_a_free_core, items)
