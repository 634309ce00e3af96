"""Finding each variable's cells in one design, a list of them, their pytree with a leading axis, or flat rows."""

import contextlib
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import is_traced
from jaxmoea.variables.kind import Field
from jaxmoea.variables.layout import Layout
from jaxmoea.variables.reading import Cells, Form, flat_rows, numbers, settled, unreadable


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | jax.Array)


def as_array(field: Field, value: Any, form: Form = Form.GIVEN) -> Any:
    """Return a variable's value, with any leading axes, as numbers or else as objects. An option stays whole."""
    options = field.listed_options
    if is_traced(value):
        return checks.floats("A design", value)
    if options is None or options.is_numeric or (form is Form.CODES and _is_array(value) and value.dtype.kind in "iuf"):
        with contextlib.suppress(ValueError):
            return checks.real_array("", value)
    has_items = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    if not has_items or (options is not None and options.exactly(value)):
        return np.fromiter([value], object).reshape(())
    items = [as_array(field, item) for item in (value if isinstance(value, list | tuple) else np.asarray(value))]
    if len({item.shape for item in items}) > 1:
        raise LookupError("its rows differ in length")
    return np.stack(items) if items else np.zeros(0)


def _from_tree(layout: Layout, value: Any, many: bool, form: Form) -> list[Cells]:
    """Return the cells of one design; or, with `many`, of a pytree with a leading axis. Else raise `LookupError`."""
    leaves = layout.tree.leaves_of(value)
    if many and layout.tree.form in ("list", "tuple") and not all(map(_is_array, leaves)):
        raise LookupError("it is no pytree of arrays")  # But it may be a list of designs.
    parts, lead = [], None
    for label, (field, columns), leaf in zip(layout.names, layout.parts(), leaves, strict=True):
        if leaf is None and field.shape and layout.conditional[columns].any():
            leaf = np.full(field.shape, None)
        own = Form.EITHER if form is Form.GIVEN and isinstance(leaf, jax.Array) else form
        part = as_array(field, leaf, Form.CODES if is_traced(leaf) else own)
        lead = part.shape[: int(many)] if lead is None else lead
        if part.shape != lead + field.shape:
            raise LookupError(f"its {label!r} has shape {part.shape}, not {lead + field.shape}")
        parts.append(Cells(part.reshape(*(lead or (1,)), field.size), own))
    return parts


def _joined(name: str, layout: Layout, parts: list[Cells], first: int = 0, asked: Any = None) -> Any:
    """Return the flat rows of cells, which may be traced. `first` is the number of the first."""
    rows = range(first, first + len(parts[0].values))
    if not is_traced([cells.values for cells in parts]):
        own = None if asked is None or len(asked) < rows.stop else asked[rows.start : rows.stop]
        return flat_rows(name, layout, parts, rows, own, padded=True)
    columns = [numbers(field, cells) for field, cells in zip(layout.fields, parts, strict=True)]
    for label, field, cells, found in zip(layout.names, layout.fields, parts, columns, strict=True):
        for row, j in np.argwhere(np.isnan(found)) if found is not cells.values else ():
            raise unreadable(name, label, rows[row], field, cells.values[row, j], cells.form, "Fill it in")
    return jnp.concatenate(columns, axis=1)


def _from_any(name: str, layout: Layout, value: Any, asked: Any) -> Any:
    is_list, flat, faults = isinstance(value, list | tuple), None, []
    if not isinstance(value, Mapping) and not (is_list and any(isinstance(item, Mapping) for item in value)):
        with contextlib.suppress(ValueError):
            flat = checks.as_rows(name, value, layout.width)
    is_codes = is_traced(value) or (_is_array(value) and value.dtype.kind == "f")
    form = Form.CODES if is_codes else Form.GIVEN if flat is None else Form.EITHER
    for many in (False, True):
        try:
            return _joined(name, layout, _from_tree(layout, value, many, form), 0, asked)
        except LookupError as error:
            faults.append(error)
    if is_list and value:
        try:
            each = [_from_tree(layout, design, False, form) for design in value]
            return [_joined(name, layout, parts, row, asked)[0] for row, parts in enumerate(each)]
        except LookupError as error:
            faults.append(error)
    if flat is None:
        raise ValueError(
            f"{name} does not fit the variables: {faults[-1 if is_list else 0]}. Give one design, a list of designs, "
            f"their pytree with a leading row axis, a pandas frame, or flat rows of {layout.width} numbers."
        )
    if is_codes:
        return flat
    cells = np.array(value, object).reshape(flat.shape)
    parts = [Cells((cells if field.listed_options else flat)[:, own], form) for field, own in layout.parts()]
    return _joined(name, layout, parts, 0, asked)


def flat_designs(name: str, layout: Layout, value: Any, asked: Any = None) -> Any:
    """Return `(k, width)` from any of those forms. `asked` has the designs that the rows' ids stand for."""
    x = checks.as_rows(name, _from_any(name, layout, value, asked), layout.width)
    return x if is_traced(x) else settled(name, layout, x, range(len(x)))


def repaired_row(layout: Layout, design: Any, form: Form = Form.GIVEN) -> Any:
    """Return the flat row of the design that a user's `repair` has returned. It need not be allowed."""
    try:
        if design is None:
            raise LookupError("it returned None")
        parts = _from_tree(layout, design, False, form)
    except LookupError as error:
        raise ValueError(f"repair must return one design, in the form that it got, but {error}.") from None
    return _joined("what repair returns", layout, parts)[0]
