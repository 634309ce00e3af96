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
_MOST_BYTES = 7_000_000
"""Of the numbers. In base 64 and with plotly, the file is then under 15 MB."""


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


def _packed(values: np.ndarray, dtype: str) -> dict[str, str]:
    with np.errstate(over="ignore"):
        return {"type": dtype, "data": base64.b64encode(values.astype(f"<{dtype}").tobytes()).decode()}


def columns(table: Any, kinds: np.ndarray) -> tuple[list[dict[str, Any]], str]:
    """Return each column, the kinds first; and what was given up for the file's size.

    Text is a list of its distinct values, and the place of each row's in that.
    """
    notes, pandas, most = [], need("pandas", "report"), _MOST_BYTES // (4 * (table.shape[1] + 1))
    if len(table) > most:
        lots = np.random.default_rng(0).random(len(table)) - (kinds == FRONT)
        notes.append(f"It holds {most:,} of the {len(table):,} rows: the front first, and others at random.")
        table, kinds = table.iloc[rows := np.sort(np.argsort(lots)[:most])], kinds[rows]
    dtype = "f8" if 2 * len(table) <= most else "f4"
    notes += ["Numbers are rounded to seven digits."] * (dtype == "f4")
    found = [{"name": unused("status", table), "labels": KINDS, **_packed(kinds, "f4")}]
    for name, column in table.items():
        if column.dtype.kind in "iuf":
            own = "f4" if column.dtype == np.float32 else dtype
            found.append({"name": name, **_packed(column.to_numpy(float, na_value=np.nan), own)})
        else:
            codes, labels = pandas.factorize(
                column.astype(object).map(str, na_action="ignore").replace("", None), sort=True
            )
            found.append({"name": name, "labels": list(labels), **_packed(np.where(codes < 0, np.nan, codes), "f4")})
    return found, " ".join(notes)
