"""Pausing the garbage collector while many objects are made that stay. This file imports nothing slow."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def without_collections(for_good: bool = False) -> Iterator[None]:
    """Pause the collector, whose searches take a sixth of the time of tracing or importing.

    With `for_good`, what was made counts as old at once, which saves one more search. Garbage among it stays longer.
    """
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if for_good and not gc.get_freeze_count():  # What a user has frozen must stay so.
            gc.freeze()
            gc.unfreeze()
        if was_on:
            gc.enable()
