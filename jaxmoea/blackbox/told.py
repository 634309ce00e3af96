"""What a user tells an optimiser, as checked rows with their ids."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base import checks
from jaxmoea.blackbox.session import Session, design_keys
from jaxmoea.core.frames import Sheet, as_frame
from jaxmoea.core.inputs import ABANDONED, FAILED, ID, REASON, STATUS, as_outputs, read_designs, within_bounds
from jaxmoea.core.names import unused
from jaxmoea.core.task import Task
from jaxmoea.run.evaluations import OUTSIDE

_NOISE, _TEXT_ROUNDING, _ROUNDING, _COARSE_DIAL = 1e-6, 1e-3, 0.01, 0.1
"""Shares of a variable's range by which a told design may differ from the asked one."""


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


def _sheet(task: Task, value: Any, verb: str) -> tuple[Sheet, list[str]]:
    if (frame := as_frame(value)) is None:
        raise TypeError(f"{verb} needs f too, unless x is a pandas frame with the objectives' columns.")
    known = [name for part in task.names.columns(task.sizes) for name in part]
    return Sheet("the sheet", frame, known), [unused(name, known) for name in (ID, STATUS, REASON)]


def with_values(task: Task, x: Any, f: Any, g: Any, h: Any, verb: str) -> tuple[Any, Sequence[Any], Any, list[str]]:
    """Return designs, their labels, their values `[f, g, h]` and reasons. Without `f`, all are in the frame `x`."""
    designs, labels = read_designs("x" if f is not None else "the sheet", task, x)
    sheet, names = _sheet(task, x, verb) if f is None else (None, [])
    values = np.hstack(as_outputs(task, len(designs), x if f is None else f, g, h, "the sheet." * (f is None)))
    if sheet is None:
        return designs, labels, values, [""] * len(designs)
    failed = np.isnan(values[:, : task.space.n_obj]).any(axis=1)
    reasons = [text * bool(flag) for text, flag in zip(sheet.texts(names[2]), failed, strict=True)]
    return designs, labels, values, reasons


def read_told(session: Session, upcoming: dict[int, np.ndarray], x: Any, f: Any, g: Any, h: Any, ids: Any) -> Told:
    """Return the arguments of `tell`. Of a sheet, the rows whose objectives are all blank are left out."""
    task, abandoned = session.task, []
    if f is None:
        sheet, (id_name, status, _) = _sheet(task, x, "tell")
        blank = sheet.all_blank(task.names.of_objectives(task.space.n_obj)) & ~sheet.says(status, FAILED)
        if ids is None and sheet.has(id_name):
            dropped = blank & sheet.says(status, ABANDONED)
            ids = sheet.column(id_name, skip=blank & ~dropped, cure="Give a result of your own to optimizer.add")
            abandoned = [_known_id(session, upcoming, number) for number in ids[dropped].tolist()]
        ids = None if ids is None else checks.as_rows("ids", ids, 1, len(blank))[~blank]
        x = sheet.only(~blank)
    numbers = None if ids is None else checks.as_rows("ids", ids, 1)[:, 0].tolist()
    if x is None and numbers is not None:
        x = np.array([_held(session, upcoming, _known_id(session, upcoming, number)) for number in numbers])
    designs, labels, values, reasons = with_values(task, x, f, g, h, "tell")
    if numbers is None:
        found = _ids_by_design(session, upcoming, designs, labels)
    else:
        checks.as_rows("ids", numbers, 1, len(designs))
        found = [_known_id(session, upcoming, number) for number in numbers]
        designs = _as_run(session, upcoming, found, designs, labels, f is None)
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


def _last_digits(designs: np.ndarray) -> np.ndarray:
    """Return, for each column, the greatest power of ten of which all its numbers are multiples."""
    units = 10.0 ** np.arange(-15, 16)[:, None, None]
    whole = (abs(designs / units - np.round(designs / units)) < 1e-6).all(axis=1)
    return np.where(
        np.logical_and.accumulate(whole | (units[:, 0] < 1e-9 * abs(designs).max(axis=0))), units[:, 0], 0
    ).max(axis=0)


def _as_run(
    session: Session,
    upcoming: dict[int, np.ndarray],
    ids: list[int],
    designs: Any,
    labels: Sequence[Any],
    is_sheet: bool,
) -> np.ndarray:
    """Return the designs as they were run, or as asked if they only lost digits in a file. Refuse swapped ones."""
    space, held = session.task.space, np.array([_held(session, upcoming, i) for i in ids]).reshape(designs.shape)
    lower, upper = space.bounds
    span = np.maximum(2 * (upper / 2 - lower / 2), 1e-300)

    def shares(x: np.ndarray, row: np.ndarray) -> np.ndarray:
        return np.where(space.layout.listed & (x != row), np.inf, abs(x - row) / span)

    off = shares(held, designs)
    if not (off == 0).all():
        dial = np.minimum(0.501 * _last_digits(np.where(np.isfinite(designs), designs, 0)) / span, 0.25)
        rounded = (off <= np.maximum(_ROUNDING * np.maximum(1, abs(held) / span), dial)).all(axis=1)
        others = np.array([*session.ledger.pending.values(), *upcoming.values(), *held])
        for row in np.flatnonzero(~rounded & (np.array(ids) >= 0)).tolist():
            own = off[row].max()
            if not own <= min(_COARSE_DIAL, shares(others, designs[row]).max(axis=1).min()):
                j = off[row].argmax()
                raise ValueError(
                    f"Row {labels[row]} of x is not the design with the id {ids[row]}, whose "
                    f"{space.layout.columns[j]!r} is {held[row, j]:.6g}. Keep ids in the order of x. If it was run "
                    "otherwise than asked, abandon its id and give it to optimizer.add."
                )
    is_noise = (off <= _NOISE * np.minimum(abs(held) / span, 1)).all(axis=1)
    as_asked = is_noise | (session.in_step and not is_sheet and (off <= _TEXT_ROUNDING).all())
    return np.where(as_asked[:, None], held, designs)
