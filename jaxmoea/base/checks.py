"""Argument checks. Each error names the argument and what it should be."""

import contextlib
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxmoea.base import limits
from jaxmoea.base.pytree import is_traced


def float_dtype() -> np.dtype[Any]:
    """Return the working precision: float32, or float64 when JAX has it switched on."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


@contextlib.contextmanager
def standard_promotion() -> Iterator[None]:
    """Mix bools, ints and floats as JAX does by default, whatever the user has set. It is also a decorator."""
    with jax.numpy_dtype_promotion("standard"):
        yield


def count(name: str, value: Any, least: int = 1, most: float = 2**31 - 1) -> int:
    """Return `value` as an int, if it is a whole number in the range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        hint = " It sets a size, so it cannot be traced." if is_traced(value) else ""
        raise TypeError(f"{name} must be a Python int, but got {value!r}.{hint}")
    if not least <= int(value) <= most:
        limit = f"at least {least}" if int(value) < least else f"at most {most}"
        raise ValueError(f"{name} must be {limit}, but got {value}.")
    return int(value)


def size(name: str, value: Any, what: str, least: int = 1) -> int:
    """Return a number of "variables", "objectives" or "constraints" as an int, if it is within their limit."""
    limits.check(name, count(name, value, least, np.inf), what)
    return int(value)


def optional_counts(owner: Any, *names: str) -> None:
    """Check that each of these fields is None, or a whole number from 1 up."""
    for name in names:
        if getattr(owner, name) is not None:
            count(name, getattr(owner, name))


def number(name: str, value: Any, least: float = 0.0, most: float = np.inf) -> None:
    """Check that `value` is one finite number in the range. A traced value passes unseen."""
    if is_traced(value):
        return
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.ndim:
        raise TypeError(f"{name} must be one number, but got {value!r}. To try several values, use jax.vmap.")
    if not (np.isfinite(array) and least <= array <= most):
        raise ValueError(f"{name} must be a finite number in [{least:g}, {most:g}], but got {value}.")


def choice(name: str, value: Any, options: Sequence[Any]) -> None:
    """Check that `value` is one of `options`."""
    if value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, but got {value!r}.")


def flags(name: str, value: Any, size: int, each: str) -> tuple[bool, ...]:
    """Return `size` bools from one bool, or from one per item."""
    array = np.asarray(value)
    if array.dtype != bool or array.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a bool or {size} bools (one per {each}), but got {value!r}.")
    return tuple(np.broadcast_to(array, (size,)).tolist())


def no_truths(name: str, value: Any) -> None:
    """Refuse a constraint that is a comparison. Most who write one mean the opposite of what it would do."""
    if any(getattr(leaf, "dtype", type(leaf)) == bool for leaf in jax.tree.leaves(value)):  # noqa: E721
        raise ValueError(
            f"{name} holds True or False, and True would count as a violation. Give the amount by which a design "
            "misses: `x[0] - 0.15` in place of `x[0] <= 0.15`, or of `x[0] == 0.15` for an equality. If there is no "
            "amount, give 1.0 for a violation and 0.0 otherwise."
        )


def real_array(name: str, value: Any) -> np.ndarray:
    """Return a float64 NumPy copy of an array-like of real numbers. Missing values become NaN."""
    try:
        if hasattr(value, "to_numpy"):  # pandas, whose nullable columns do not convert by themselves
            value = value.astype("float64").to_numpy()
        if np.iscomplexobj(value):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(value):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers, in rows of equal length: {error}") from None


def bounds(name: str, value: Any, traced: bool) -> Any:
    """Return a number for each variable: as `floats` if they are `traced`, and else as `real_array`."""
    limits.check(name, len(value) if isinstance(value, range) else getattr(value, "size", 1), "variables")
    return floats(name, value) if traced else real_array(name, value)


def floats(name: str, value: Any) -> jax.Array:
    """Return an array-like, traced or not, as a JAX array of at least single precision."""
    if not isinstance(value, jax.Array) and not is_traced(value):
        keeps_type = isinstance(value, np.ndarray) and value.dtype == np.float32
        value = value if keeps_type else real_array(name, value)
    array = jnp.asarray(value)
    return array if array.dtype in (jnp.float32, jnp.float64) else array.astype(float_dtype())


def rows(name: str, value: Any, mask: ArrayLike | None, mask_name: str = "mask") -> tuple[jax.Array, jax.Array]:
    """Return a `(k, m)` float array and its `(k,)` mask, which is all True by default."""
    array = floats(name, value)
    if array.ndim != 2 or array.shape[1] == 0:
        raise ValueError(
            f"{name} must have shape (points, columns), but got {array.shape}. "
            "Use jax.vmap for a leading seed axis, or [None] for a single point."
        )
    if mask is None:
        return array, jnp.ones(len(array), bool)
    keep = jnp.asarray(mask)
    if keep.shape != (len(array),) or (keep.dtype != bool and len(array)):
        raise ValueError(
            f"{mask_name} must be one bool per row of {name}, shape ({len(array)},), "
            f"but got {keep.dtype} of shape {keep.shape}."
        )
    return array, keep.astype(bool)


def finite_rows(name: str, value: Any, mask: ArrayLike | None, mask_name: str = "mask") -> tuple[jax.Array, jax.Array]:
    """Like `rows`, but also mask out rows with NaN or an infinity, and set every masked row to zero."""
    array, keep = rows(name, value, mask, mask_name)
    keep &= jnp.isfinite(array).all(axis=1)
    return jnp.where(keep[:, None], array, 0), keep


def as_rows(name: str, value: Any, width: int, length: int | None = None) -> Any:
    """Return an array-like as `(rows, width)`. A flat one is a single row, or a column if `width` is 1."""
    if value is None and width:
        raise ValueError(f"{name} is missing, but the problem needs {width} value(s) of it for each design.")
    array = np.zeros(0) if value is None else floats(name, value) if is_traced(value) else real_array(name, value)
    if array.size == 0 and not (width and length):
        return np.zeros((length or 0, width))
    if array.ndim < 2 and (width == 1 or array.size == width):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width or length not in (None, len(array)):
        wanted = f"({'points' if length is None else length}, {width})"
        raise ValueError(f"{name} must have shape {wanted}, but has shape {array.shape}.")
    return array
