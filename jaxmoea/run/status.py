"""Why a run has ended."""

import enum
from typing import Any

import numpy as np

RUNNING = -1
"""The status of a run under way. No result has it."""


class Status(enum.IntEnum):
    """Why a run ended.

    Attributes:
        BUDGET: It spent `max_evals`.
        STOPPED: A stop rule fired.
        INTERRUPTED: Ctrl-C or a dead pool ended it, or it is not finished yet.
        EXHAUSTED: Every design of an integer space has been evaluated.
        STALLED: For a long time, only repeats were proposed.
        INFEASIBLE: It ended, for any reason but an interruption, with no feasible member.
        CALLBACK: The callback returned True. That counts as an interruption.
    """

    BUDGET = 0
    STOPPED = 1
    INTERRUPTED = 2
    EXHAUSTED = 3
    STALLED = 4
    INFEASIBLE = 5
    CALLBACK = 6

    def __str__(self) -> str:
        return self.name


class Statuses(np.ndarray[Any, Any]):
    """An integer array whose entries are each a `Status`, and print as words. Arithmetic gives plain arrays."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return found if isinstance(found, np.ndarray) or self.dtype.kind != "i" else Status(found)

    def __repr__(self) -> str:
        words = {int(status): status.name for status in Status}
        return np.array2string(np.asarray(self), formatter={"int": lambda code: words.get(int(code), str(code))})

    __str__ = __repr__
