"""What a user tells an optimiser or adds to it, as checked lines."""

import difflib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.text import as_number, folded
from jaxmoea.blackbox.rounding import as_run
from jaxmoea.core.frames import Sheet
from jaxmoea.core.inputs import (
    ID,
    REASON,
    STATUS,
    as_values,
    old_data,
    open_sheet,
    own_column,
    read_designs,
    say_cheap,
    spare_columns,
    with_level,
)
from jaxmoea.core.recorded import as_records
from jaxmoea.core.rows import DONE, FAILED, VALUES
from jaxmoea.core.sources import CHEAP
from jaxmoea.core.task import Task
from jaxmoea.record import matching
from jaxmoea.record.events import ABANDONED, PENDING
from jaxmoea.record.matching import Line
from jaxmoea.record.sheets import with_known_names
from jaxmoea.record.table import NOISE, Table
from jaxmoea.run.evaluations import OUTSIDE


def _sheet(task: Task, value: Any, verb: str) -> Sheet:
    if (sheet := open_sheet("the sheet", task, value)) is None:
        raise TypeError(f"{verb} needs f too, unless x is a pandas frame with the objectives' columns.")
    return sheet


def _check_are_true(task: Task, sheet: Sheet) -> None:
    if (cheap := say_cheap(task, sheet)).any() and not sheet.has(task.level_column or CHEAP):
        raise ValueError(
            f"{sheet.name}: row {sheet.rows[int(cheap.argmax())]} says {CHEAP!r}. Remove such rows; or keep their "
            "column of levels, and give the optimiser those fidelities."
        )


def _at_their_levels(table: Table, task: Task, lines: list[Line]) -> list[Line]:
    """Return the lines with checked levels. One that names none has that of its row, or of the row that it repeats."""
    if (column := task.level_column) is None:
        return lines
    found = []
    for line in lines:
        held = table.record.entries.get(line.copy_of if line.id is None else line.id)  # type: ignore[arg-type]
        usual = (held.recorded or {}).get(column) if held else None
        found.append(line._replace(recorded=with_level("the sheet", task, line.recorded, line.label, usual)))
        if line.id is not None and found[-1].recorded[column] != usual:
            raise ValueError(
                f"Row {line.label} has {found[-1].recorded[column]!r} under {column!r}, but the id {line.id} is of the "
                f"level {usual!r}. If it was run otherwise, abandon or remove that id, and give the row to add."
            )
    return found


def _lines(task: Task, x: Any, f: Any, g: Any, h: Any, asked: Any = None, lacks_some: Any = False) -> list[Line]:
    """Return lines without ids. Without `f`, all is in the sheet `x`, where a row with blanks has not failed."""
    sheet = x if f is None else None
    designs, labels = read_designs(sheet.name if sheet else "x", task, x, asked, as_given=True)
    rows, records = as_values(task, designs, sheet or f, g, h, "the sheet." * bool(sheet), None, bool(sheet))
    says = reasons = [""] * len(designs)
    if sheet is not None:
        says, blanks = [*map(folded, sheet.texts(own_column(task, STATUS)))], dict.fromkeys(spare_columns(task, sheet))
        lacks_some = np.isnan(rows.values).any(axis=1) & (np.array(says, object) != FAILED)
        reasons = [re.sub(f"^(({OUTSIDE}|{CHEAP})(; )?)*", "", text) for text in sheet.texts(own_column(task, REASON))]
        _check_are_true(task, sheet)
        records = [blanks | own for own in records]
    statuses = np.select([lacks_some, rows.failed(task.limited)], [PENDING, FAILED], DONE).tolist()
    return [*map(Line, labels, rows.each(), records, statuses, says, reasons)]


def _with_names(table: Table, task: Task, lines: list[Line]) -> list[Line]:
    """Return the lines with the record's names for their recorded values, and with their known errors checked."""
    errors = [name + NOISE for name in task.columns(*VALUES)] if task.noisy else []
    lines = with_known_names(lines, [*errors, *table.record.names]) if any(line.recorded for line in lines) else lines
    for line, name in ((line, name) for line in lines for name in errors if line.recorded.get(name) is not None):
        if not 0 <= (-1 if (number := as_number(line.recorded[name])) is None else number) < np.inf:
            raise ValueError(
                f"Row {line.label} has {line.recorded[name]!r} under {name!r}, but a standard error must be a number "
                "from 0 up. Correct it, or leave it blank."
            )
        line.recorded[name] = number
    return lines


def _with_blanks(task: Task, f: Any) -> tuple[Any, Any]:
    """Return dicts with NaN for the values that they lack, and which do. One with a misspelt name stays as it is."""
    needed = [*(task.objectives or ()), *task.outputs]
    if isinstance(f, list | tuple) and f and all(isinstance(own, Mapping) for own in f):
        return tuple(map(list, zip(*(_with_blanks(task, own) for own in f), strict=True)))  # type: ignore[return-value]
    if not isinstance(f, Mapping) or not (given := [name for name in needed if name in f]):
        return f, False
    lacking, others = [name for name in needed if name not in f], [folded(name) for name in f if name not in needed]
    if any(difflib.get_close_matches(folded(name), others, cutoff=0.8) for name in lacking):
        return f, False
    return {**f, **dict.fromkeys(lacking, np.full(np.shape(f[given[0]]), np.nan))}, bool(lacking)


