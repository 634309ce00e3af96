"""A run's rows, as the page's script reads them."""

import base64
from typing import Any

import jax
import numpy as np

from jaxmoea.base.extras import need
from jaxmoea.base.pytree import replace
from jaxmoea.core.names import unused
from jaxmoea.core.sources import CHEAP
from jaxmoea.run.evaluations import OUTSIDE, PARTLY, Evaluations, are_partial
from jaxmoea.run.result import Result, Solutions, frame_of, limits_and_thresholds, with_evaluations
from jaxmoea.variables.layout import Layout
from jaxmoea.variables.options import Options

KINDS = (
    "front",
    "dominated",
    "outside thresholds",
    "infeasible",
    "outside bounds",
    "failed",
    "raw value",
    PARTLY,
    CHEAP,
)
FRONT, DOMINATED, UNWANTED, INFEASIBLE, OUT_OF_BOUNDS, FAILED, RAW, PARTIAL, OF_A_CHEAP_LEVEL = range(len(KINDS))
_MOST_BYTES = 14_000_000
"""Of the numbers. In base 64 and with plotly, the file is then under 25 MB."""


def _frame(rows: Solutions) -> Any:
    """Return the real rows of one run or a sweep, without a column for their status."""
    mask, table = rows.mask, frame_of(rows, rows.mask)
    if isinstance(rows, Evaluations):
        table.insert(0, unused("id", table), rows.id[mask])
        if any(rows.reason[mask]):
            table[unused("reason", table)] = rows.reason[mask]
    if mask.ndim > 1:
        table.insert(0, unused("seed", table), np.nonzero(mask)[0])
    return table


def _kinds(rows: Solutions, result: Result) -> np.ndarray:
    kinds = np.select(
        [np.isinf(rows.violation), rows.violation > 0, rows.front_mask], [FAILED, INFEASIBLE, FRONT], DOMINATED
    )
    if (bounds := limits_and_thresholds(result)[1]) is not None:
        misses = ((rows.f < bounds[:, 0]) | (rows.f > bounds[:, 1])).any(axis=-1) & (kinds <= DOMINATED)
        kinds[misses & ((kinds == FRONT) & ~misses).any(axis=-1, keepdims=True)] = UNWANTED
    if isinstance(rows, Evaluations):
        kinds[np.isnan(rows.violation)] = OF_A_CHEAP_LEVEL
        kinds[are_partial(rows)] = PARTIAL
        kinds[np.char.startswith(rows.reason.astype(str), OUTSIDE) & (kinds != FAILED)] = OUT_OF_BOUNDS
    return kinds[rows.mask]


def on_host(result: Result) -> Result:
    """Return a result in NumPy, with its record."""
    return with_evaluations(jax.device_get(result), result.evaluations)


def all_rows(result: Result) -> tuple[Any, np.ndarray]:
    """Return a frame of all evaluations, or else of the members; and the kind of each row.

    A noisy problem's front is that of the estimates, which come first.
    """
    record = result.evaluations
    if record is None:
        return _frame(result), _kinds(result, result)
    table, kinds = _frame(record), _kinds(record, result)
    if result.f_error is None:
        return table, kinds
    estimates = _frame(replace(result, mask=result.front_mask))
    both = need("pandas", "report").concat([estimates, table], ignore_index=True)
    kinds[np.isin(kinds, (FRONT, DOMINATED, UNWANTED, INFEASIBLE))] = RAW
    names = [*table, *(name for name in estimates if name not in table)]
    return both[names], np.append(np.full(len(estimates), FRONT), kinds)


def _encoded(column: Any, options: Options | None) -> tuple[np.ndarray, list[str] | None]:
    """Return a column's numbers, or the place of each row's text among the labels. Options keep their order."""
    is_rising = options is None or (options.is_numeric and (np.diff(options.codes) > 0).all())
    if column.dtype.kind in "iuf" and is_rising:
        return column.to_numpy(float, na_value=np.nan), None
    texts = column.astype(object).map(str, na_action="ignore").replace("", None)
    labels = sorted(set(texts.dropna()), key=None if options is None else options.find)
    return texts.map({text: place for place, text in enumerate(labels)}).to_numpy(float, na_value=np.nan), labels


def _narrowest(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype("<f4" if np.array_equal(values.astype("f4"), values, equal_nan=True) else "<f8")


def columns(table: Any, kinds: np.ndarray, layout: Layout) -> tuple[list[dict[str, Any]], str]:
    """Return each column, the kinds first, with all its digits; and which rows were given up for the file's size."""
    variables = layout.columns
    options = {name: field.listed_options for field, own in layout.parts() for name in variables[own]}
    found = {name: _encoded(column, options.get(name)) for name, column in table.items()}
    found = {unused("status", table): (kinds, list(KINDS))} | found
    numbers = [_narrowest(values) for values, _ in found.values()]
    most = _MOST_BYTES // sum(values.itemsize for values in numbers)
    rows = np.sort(np.argsort(np.random.default_rng(0).random(len(table)) - (kinds == FRONT))[:most])
    packed = [
        {"name": name, "labels": labels, "type": own.dtype.str[1:], "data": base64.b64encode(own[rows].data).decode()}
        for (name, (_, labels)), own in zip(found.items(), numbers, strict=True)
    ]
    note = f"It holds {most:,} of the {len(table):,} rows: the front first, and others at random."
    return packed, note * (len(table) > most)
