"""Keeping float64 data whole in a process that works in float32."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxmoea.base.checks import float_dtype, standard_promotion
from jaxmoea.base.pytree import is_traced
from jaxmoea.compilation.placement import on_host

F = TypeVar("F", bound=Callable[..., Any])


class Wide(np.ndarray[Any, Any]):
    """A float64 result. JAX would round and warn at its first use, so it is NumPy's, with JAX's usual methods."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def block_until_ready(self) -> "Wide":
        return self

    @property
    def at(self) -> Any:
        return jax.numpy.asarray(np.asarray(self)).at


def in_a_trace(tree: Any) -> bool:
    """Return whether `tree` is traced, or this is under `jit`, where even a constant becomes a tracer on a device."""
    with on_host():
        return is_traced((tree, jax.device_put(np.zeros(0, bool))))


def _is_wide(value: Any) -> bool:
    if isinstance(value, list | tuple):  # Rows of numbers. A flat list is a point that goes with some other argument.
        return bool(value) and not isinstance(value[0], jax.Array) and np.ndim(value[0]) > 0
    dtype = getattr(value, "dtype", None)
    return hasattr(value, "to_numpy") or (isinstance(dtype, np.dtype) and dtype.itemsize == 8)


def in_own_precision(fn: F) -> F:
    """Make `fn` work in float64 when it is given such data outside a trace: NumPy arrays, frames or nested lists.

    Unless a JAX array is among them, it works on the host.
    """

    @functools.wraps(fn)
    @standard_promotion()
    def call(*args: Any, **keywords: Any) -> Any:
        given = (*args, *keywords.values())
        if not any(map(_is_wide, given)) or in_a_trace(given):
            return fn(*args, **keywords)
        was_wide, is_placed = float_dtype() == np.float64, any(isinstance(value, jax.Array) for value in given)
        with jax.enable_x64(True), contextlib.nullcontext() if is_placed else on_host():
            found = fn(*args, **keywords)
            if was_wide or found.dtype.itemsize < 8:
                return found
            return np.asarray(found).view(Wide) if found.dtype.kind == "f" else found.astype(np.int32)

    return call  # type: ignore[return-value]
