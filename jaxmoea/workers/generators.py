"""Random generators that a function takes along to other processes, where each copy would draw the same numbers.

It is sent to the workers by value, as `inside` is.
"""

import contextlib
import inspect
import os
import random
from collections.abc import Callable, Sequence
from typing import Any


def generators_of(fn: Callable[..., Any]) -> list[Any]:
    """Return the generators that are pickled with `fn`, or that a worker has once it has imported the user's code."""
    import cloudpickle
    import numpy as np

    found, held = {}, [fn]
    shared: list[Any] = []  # NumPy's own, which a fork copies, if the code may draw from it.
    homes: list[str] = []  # The first is the module of the user's code.

    def persistent_id(value: Any) -> None:
        if isinstance(value, np.random.BitGenerator | np.random.SeedSequence | random.Random):
            found[id(value)] = value
        code = type(value).__call__ if callable(value) else None
        if inspect.isfunction(code := value if inspect.isfunction(value) else code):
            if code.__module__.startswith(("jaxmoea.workers", "cloudpickle")):  # They only wrap or rebuild the user's.
                return
            homes.append(code.__module__)
            if code.__module__ == homes[0]:
                named, names = inspect.getclosurevars(code).globals.values(), code.__code__.co_names
                held.extend(item for item in named if not any(item is other for other in held))
                if any(item is np for item in named) and {"random", "default_rng", "seed"} & {*names} == {"random"}:
                    shared.append(np.random.get_bit_generator())  # type: ignore[attr-defined]

    finder = type("Finder", (cloudpickle.Pickler,), {"persistent_id": staticmethod(persistent_id)})
    with open(os.devnull, "wb") as nowhere:
        for value in held:  # It grows.
            with contextlib.suppress(Exception):  # What cannot be pickled is reported by the pool, if it matters.
                finder(nowhere).dump(value)
    return [own for own in (*found.values(), *shared[:1]) if not isinstance(own, random.SystemRandom)]


def next_seed(generators: Sequence[Any]) -> int | None:
    """Return a number for one call's `reseed`. It is drawn from the originals, so a seeded program stays repeatable."""
    if not generators:
        return None
    own = generators[0]
    if isinstance(own, random.Random):
        return own.getrandbits(64)
    words = own.random_raw(2) if hasattr(own, "random_raw") else own.spawn(1)[0].generate_state(2)
    return int(words[0]) << 64 | int(words[1])


def reseed(generators: Sequence[Any], seed: int) -> None:
    """Give each generator a stream of its own. A `SeedSequence` only spawns other children."""
    import numpy as np

    for own, sequence in zip(generators, np.random.SeedSequence(seed).spawn(len(generators)), strict=True):
        if isinstance(own, np.random.BitGenerator):
            own.state = type(own)(sequence).state
        elif isinstance(own, random.Random):
            own.seed(sequence.generate_state(4).tobytes())
        else:
            own.__init__(**own.state | {"n_children_spawned": int(sequence.generate_state(1)[0]) >> 1})
