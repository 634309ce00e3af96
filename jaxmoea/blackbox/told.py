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
    """Rows `[x, f, g, h]`, each with its id and reason; and the ids that a sheet marks as abandoned.

    For a noisy problem, `replicates` are further rows, of designs that were evaluated more often than asked.
    """

    ids: list[int]
    rows: np.ndarray
    reasons: list[str]
    abandoned: list[int]
    replicates: tuple[np.ndarray, list[str]]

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
    task, abandoned, parts = session.task, [], [(x, ids)]
    if f is None:
        sheet, id_name = _sheet(task, x, "tell"), own_column(task, ID)
        blank, loose = _blank_rows(task, sheet), np.zeros(len(sheet.rows), bool)
        if ids is None and sheet.has(id_name):
            dropped, loose = blank & sheet.says(own_column(task, STATUS), ABANDONED), sheet.all_blank([id_name])
            loose &= task.noisy & ~blank
            ids = sheet.column(id_name, loose | (blank & ~dropped), "Give a result of your own to optimizer.add")
            abandoned = [_known_id(session, upcoming, number) for number in ids[dropped].tolist()]
        ids = None if ids is None else checks.as_rows("ids", ids, 1, len(blank))[~blank & ~loose]
        parts = [(sheet.only(~blank & ~loose), ids), *[(sheet.only(loose), None)] * bool(loose.any())]
    read = [_read_rows(session, upcoming, own, f, g, h, numbers) for own, numbers in parts]
    found, labels, reasons = ([item for part in read for item in part[j]] for j in range(3))
    rows = np.vstack([part[3] for part in read])
    if task.noisy:
        found = _ids_of_replicates(session, upcoming, found, rows, labels)
    elif None in found:
        found = _ids_by_design(session, upcoming, rows[:, : task.space.width], labels)
    for label, i in zip(labels, found, strict=True):
        if i in session.ledger.abandoned:
            raise ValueError(
                f"Row {label} has the id {i}, which was abandoned. If it was run, give it to optimizer.add."
            )
    has_id, texts = np.array([i is not None for i in found], bool), np.array(reasons, object)
    replicates = rows[~has_id], texts[~has_id].tolist()
    return Told([i for i in found if i is not None], rows[has_id], texts[has_id].tolist(), abandoned, replicates)


def _read_rows(
    session: Session, upcoming: dict[int, np.ndarray], x: Any, f: Any, g: Any, h: Any, ids: Any
) -> tuple[Any, ...]:
    """Return the rows' ids, or None for each; their labels and reasons; and the rows `[x, f, g, h]`."""
    task = session.task
    if ids is None:
        designs, labels, values, reasons = with_values(task, x, f, g, h, "tell")
        return [None] * len(designs), labels, reasons, np.hstack([designs, values])
    numbers = checks.as_rows("ids", ids, 1)[:, 0].tolist()
    found = [_known_id(session, upcoming, number) for number in numbers]
    asked = np.array([_held(session, upcoming, i) for i in found]).reshape(-1, task.space.width)
    designs, labels, values, reasons = with_values(task, asked if x is None else x, f, g, h, "tell", asked)
    checks.as_rows("ids", numbers, 1, len(designs))
    others = np.array([*session.ledger.pending.values(), *upcoming.values(), *asked])
    designs = as_run(task.space, designs, asked, others, found, labels, session.in_step and f is not None)
    return found, labels, reasons, np.hstack([designs, values])


def _held(session: Session, upcoming: dict[int, np.ndarray], number: Any) -> Any:
    return upcoming[number] if number in upcoming else session.ledger.design(number)


def _known_id(session: Session, upcoming: dict[int, np.ndarray], number: float) -> int:
    if _held(session, upcoming, number) is None:
        raise ValueError(f"ids holds {number:g}, which was never asked for. Take ids from optimizer.pending_ids.")
    return int(number)


def _by_design(entries: dict[int, np.ndarray], width: int) -> dict[bytes, list[int]]:
    ids: dict[bytes, list[int]] = {}
    for i, key in zip(entries, design_keys([row[:width] for row in entries.values()]) if entries else (), strict=True):
        ids.setdefault(key, []).append(i)
    return ids


def _never_asked(label: Any) -> ValueError:
    return ValueError(
        f"Row {label} of x was never asked for, so nothing was told. If x has been rounded, as by float32 or a "
        "text file, pass ids= from optimizer.pending_ids. Results of your own go to optimizer.add."
    )


def _ids_of_replicates(
    session: Session, upcoming: dict[int, np.ndarray], given: list[Any], rows: np.ndarray, labels: Sequence[Any]
) -> list[Any]:
    """Return the ids of a noisy problem's rows, with None for each further replicate.

    A row without an id, or with that of an earlier row, is matched by its design: to a finished row with the same
    values, as far as the pending ones can spare it, and else to a pending one.
    """
    ledger, width = session.ledger, session.task.space.width
    owners = {i: row for row, i in reversed(list(enumerate(given))) if i is not None}
    ids = [i if owners.get(i) == row else None for row, i in enumerate(given)]
    waiting = _by_design({i: x for i, x in (ledger.pending | upcoming).items() if i not in owners}, width)
    claimed = _by_design({i: rows[row] for i, row in owners.items()}, width)
    for key, own in _by_design({row: rows[row] for row, i in enumerate(ids) if i is None}, width).items():
        pending = waiting.get(key, [])
        if not (pending or key in claimed or key in session.index):
            raise _never_asked(labels[own[0]])
        surplus = len(own) - len(pending)
        held = [i for i in _by_design(ledger.rows, width).get(key, []) if i not in owners] if surplus > 0 else []
        for row in own:
            same = next((i for i in held if not differs(ledger.rows[i], rows[row])), None) if surplus > 0 else None
            if same is not None:
                ids[row], surplus = held.pop(held.index(same)), surplus - 1
            elif pending:
                ids[row] = pending.pop(0)
    return ids


def _ids_by_design(session: Session, upcoming: dict[int, np.ndarray], designs: Any, labels: Sequence[Any]) -> list[int]:
    waiting, ids = _by_design(session.ledger.pending | upcoming, session.task.space.width), []
    for label, key in zip(labels, design_keys(designs), strict=True):
        if copies := waiting.get(key):
            ids.append(copies.pop(0) if len(copies) > 1 else copies[0])
        elif key in session.index:
            ids.append(session.index[key])
        else:
            raise _never_asked(label)
    return ids
