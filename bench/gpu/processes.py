"""Running cases side by side, each in a process of its own. While one is timed, all others are suspended.

Nearly all of the time goes into compiling, which the host's cores can share. A case is a generator of the parts of its
row. If it is to be timed, it first yields `COMPILING` and then `READY`.
"""

import contextlib
import importlib
import itertools
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from bench.report import Row

COMPILING, READY = "compiling", "ready"
BITS = "_bits"
"""A case whose row has this column is run in two more processes, which must give the same value.

One finds the programs that the first has kept, as a user's would. The other compiles anew.
"""
UNFINISHED = {"Failed", "Stalled", "Skipped"}
_MARK, _TICK = "case says ", 0.1


class Case(NamedTuple):
    """The first columns of a row, and the call that gives the rest."""

    labels: Row
    fn: Callable[..., Iterator[Any]]
    args: tuple[Any, ...]
    is_ours: bool = True  # A peer's failure fails nothing.
    is_large: bool = False  # Such cases take turns, since two may not fit into the card's memory.


class _Child(subprocess.Popen[str]):
    seconds = 0.0  # For how long it has run.


class Processes:
    """The cases under way. Each may run for `limit` seconds, not counting suspensions, and all end after `total`."""

    def __init__(self, total: float, limit: float) -> None:
        self._deadline, self._limit = time.monotonic() + total, limit
        self._running: set[_Child] = set()
        self._floor = threading.Lock()  # Held while a case is timed.
        self._timed: Any = None
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        while (then := time.monotonic()) < self._deadline:
            time.sleep(_TICK)
            for process in list(self._running):
                process.seconds += (time.monotonic() - then) * (self._timed in (None, process))
                if process.seconds > self._limit:
                    _send(signal.SIGKILL, [process])
        self.kill()

    def kill(self) -> None:
        """End all, and start no more."""
        self._deadline = 0
        _send(signal.SIGKILL, list(self._running))

    @contextlib.contextmanager
    def _alone(self, process: Any) -> Iterator[None]:
        with self._floor:
            others, self._timed = self._running - {process}, process
            _send(signal.SIGSTOP, others)
            try:
                yield
            finally:
                _send(signal.SIGCONT, others)
                self._timed = None

    def run(self, case: Case) -> Row:
        """Return the case's row. If it gave none, one of the `UNFINISHED` columns says why."""
        with tempfile.TemporaryDirectory() as programs:
            row = self._run(case, programs)
            if BITS not in row or UNFINISHED & row.keys():
                return row
            for folder, fault in ((programs, "not repeatable"), ("", "not repeatable when compiled anew")):
                again = self._run(case, folder, until=BITS)
                if UNFINISHED & again.keys():
                    return row | again
                if again[BITS] != row[BITS]:
                    return row | {"Failed": fault}
        return row | {"Repeatable": "yes"}

    def _run(self, case: Case, programs: str, until: str | None = None) -> Row:
        call = case.fn.__module__, case.fn.__name__, json.dumps(case.args)
        command = [sys.executable, "-m", __name__, *call, programs]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with tempfile.TemporaryFile("w+") as errors:
            with self._floor:
                if time.monotonic() > self._deadline:
                    return {"Skipped": "out of time"}
                process = _Child(command, **pipes, stderr=errors, start_new_session=True)
                self._running.add(process)
            with process:
                try:
                    row = self._talk(process, until)
                finally:
                    _send(signal.SIGKILL, [process])  # And whatever it has started.
                    self._running.discard(process)
            if row is not None or time.monotonic() > self._deadline:
                return row or {"Skipped": "out of time"}
            if process.seconds > self._limit:
                return {"Stalled": f"after {self._limit:g} s"}
            errors.seek(0)
            lines = errors.read().splitlines()
        print(case.labels, *lines[-30 * case.is_ours or -1 :], sep="\n", file=sys.stderr)
        cause = next((line for line in lines[::-1] if "Error" in line), f"exit status {process.returncode}")
        return {"Failed" if case.is_ours else "Skipped": cause[:120]}

    def _talk(self, process: Any, until: str | None) -> Row | None:
        row, began = Row(), 0.0
        with contextlib.ExitStack() as timing:
            for message in (json.loads(line.removeprefix(_MARK)) for line in process.stdout if line.startswith(_MARK)):
                if message == COMPILING:
                    began = process.seconds
                elif message == READY:
                    row["First call, s"] = process.seconds - began
                    timing.enter_context(self._alone(process))
                    with contextlib.suppress(BrokenPipeError):  # It was killed while it waited.
                        os.write(process.stdin.fileno(), b"\n")
                elif message is None or until in (row := row | message):
                    return row
        return None


def _send(number: int, processes: Any) -> None:
    for process in processes:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, number)


if __name__ == "__main__":
    os.environ["JAXMOEA_CACHE"] = sys.argv[4]
    messages = getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(*json.loads(sys.argv[3]))
    for message in itertools.chain(messages, [None]):
        print(f"\n{_MARK}{json.dumps(message)}", flush=True)
        if message == READY:
            input()
