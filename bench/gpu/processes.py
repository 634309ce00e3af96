"""Running cases side by side, each in a process of its own. While one is timed, all others are suspended.

Nearly all of the time goes into compiling, which the host's cores can share. A case is a generator. If it is to be
timed, it yields `COMPILING` and then `READY`. Last it yields its row.
"""

import contextlib
import importlib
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
_MARK = "case says "


class Case(NamedTuple):
    """The first columns of a row, and the call that gives the rest."""

    labels: Row
    fn: Callable[..., Iterator[Any]]
    args: tuple[Any, ...]
    is_ours: bool = True  # A peer's failure fails nothing.


class Processes:
    """The cases that are under way. All are killed at the `deadline`, a reading of `time.monotonic`."""

    def __init__(self, deadline: float) -> None:
        self._deadline, self._suspended_for = deadline, 0.0
        self._running: set[subprocess.Popen[str]] = set()
        self._floor = threading.Lock()  # Held while a case is timed.

    def _signal(self, number: int, but: Any = None) -> None:
        for process in self._running - {but}:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, number)

    def kill(self) -> None:
        """End all, and start no more."""
        self._deadline = 0
        self._signal(signal.SIGKILL)

    def _clock(self) -> float:
        with self._floor:
            return time.monotonic() - self._suspended_for

    def _alone(self, process: Any, messages: Iterator[Any]) -> Any:
        with self._floor:
            began = time.monotonic()
            self._signal(signal.SIGSTOP, but=process)
            try:
                print(file=process.stdin, flush=True)
                return next(messages, None)
            finally:
                self._signal(signal.SIGCONT, but=process)
                self._suspended_for += time.monotonic() - began

    def run(self, case: Case) -> Row:
        """Return the case's row. If it gave none, the column "Failed" or "Skipped" says why."""
        command = [sys.executable, "-m", __name__, case.fn.__module__, case.fn.__name__, json.dumps(case.args)]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with tempfile.TemporaryFile("w+") as errors:
            with self._floor:
                if time.monotonic() > self._deadline:
                    return {"Skipped": "out of time"}
                process = subprocess.Popen(command, **pipes, stderr=errors, start_new_session=True)
                self._running.add(process)
            with process:
                row = self._talk(process)
            self._running.discard(process)
            if row is not None or time.monotonic() > self._deadline:
                return row or {"Skipped": "out of time"}
            errors.seek(0)
            lines = errors.read().splitlines()
        print(case.labels, *lines[-30 * case.is_ours or -1 :], sep="\n", file=sys.stderr)
        cause = next((line for line in lines[::-1] if "Error" in line), f"exit status {process.returncode}")
        return {"Failed" if case.is_ours else "Skipped": cause[:120]}

    def _talk(self, process: Any) -> Row | None:
        messages = (json.loads(line.removeprefix(_MARK)) for line in process.stdout if line.startswith(_MARK))
        if (first := next(messages, None)) != COMPILING:
            return first
        began = self._clock()
        if next(messages, None) != READY:
            return None
        seconds = self._clock() - began
        row = self._alone(process, messages)
        return row and row | {"First call, s": seconds}


if __name__ == "__main__":
    for message in getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(*json.loads(sys.argv[3])):
        print(f"\n{_MARK}{json.dumps(message)}", flush=True)
        if message == READY:
            input()
