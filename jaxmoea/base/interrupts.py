"""Putting off Ctrl-C until the books are in order."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any, Self

_MOST_PUT_OFF = 2
_thread = threading.local()


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Let a first Ctrl-C through, while nothing but tracing and compiling is under way."""
    before, _thread.compiles = getattr(_thread, "compiles", False), True
    try:
        yield
    finally:
        _thread.compiles = before


class Interrupts:
    """Inside this context, Ctrl-C only sets `pressed`: unless it is `allowed`, or the third, or while `compiling`.

    Outside the main thread, or under a user's own handler, it changes nothing.
    """

    def __init__(self) -> None:
        self.pressed, self._allowed, self._installed = 0, False, False

    def __enter__(self) -> Self:
        in_main = threading.current_thread() is threading.main_thread()
        self._installed = in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if self._installed:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, *error: object) -> None:
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _handle(self, *_: Any) -> None:
        self.pressed += 1
        if self._allowed or self.pressed > _MOST_PUT_OFF or (self.pressed == 1 and getattr(_thread, "compiles", False)):
            raise KeyboardInterrupt

    def check(self) -> None:
        """Raise what was put off."""
        if self.pressed:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def allowed(self) -> Iterator[None]:
        """Let Ctrl-C through, for a user's code."""
        self._allowed = True
        try:
            self.check()
            yield
        finally:
            self._allowed = False