def read_added(table: Table, task: Task, x: Any, f: Any, g: Any, h: Any) -> list[Line]:
    """Return the arguments of `add`."""
    f, lacks_some = _with_blanks(task, f)
    lines = _lines(task, _sheet(task, x, "add") if f is None else x, f, g, h, None, np.array(lacks_some))
    for line in (line for line in lines if line.is_empty):
        raise ValueError(
            f"the sheet: the column {task.columns('f')[0]!r} is blank or 'n/a' in row {line.label}, and so are its "
            f"other values. Fill them in, or write {FAILED!r} in a column {own_column(task, STATUS)!r} if it did, or "
            "remove the row."
        )
    designs = old_data("x", task, *_designs(task, lines))[0]
    lines = _with_names(table, task, [line.at(design) for line, design in zip(lines, designs, strict=True)])
    return _at_their_levels(table, task, lines)


def _designs(task: Task, lines: list[Line]) -> tuple[np.ndarray, list[Any]]:
    return np.reshape([line.row.x for line in lines], (-1, task.space.width)), [line.label for line in lines]


def _parts(table: Table, task: Task, sheet: Sheet, ids: Any, replace: bool) -> list[tuple[Sheet, Any]]:
    """Return the rows of a sheet that say anything, with their ids: those that have one, and those that need none."""
    status, id_name = own_column(task, STATUS), own_column(task, ID)
    names = [*task.columns("f"), *filter(sheet.has, task.columns("g", "outputs", "h"))]
    is_blank = sheet.all_blank(names) & ~(sheet.says(status, FAILED) | sheet.says(status, DONE))
    if ids is not None or not sheet.has(id_name):
        numbers = None if ids is None else checks.as_rows("ids", ids, 1, len(is_blank))
        is_kept = ~is_blank | sheet.says(status, ABANDONED) | (replace and ids is not None)
        return [(sheet.only(is_kept), None if numbers is None else numbers[is_kept])]
    has_id, is_noted = ~sheet.all_blank([id_name]), [*map(bool, as_records(spare_columns(task, sheet), len(is_blank)))]
    is_kept = ~is_blank | (has_id & (np.array(is_noted, bool) | sheet.says(status, ABANDONED) | replace))
    is_loose = task.noisy & is_kept & ~has_id
    numbers = sheet.column(id_name, is_loose | ~is_kept, "Give a result of your own to optimizer.add")
    return [
        (sheet.only(is_kept & has_id), numbers[is_kept & has_id]),
        *[(sheet.only(is_loose), None)] * bool(is_loose.any()),
    ]


def read_told(table: Table, task: Task, x: Any, f: Any, g: Any, h: Any, ids: Any, replace: bool) -> list[Line]:
    """Return the arguments of `tell`, matched to the record's rows."""
    parts = [(x, ids)] if f is not None else _parts(table, task, _sheet(task, x, "tell"), ids, replace)
    lines = [line for own, numbers in parts for line in _identified(table, task, own, f, g, h, numbers)]
    lines = matching.with_digits_restored(table, _with_names(table, task, lines))
    lines = matching.with_replicates(table, lines, replace) if task.noisy else matching.by_design(table, lines)
    return _at_their_levels(table, task, lines)


def known_ids(table: Table, ids: Any) -> list[int]:
    """Return a user's `ids`, and refuse any that the record has never had."""
    numbers = checks.as_rows("ids", ids, 1)[:, 0].tolist()
    for number in (number for number in numbers if number not in table.record.entries):
        raise ValueError(f"ids holds {number:g}, which was never asked for. Take ids from optimizer.pending_ids.")
    return [*map(int, numbers)]


def _identified(table: Table, task: Task, x: Any, f: Any, g: Any, h: Any, ids: Any) -> Sequence[Line]:
    """Return the lines with the given ids, and their designs as they were run."""
    if ids is None:
        return _lines(task, x, f, g, h)
    record, numbers = table.record, known_ids(table, ids)
    held = table.designs(numbers)
    lines = _lines(task, held if x is None else x, f, g, h, held)
    checks.as_rows("ids", numbers, 1, len(lines))
    designs, labels = _designs(task, lines)
    others = np.vstack([table.designs(record.pending), held])
    designs = as_run(task.space, designs, held, others, numbers, labels, record.in_step and f is not None)
    if len(moved := np.flatnonzero((np.array(numbers, int) < 0) & (designs != held).any(axis=1))):
        designs[moved] = old_data("x", task, designs[moved], [labels[row] for row in moved])[0]
    return [line.at(design)._replace(id=i) for line, i, design in zip(lines, numbers, designs, strict=True)]
