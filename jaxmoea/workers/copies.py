"""Random generators that a function takes along to other processes, where each copy draws the same numbers."""

import contextlib
import inspect
import os
import random
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

_GENERATORS = np.random.Generator, np.random.RandomState, np.random.BitGenerator, np.random.SeedSequence, random.Random


def _captured(fn: Callable[..., Any]) -> list[Any]:
    """Return the generators that are pickled with `fn`, or that a worker makes anew when it imports the user's code."""
    import cloudpickle

    found, held = [], [fn]
    homes: list[str] = []  # The first is the module of the user's code.

    class Finder(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> None:
            if isinstance(value, _GENERATORS) and not isinstance(value, random.SystemRandom):
                found.append(value)
            code = type(value).__call__ if callable(value) else None
            if inspect.isfunction(code := value if inspect.isfunction(value) else code):
                homes.append(code.__module__)
                if code.__module__ == homes[0]:
                    named = inspect.getclosurevars(code).globals.values()
                    held.extend(item for item in named if not any(item is other for other in held))

    with open(os.devnull, "wb") as nowhere:
        for value in held:  # It grows.
            with contextlib.suppress(Exception):  # What cannot be pickled is reported by the pool, if it matters.
                Finder(nowhere).dump(value)
    return found


def warn_of_generators(fn: Callable[..., Any]) -> None:
    """Warn if a function that goes to other processes holds a random generator."""
    for generator in _captured(fn)[:1]:
        warnings.warn(
            f"fn holds a random generator ({type(generator).__name__}), and each worker process gets a copy of it, so "
            "they would all draw the same numbers. Make the generator inside fn, with numpy.random.default_rng().",
            stacklevel=2,
        )
