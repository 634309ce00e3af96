"""The names of kept programs. Each is a digest of all that its program depends on.

Any program can be named by its text, but a process has to trace it first, which takes longer than a short run. So one
that calls no code of a user's is named by its function, its arguments and our source.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import sys
import types
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxmoea.base.keys import key_as_words
from jaxmoea.compilation import kept
from jaxmoea.compilation.placement import host_device

_FORMAT = 2
_KNOWN_CODE = ("jaxmoea", "jax", "jaxlib", "numpy", "builtins")
_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "scipy")


def _source_digest() -> bytes:
    files = (path for path in Path(__file__).parents[1].rglob("*.py*") if path.parent.name != "__pycache__")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).digest()


_SOURCE = _source_digest()  # At once: after an upgrade, the files are no longer the code that runs.


@functools.cache
def _machine(device: Any) -> str:
    """Return the versions, and a processor as JAX's own cache knows it. A program holds its device's id."""
    from jaxlib import xla_client

    processor = device.id, device.client.platform_version, xla_client.get_topology_for_devices([device]).fingerprint()
    return repr((_FORMAT, sys.version, *map(version, _LIBRARIES), os.environ.get("XLA_FLAGS"), processor))


@functools.cache
def _own_primitives() -> set[Any]:
    values = (value for module in (jax.lax, jax.lax.linalg, core.primitives) for value in vars(module).values())
    return {value for value in values if isinstance(value, core.Primitive)}


@functools.cache
def _derived(owner: Any) -> set[str]:
    """Return the attributes that one of our objects has only once they have been used. They make no difference."""
    is_plain = owner.__module__.startswith("jaxmoea.") and owner.__reduce__ is object.__reduce__
    return {name for name in dir(owner) if is_plain and type(getattr(owner, name, None)) is functools.cached_property}


class _OwnPickler(pickle.Pickler):
    """Refuses a user's classes, functions and primitives, whose code may have changed by the next process.

    An object with `described()` is replaced by what that returns.
    """

    def reducer_override(self, value: Any) -> Any:
        owner = value if isinstance(value, type | types.FunctionType) else type(value)
        is_primitive = isinstance(value, core.Primitive)
        if owner.__module__.partition(".")[0] not in _KNOWN_CODE or (is_primitive and value not in _own_primitives()):
            raise pickle.PicklingError(owner)
        if is_primitive:
            return str, (value.name,)
        if isinstance(value, jax.Device):
            return list, ([value.platform, value.id],)
        if owner is not value and hasattr(owner, "described"):
            return list, (value.described(),)
        if owner is not value and (derived := _derived(owner)):
            return list, ([owner, *(item for item in vars(value).items() if item[0] not in derived)],)
        return NotImplemented


def by_arguments(key: Any) -> str | None:
    """Return the name of the program for a function and its arguments; or None, if they do not say all about it."""
    if kept.folder() is None:
        return None
    pickler = _OwnPickler(text := io.BytesIO())
    pickler.fast = True  # Equal keys then give equal bytes, whichever objects they share.
    try:
        machines = _machine(jax.local_devices()[0]), _machine(host_device())
        pickler.dump((_SOURCE, machines, repr(sorted(jax.config.values.items())), key))
    except Exception:  # An object can fail to be pickled in any way.
        return None
    return hashlib.sha256(text.getvalue()).hexdigest()


def by_text(lowered: Any, setting: Any) -> str | None:
    """Return the name of a lowered program, unless JAX's own cache sees to it. The `setting` is all but its text."""
    if kept.folder() is None or jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return None
    # The text lacks the unused arguments, and from jax 0.12 on the large constants. JAX has no public way to get those.
    with contextlib.suppress(Exception):
        used = sorted(lowered._lowering.compile_args["kept_var_idx"])
        constants = [np.array(key_as_words(own)) for own in lowered._lowering.const_args]
        shapes = repr((lowered.args_info, lowered.out_info))
        return by_arguments((setting, used, constants, shapes, lowered.as_text()))
    return None
