"""The progress bar."""

import sys
import time
from collections.abc import Callable
from typing import Any, Self


def _someone_is_watching() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())


class Bar:
    """A tqdm bar. With `show=None` it appears, after half a second, only in a terminal or a notebook."""

    def __init__(self, show: bool | None, total: int, unit: str = "eval", done: int = 0) -> None:
        self._bar: Any = None
        self._noted = -float("inf")
        if show or (show is None and _someone_is_watching()):
            from tqdm.auto import tqdm

            delay = 0 if show else 0.5
            self._bar = tqdm(total=total, initial=done, unit=unit, unit_scale=total >= 10_000, delay=delay)

    def update(self, done: float, note_fn: Callable[[], str]) -> None:
        """Move the bar. The note beside it is made at most twice a second, and only if the bar is shown."""
        if self._bar is not None:
            if time.monotonic() - self._noted > 0.5 or done == self._bar.total:
                self._bar.set_postfix_str(note_fn(), refresh=False)
                self._noted = time.monotonic()
            self._bar.n = done  # A sum of fractions would show its rounding.
            self._bar.update(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()
