"""Reading a record from a snapshot and the journal beside it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.core.names import Names
from jaxmoea.core.recorded import as_columns
from jaxmoea.core.rows import Widths, blank_rows
from jaxmoea.core.task import Task
from jaxmoea.record.events import FINISHED
from jaxmoea.record.record import Record
from jaxmoea.record.sheets import shown_values
from jaxmoea.record.table import Table
from jaxmoea.run.evaluations import table_of
from jaxmoea.run.initial import Evaluated
from jaxmoea.storage import journal, snapshot
from jaxmoea.storage.identity import difference, stored_task
from jaxmoea.storage.journal import Journal, journal_path
from jaxmoea.storage.migrations import migrated
from jaxmoea.storage.old_records import old_events
from jaxmoea.storage.results import names_in

_HEADER = ("identity", "columns", "variables", "objectives", "outputs")


class Found(NamedTuple):
    """A record, and how many of its events its files hold in the present format.

    Attributes:
        n_journaled: Those in the journal; None if that has to be written anew.
        n_followed: Those that the snapshot's state has followed; None if it has no place in this record.
    """

    record: Record
    n_journaled: int | None
    n_followed: int | None


def header_of(task: Task, identity: dict[str, Any]) -> dict[str, Any]:
    """Return a record's header for a problem."""
    return {"identity": identity, "columns": dict(task.widths), **task.names.stored()}


def _header_in(path: Path, header: dict[str, Any], widths: Widths) -> dict[str, Any]:
    try:
        own = {name: header[name] for name in _HEADER}
        return own | {"columns": {**widths, **own["columns"]}}  # Rows may have gained fields since it was written.
    except (KeyError, TypeError):
        raise snapshot.damaged(path, "its header is not that of a record") from None


def _record_in(path: Path, lines: Sequence[Any], widths: Widths) -> Record:
    journal.take_in(path, record := Record(_header_in(path, lines[0], widths)), lines[1:])
    return record


def _old_record(path: Path, stored: Any, lines: Sequence[Any], new: Record | None) -> Found:
    try:
        header = _header_in(path, stored.header if stored else migrated(lines[0]), new.widths if new else {})
        events, n_followed = old_events(path, header, stored, lines[1:], new.events if new else ())
        record = Record(header, events)
    except (LookupError, TypeError, AttributeError) as error:
        raise snapshot.damaged(path, f"its rows make no sense ({error!r})") from None
    return Found(record, None, n_followed if stored else None)


def read_record(stored: snapshot.Stored | None, beside: Journal, new: Record | None = None) -> Found | None:
    """Return the record of a snapshot and a journal, if either has been begun. Refuse one that is not whole.

    `new` is the record that the present call would begin.
    """
    lines, widths = beside.news(), new.widths if new else {}
    if stored is not None and "columns" not in stored.header:
        raise ValueError(
            f"{stored.path} has no evaluations: only black boxes and jm.Optimizer record them. Use jm.load."
        )
    if stored is None and not lines:
        return None
    path, is_old = stored.path if stored else beside.path, bool(lines) and lines[0]["version"] < journal.VERSION
    record = _record_in(beside.path, lines, widths) if lines and not is_old else None
    if stored is not None and lines:
        identities = [own["identity"] for own in record.headers] if record else [migrated(lines[0]).get("identity")]
        if all(causes := [_difference(own, stored.header.get("identity")) for own in identities]):
            raise ValueError(f"{beside.path} belongs to another run: {causes[0]}. Move it away.")
    if stored is None or stored.header["version"] < snapshot.VERSION:
        return Found(record, len(record.events), None) if record else _old_record(path, stored, lines, new)
    n_journaled = record and len(record.events)
    if "journal" in stored.arrays:
        whole = _record_in(path, journal.parsed(path, stored.arrays["journal"].tobytes()), widths)
        if record and journal.first_difference(record, whole) < min(len(record.events), len(whole.events)):
            raise ValueError(f"{beside.path} has other events than {path}. It was left as it is. Move one away.")
        record = record if record and len(record.events) >= len(whole.events) else whole
    if record is None or len(record.events) < stored.header["n_events"]:
        raise stored.damaged("some of its evaluations are not in it or in the journal beside it")
    return Found(record, n_journaled, stored.header["n_events"])  # type: ignore[arg-type]


def _difference(first: Any, second: Any) -> str | None:
    """Either may be the older, which lacks some fields."""
    return difference(second, first) and difference(first, second)


def present_task(path: Path, record: Record) -> Task:
    """Return the task of a stored record's latest problem. It has no thresholds."""
    names = names_in(path, record.header, record.widths["x"], record.widths["f"])
    try:
        return stored_task(record.header, names)
    except (KeyError, TypeError, AttributeError) as error:
        raise snapshot.damaged(path, f"its header is not that of an optimiser ({error!r})") from None


def as_evaluated(table: Table, names: Names) -> Evaluated:
    """Return the rows that were added or told, as `initial=` takes them."""
    ids = [i for i in table.record.with_status(*FINISHED) if i not in table.record.start_ids]
    rows, records = table.judged_rows(ids), [shown_values(table.record.entries[i]) for i in ids]
    outputs = dict(zip(names.outputs, rows.outputs.T, strict=True)) | as_columns(records)
    cheap = table.are_cheap(ids)
    return Evaluated(
        rows.x, rows.f, rows.g, rows.h, outputs or None, _names=names, _are_cheap=cheap if cheap.any() else None
    )


def load_evaluations(path: snapshot.PathLike) -> Evaluated:
    """Return every evaluation of a black box's checkpoint or a saved `Optimizer`, in the order they were asked for.

    Failed ones have NaN values. The result can be passed as `initial=`. Given the `.journal` file itself, it reads
    that alone, which rescues a run whose snapshot is lost or damaged. Added rows come first. For start points and
    reasons too, use `load(path).evaluations`.
    """
    target = snapshot.as_path("path", path)
    beside = target if target.suffix == ".journal" else journal_path(target)
    stored = None if beside.exists() and (beside == target or not target.exists()) else snapshot.read(target)
    if (found := read_record(stored, Journal(beside))) is None:
        return Evaluated(*blank_rows({}, 0)[:2], np.zeros((0, 0)), np.zeros((0, 0)))
    task = present_task(target, found.record)
    return as_evaluated(table_of(found.record, task), task.names)
