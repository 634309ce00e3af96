"""Designs in any of the forms that we give out, as checked flat rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import is_traced
from jaxmoea.base.text import as_number
from jaxmoea.variables.kind import Field
from jaxmoea.variables.layout import Layout


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | jax.Array)


def _numbers(name: str, field: Field, value: Any) -> Any:
    """Return a leaf's value, with any leading axes, as flat designs hold it."""
    if is_traced(value):
        return checks.floats(name, value)
    if field.listed_options is None or (_is_array(value) and value.dtype != object and value.dtype.kind != "U"):
        return checks.real_array(name, value)
    if (number := field.number(value)) is not None:
        return np.array(number)
    if isinstance(value, list | tuple) or np.ndim(value):
        return checks.real_array(name, [_numbers(name, field, item) for item in value])
    if not isinstance(value, str) and (number := as_number(value)) is not None:  # An index, as a JAX function gets.
        return np.array(number)
    raise ValueError(f"{name} is {value!r}, but must be {field.expected}.")


def _from_tree(name: str, layout: Layout, value: Any, many: bool) -> Any:
    """Return the rows of one design; or, with `many`, of a pytree with a leading axis. Else raise `LookupError`."""
    leaves = layout.tree.leaves_of(value)
    if many and layout.tree.form in ("list", "tuple") and not all(map(_is_array, leaves)):
        raise LookupError("it is no pytree of arrays")  # But it may be a list of designs.
    parts, lead = [], None
    for label, field, leaf in zip(layout.names, layout.fields, leaves, strict=True):
        part = _numbers(f"{label!r} in {name}", field, leaf)
        lead = part.shape[: int(many)] if lead is None else lead
        if part.shape != lead + field.shape:
            raise LookupError(f"its {label!r} has shape {part.shape}, not {lead + field.shape}")
        parts.append(part.reshape(*(lead or (1,)), field.size))
    return (jnp if is_traced(parts) else np).concatenate(parts, axis=1)


def _from_any(name: str, layout: Layout, value: Any) -> Any:
    is_list, faults = isinstance(value, list | tuple), []
    readers = [lambda: _from_tree(name, layout, value, False), lambda: _from_tree(name, layout, value, True)]
    if is_list and value:
        readers.append(lambda: [_from_tree(name, layout, design, False)[0] for design in value])
    for read_fn in readers:
        try:
            return read_fn()
        except (LookupError, ValueError) as error:
            faults.append(error)
    if not isinstance(value, Mapping) and not (is_list and any(isinstance(item, Mapping) for item in value)):
        try:
            return checks.as_rows(name, value, layout.width)
        except ValueError:
            pass
    fault = next((fault for fault in faults[::-1] if isinstance(fault, ValueError)), faults[-1 if is_list else 0])
    if isinstance(fault, ValueError):
        raise fault
    raise ValueError(
        f"{name} does not fit the variables: {fault}. Give one design, a list of designs, their pytree with a leading "
        f"row axis, a pandas frame, or flat rows of {layout.width} numbers."
    )


def settled(name: str, layout: Layout, x: np.ndarray, rows: Sequence[Any] | None = None) -> np.ndarray:
    """Return flat designs with rounding undone, and refuse what their kinds do not allow. `rows` are their labels.

    Rows of NaN are padding, and pass.
    """
    x, real = x.copy(), ~np.isnan(x).all(axis=1, keepdims=True)
    for field, own in layout.parts():
        values, faulty = field.settled(x[:, own])
        for row, j in np.argwhere(faulty & real):
            raise ValueError(
                f"{name}: {layout.columns[own][j]!r} is {x[row, own][j]:.10g} in row "
                f"{row if rows is None else rows[row]}, but must be {field.expected}. Correct it, or remove the row."
            )
        x[:, own] = np.where(real, values, np.nan)
    return x


def flat_designs(name: str, layout: Layout, value: Any) -> Any:
    """Return `(k, width)` from a design, a list of them, their pytree with a leading axis, or flat rows."""
    x = checks.as_rows(name, _from_any(name, layout, value), layout.width)
    return x if is_traced(x) else settled(name, layout, x)


def repaired_row(layout: Layout, design: Any) -> Any:
    """Return the flat row of the design that a user's `repair` has returned. It need not be allowed."""
    try:
        if design is None:
            raise LookupError("it returned None")
        return _from_tree("what repair returns", layout, design, False)[0]
    except LookupError as error:
        raise ValueError(f"repair must return one design, in the form that it got, but {error}.") from None
