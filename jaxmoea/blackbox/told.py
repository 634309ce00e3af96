"""What a user tells an optimiser, as checked rows with their ids."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base import checks
from jaxmoea.blackbox.rounding import as_run
from jaxmoea.blackbox.session import Session, design_keys
from jaxmoea.core.frames import Sheet
from jaxmoea.core.inputs import (
    ABANDONED,
    DONE,
    FAILED,
    ID,
    REASON,
    STATUS,
    as_outputs,
    open_sheet,
    own_column,
    read_designs,
    warn_of_rows,
    within_bounds,
)
from jaxmoea.core.task import Task
from jaxmoea.run.evaluations import OUTSIDE


class Told(NamedTuple):
    """Rows `[x, f, g, h]`, each with its id and reason; and the ids that a sheet marks as abandoned."""

    ids: list[int]
    rows: np.ndarray
    reasons: list[str]
    abandoned: list[int]

    def entry(self, session: Session, row: int) -> tuple[np.ndarray, str]:
        """Return a row and its reason. A row of the user's own cannot be moved across a bound."""
        own, width = self.rows[row], session.task.space.width
        if self.ids[row] >= 0:
            return own, self.reasons[row]
        if session.ledger.reasons.get(self.ids[row]) == OUTSIDE:
            return own, OUTSIDE
        within_bounds("x", session.task, own[None, :width], [row])
        return own, self.reasons[row]


def differs(held: np.ndarray, told: np.ndarray) -> bool:
    """Return whether rows differ by more than the digits that a spreadsheet drops."""
    if held.tobytes() == told.tobytes():
        return False
    held, told = (np.where(np.isinf(row), np.nan, row) for row in (held, told))
    return not np.allclose(told, held, rtol=1e-12, atol=0, equal_nan=True)


def _sheet(task: Task, value: Any, verb: str) -> Sheet:
    if (sheet := open_sheet("the sheet", task, value)) is None:
        raise TypeError(f"{verb} needs f too, unless x is a pandas frame with the objectives' columns.")
    return sheet


def with_values(
    task: Task, x: Any, f: Any, g: Any, h: Any, verb: str, asked: Any = None
) -> tuple[Any, Sequence[Any], Any, list[str]]:
    """Return designs, their labels, their values `[f, g, h]` and reasons. Without `f`, all are in the frame `x`."""
    if f is not None:
        designs, labels = read_designs("x", task, x, asked)
        return designs, labels, np.hstack(as_outputs(task, len(designs), f, g, h)), [""] * len(designs)
    sheet = _sheet(task, x, verb)
    designs, labels = read_designs(sheet.name, task, sheet, asked)
    values = np.hstack(as_outputs(task, len(designs), sheet, g, h, "the sheet."))
    texts, failed = sheet.texts(own_column(task, REASON)), np.isnan(values).any(axis=1).tolist()
    return designs, labels, values, [text * flag for text, flag in zip(texts, failed, strict=True)]


def _blank_rows(task: Task, sheet: Sheet) -> np.ndarray:
    """Return which rows have no objectives and have not failed. Warn of those that seem to be meant as results."""
    status = own_column(task, STATUS)
    blank = sheet.all_blank(task.columns("f")) & ~sheet.says(status, FAILED)
    is_meant = sheet.says(status, DONE) | ~sheet.all_blank([*filter(sheet.has, task.columns("gh"))])
    text = f"say {DONE!r} or have constraints, but have no objectives, so no value of theirs is taken. Fill those in."
    warn_of_rows(sheet, np.flatnonzero(blank & is_meant), text)
    return blank


def read_told(session: Session, upcoming: dict[int, np.ndarray], x: Any, f: Any, g: Any, h: Any, ids: Any) -> Told:
    """Return the arguments of `tell`. Of a sheet, the rows whose objectives are all blank are left out."""
    task, abandoned = session.task, []
    if f is None:
        sheet, id_name = _sheet(task, x, "tell"), own_column(task, ID)
        blank = _blank_rows(task, sheet)
        if ids is None and sheet.has(id_name):
            dropped = blank & sheet.says(own_column(task, STATUS), ABANDONED)
            ids = sheet.column(id_name, blank & ~dropped, "Give a result of your own to optimizer.add")
            abandoned = [_known_id(session, upcoming, number) for number in ids[dropped].tolist()]
        ids = None if ids is None else checks.as_rows("ids", ids, 1, len(blank))[~blank]
        x = sheet.only(~blank)
    numbers = [] if ids is None else checks.as_rows("ids", ids, 1)[:, 0].tolist()
    found = [_known_id(session, upcoming, number) for number in numbers]
    asked = (
        None if ids is None else np.array([_held(session, upcoming, i) for i in found]).reshape(-1, task.space.width)
    )
    designs, labels, values, reasons = with_values(task, asked if x is None else x, f, g, h, "tell", asked)
    if asked is None:
        found = _ids_by_design(session, upcoming, designs, labels)
    else:
        checks.as_rows("ids", numbers, 1, len(designs))
        others = np.array([*session.ledger.pending.values(), *upcoming.values(), *asked])
        designs = as_run(task.space, designs, asked, others, found, labels, session.in_step and f is not None)
    for label, i in zip(labels, found, strict=True):
        if i in session.ledger.abandoned:
            raise ValueError(
                f"Row {label} has the id {i}, which was abandoned. If it was run, give it to optimizer.add."
            )
    return Told(found, np.hstack([designs, values]), reasons, abandoned)


def _held(session: Session, upcoming: dict[int, np.ndarray], number: Any) -> Any:
    return upcoming[number] if number in upcoming else session.ledger.design(number)


def _known_id(session: Session, upcoming: dict[int, np.ndarray], number: float) -> int:
    if _held(session, upcoming, number) is None:
        raise ValueError(f"ids holds {number:g}, which was never asked for. Take ids from optimizer.pending_ids.")
    return int(number)


def _ids_by_design(session: Session, upcoming: dict[int, np.ndarray], designs: Any, labels: Sequence[Any]) -> list[int]:
    waiting: dict[bytes, list[int]] = {}
    asked = session.ledger.pending | upcoming
    for evaluation_id, key in zip(asked, design_keys([*asked.values()]) if asked else (), strict=True):
        waiting.setdefault(key, []).append(evaluation_id)
    ids = []
    for label, key in zip(labels, design_keys(designs), strict=True):
        if copies := waiting.get(key):
            ids.append(copies.pop(0) if len(copies) > 1 else copies[0])
        elif key in session.index:
            ids.append(session.index[key])
        else:
            raise ValueError(
                f"Row {label} of x was never asked for, so nothing was told. If x has been rounded, as by float32 or a "
                "text file, pass ids= from optimizer.pending_ids. Results of your own go to optimizer.add."
            )
    return ids
