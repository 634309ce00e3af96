"""Showing a user's function the result so far."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxmoea.run.result import Result, so_far


class Callback:
    """It is due when all runs that go on have passed another multiple of `every` evaluations, and when none goes on.

    Its methods take the evaluations of each run that goes on, and the `total` of all runs.

    Attributes:
        mark: The count at which it is next due.
        error: What the function has raised. The run then ends as if it had been stopped, and `finished` raises it.
    """

    def __init__(self, fn: Callable[[Result], Any], every: int | None) -> None:
        self._fn, self.every, self.mark, self._shown = fn, every or 0, 0, 0
        self.error: Exception | None = None

    def count_from(self, going: Sequence[int], total: int, usual: int = 1) -> None:
        """Set the next mark. `usual` is the interval if the user has given none."""
        self.every = self.every or usual
        self.mark, self._shown = (min(going, default=0) // self.every + 1) * self.every, total

    def is_due(self, going: Sequence[int], total: int) -> bool:
        """Return whether it is due. It never sees the same evaluations twice."""
        return total > self._shown and min(going, default=self.mark) >= self.mark

    def stops(self, going: Sequence[int], total: int, result: Result) -> bool:
        """Call the function, and return whether the run is to end."""
        self.count_from(going, total)
        try:
            answer = self._fn(so_far(result))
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
