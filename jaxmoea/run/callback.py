"""Showing a user's function the result so far."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import replace
from jaxmoea.run.result import Result, Status


class Callback:
    """It is due whenever a run's evaluations pass another multiple of `every`.

    Attributes:
        mark: The count at which it is next due.
        error: What the function has raised. The run then ends as if it had been stopped, and `finished` raises it.
    """

    def __init__(self, fn: Callable[[Result], Any], every: int | None) -> None:
        self._fn, self.every, self.mark = fn, every, 0
        self.error: Exception | None = None

    def count_from(self, n_evals: int, usual: int) -> None:
        """Set the next mark after so many evaluations. `usual` is the interval if the user has given none."""
        self.every = self.every or usual
        self.mark = (n_evals // self.every + 1) * self.every

    def stops(self, result: Result) -> bool:
        """Call the function, and return whether the run is to end."""
        is_running = bool((np.asarray(result.status_code) == Status.INTERRUPTED).any())
        try:
            answer = self._fn(replace(result, _running=is_running))
        except Exception as error:
            self.error = error
            return True
        return (answer is True or getattr(answer, "dtype", None) == np.bool_) and bool(np.all(answer))

    def finished(self, result: Result) -> None:
        """Raise what the function has raised, now that all is stored."""
        if self.error is not None:
            self.error.result = result  # type: ignore[attr-defined]
            self.error.add_note("jaxmoea: the callback raised this. The run so far is the exception's .result.")
            raise self.error


def make_callback(fn: Any, every: Any) -> Callback | None:
    """Check a user's arguments."""
    if fn is None and every is not None:
        raise TypeError("callback_every needs callback=, the function to call.")
    if fn is not None and not callable(fn):
        raise TypeError(f"callback must be a function of the result so far, but got {fn!r}.")
    return None if fn is None else Callback(fn, None if every is None else checks.count("callback_every", every))
