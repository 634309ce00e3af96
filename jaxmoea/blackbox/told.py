"""What a user tells an optimiser, as checked rows with their ids."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base import checks
from jaxmoea.blackbox.matching import ids_by_design, ids_of_replicates
from jaxmoea.blackbox.rounding import as_run
from jaxmoea.blackbox.session import Session
from jaxmoea.core.frames import Sheet
from jaxmoea.core.inputs import (
    ABANDONED,
    DONE,
    FAILED,
    ID,
    REASON,
    STATUS,
    as_values,
    open_sheet,
    own_column,
    read_designs,
    spare_columns,
    warn_of_rows,
    within_bounds,
)
from jaxmoea.core.recorded import as_records
from jaxmoea.core.rows import VALUES, Rows, joined_rows
from jaxmoea.core.task import Task


class Entry(NamedTuple):
    """One row that was told."""

    id: Any  # None if it has none yet; in the end, for a further replicate of a noisy problem's design.
    label: Any
    row: Rows
    reason: str
    record: dict[str, Any]
    has_blanks: bool = False  # Whether NaN stands for a value that is still to come, and not for a failure.

    def checked(self, session: Session) -> tuple[Rows, str, dict[str, Any]]:
        """Return its row, reason and record. A finished row cannot be moved across a bound."""
        if session.ledger.is_outside(self.id):
            return self.row, session.ledger.reasons[self.id], self.record
        if self.id < 0:
            within_bounds("x", session.task, self.row.x[None], [self.label])
        return self.row, self.reason, self.record


def _sheet(task: Task, value: Any, verb: str) -> Sheet:
    if (sheet := open_sheet("the sheet", task, value)) is None:
        raise TypeError(f"{verb} needs f too, unless x is a pandas frame with the objectives' columns.")
    return sheet


def entries(task: Task, x: Any, f: Any, g: Any, h: Any, verb: str, asked: Any = None) -> list[Entry]:
    """Return rows without ids. Without `f`, all is in the frame `x`, where those to "tell" may have blanks."""
    sheet = None if f is not None else _sheet(task, x, verb)
    designs, labels = read_designs(sheet.name if sheet else "x", task, sheet or x, asked)
    prefix, may_be_blank = "the sheet." * bool(sheet), bool(sheet) and verb == "tell"
    rows, records = as_values(task, designs, sheet or f, g, h, prefix, None, may_be_blank)
    lacking, reasons = np.isnan(rows.numbers).any(axis=1), [""] * len(designs)
    blanks = lacking & may_be_blank
    if sheet is not None:
        blanks &= ~sheet.says(own_column(task, STATUS), FAILED)
        texts = sheet.texts(own_column(task, REASON))
        reasons = [text * flag for text, flag in zip(texts, (lacking & ~blanks).tolist(), strict=True)]
    return [Entry(None, *own) for own in zip(labels, rows.each(), reasons, records, blanks.tolist(), strict=True)]


def _blank_rows(task: Task, sheet: Sheet) -> np.ndarray:
    """Return which rows have no value at all and have not failed. Warn of those that say so, but are not done."""
    status = own_column(task, STATUS)
    names = [*task.columns("f"), *filter(sheet.has, task.columns("g", "outputs", "h"))]
    text = f"say {DONE!r}, but lack values, so they are not finished. Fill those in, or write {FAILED!r}."
    warn_of_rows(sheet, np.flatnonzero(sheet.any_blank(names) & sheet.says(status, DONE)), text)
    return sheet.all_blank(names) & ~sheet.says(status, FAILED)


def read_told(
    session: Session, upcoming: dict[int, np.ndarray], x: Any, f: Any, g: Any, h: Any, ids: Any
) -> tuple[list[Entry], list[int]]:
    """Return the arguments of `tell`, and the ids that a sheet marks as abandoned. Its empty rows are left out."""
    task, abandoned, parts = session.task, [], [(x, ids)]
    if f is None:
        sheet, id_name = _sheet(task, x, "tell"), own_column(task, ID)
        blank, loose = _blank_rows(task, sheet), np.zeros(len(sheet.rows), bool)
        if ids is None and sheet.has(id_name):
            lacking = sheet.any_blank([*filter(sheet.has, task.columns(*VALUES))])
            dropped, has_id = lacking & sheet.says(own_column(task, STATUS), ABANDONED), ~sheet.all_blank([id_name])
            noted = np.array([*map(bool, as_records(spare_columns(task, sheet), len(blank)))], bool)
            blank, loose = dropped | (blank & ~(noted & has_id)), task.noisy & ~blank & ~has_id
            ids = sheet.column(id_name, loose | (blank & ~dropped), "Give a result of your own to optimizer.add")
            abandoned = [_known_id(session, upcoming, number) for number in ids[dropped].tolist()]
        ids = None if ids is None else checks.as_rows("ids", ids, 1, len(blank))[~blank & ~loose]
        parts = [(sheet.only(~blank & ~loose), ids), *[(sheet.only(loose), None)] * bool(loose.any())]
    told = [entry for own, numbers in parts for entry in _identified(session, upcoming, own, f, g, h, numbers)]
    return [_completed(session, entry) for entry in _matched(session, upcoming, told)], abandoned


def _identified(
    session: Session, upcoming: dict[int, np.ndarray], x: Any, f: Any, g: Any, h: Any, ids: Any
) -> list[Entry]:
    """Return the rows with the given ids, and their designs as they were run."""
    task, width = session.task, session.task.space.width
    if ids is None:
        return entries(task, x, f, g, h, "tell")
    numbers = checks.as_rows("ids", ids, 1)[:, 0].tolist()
    found = [_known_id(session, upcoming, number) for number in numbers]
    asked = np.array([_held(session, upcoming, i) for i in found]).reshape(-1, width)
    told = entries(task, asked if x is None else x, f, g, h, "tell", asked)
    checks.as_rows("ids", numbers, 1, len(told))
    others = np.array([*session.ledger.pending.values(), *upcoming.values(), *asked])
    designs, labels = _rows(task, told).x, [entry.label for entry in told]
    designs = as_run(task.space, designs, asked, others, found, labels, session.in_step and f is not None)
    pairs = zip(told, found, designs, strict=True)
    return [entry._replace(id=i, row=entry.row._replace(x=design)) for entry, i, design in pairs]


def _rows(task: Task, told: Sequence[Entry]) -> Rows:
    return joined_rows(task.widths, [entry.row for entry in told])


def _matched(session: Session, upcoming: dict[int, np.ndarray], told: list[Entry]) -> list[Entry]:
    """Return the rows with the ids that follow from their designs."""
    task, found, labels = session.task, [entry.id for entry in told], [entry.label for entry in told]
    if task.noisy:
        found = ids_of_replicates(session, upcoming, found, _rows(task, told), labels)
    elif None in found:
        found = ids_by_design(session, upcoming, _rows(task, told).x, labels)
    for entry, i in zip(told, found, strict=True):
        if i in session.ledger.abandoned:
            raise ValueError(
                f"Row {entry.label} has the id {i}, which was abandoned. If it was run, give it to optimizer.add."
            )
        if i is None and entry.has_blanks:
            raise ValueError(f"Row {entry.label} is a replicate that lacks some values. Fill them in, or remove it.")
    return [entry._replace(id=i) for entry, i in zip(told, found, strict=True)]


def _completed(session: Session, entry: Entry) -> Entry:
    """Return a row with its blanks filled from what was told before."""
    ledger = session.ledger
    if not entry.has_blanks:
        return entry
    row = entry.row.map(lambda new, old: np.where(np.isnan(new), old, new), ledger.so_far(entry.id)._replace(x=np.nan))
    if entry.id in ledger.rows:
        return entry._replace(row=row, reason=ledger.reasons.get(entry.id, ""), has_blanks=False)
    return entry._replace(row=row, has_blanks=bool(np.isnan(row.values).any()))


def _held(session: Session, upcoming: dict[int, np.ndarray], number: Any) -> Any:
    return upcoming[number] if number in upcoming else session.ledger.design(number)


def _known_id(session: Session, upcoming: dict[int, np.ndarray], number: float) -> int:
    if _held(session, upcoming, number) is None:
        raise ValueError(f"ids holds {number:g}, which was never asked for. Take ids from optimizer.pending_ids.")
    return int(number)
