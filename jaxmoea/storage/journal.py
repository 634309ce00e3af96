"""The append-only record of a black box's evaluations.

Each line is a CRC-32 in hex, a space, and JSON. The first line is a header; each later one is an evaluation,
or notes on the run.
"""

import json
import os
import time
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from jaxmoea.core.rows import Rows, read_rows
from jaxmoea.core.task import Task
from jaxmoea.storage import disk, snapshot
from jaxmoea.storage.identity import difference
from jaxmoea.storage.migrations import migrated, migrated_line

FORMAT = "jaxmoea journal"
VERSION = 4
_SYNC_SECONDS = 0.2
_SAFE = "The evaluations that it has are safe. Make room, and repeat the call to go on from them."


def journal_path(checkpoint: Path) -> Path:
    """Return the path of the journal beside a checkpoint."""
    return checkpoint.with_name(checkpoint.name + ".journal")


def _line(value: Any) -> bytes:
    text = json.dumps(value).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _entry(evaluation_id: int, row: Rows, reason: str, recorded: Any) -> dict[str, Any]:
    fields = {name: field.tolist() for name, field in row._asdict().items()} | {"reason": reason, "recorded": recorded}
    return {"id": evaluation_id} | {name: value for name, value in fields.items() if value}


class Records(NamedTuple):
    """What a journal holds. A later row replaces an earlier one with its id."""

    header: dict[str, Any] | None
    rows: dict[int, Rows]
    reasons: dict[int, str]
    recorded: dict[int, dict[str, Any]]
    notes: dict[str, Any]  # The latest value of each.
    length: int  # In bytes, without a torn last line.


def _parse(path: Path, data: bytes) -> Records:
    signature = _line({"format": FORMAT})[8:-2]
    if data and not (signature.startswith(data[8:]) and len(data) > 8) and not data[8:].startswith(signature):
        raise ValueError(f"{path} is not a jaxmoea journal. It was left as it is; use another path.")
    *lines, torn = data.split(b"\n")
    if torn[:8] == b"%08x" % zlib.crc32(torn[9:-1]) and len(torn) > 10:
        raise snapshot.damaged(path, "its last line is whole, but its line end is not")
    header, rows, reasons, recorded, notes = None, {}, {}, {}, {}
    for number, line in enumerate(lines, 1):
        if line[:9] != b"%08x " % zlib.crc32(line[9:]):
            raise snapshot.damaged(path, f"line {number} fails its checksum")
        try:
            value = json.loads(line[9:])
            if header is None:
                header, newer = migrated(value), value["version"] > VERSION
            elif "notes" in value:
                notes.update(value["notes"])
            else:
                rows[int(value["id"])] = read_rows(header["columns"], migrated_line(header, value))
                reasons[int(value["id"])] = str(value.get("reason", ""))
                recorded[int(value["id"])] = dict(value.get("recorded", {}))
        except (KeyError, TypeError, ValueError):
            raise snapshot.damaged(path, f"line {number} is no record") from None
        if newer:
            raise ValueError(f"{path} is from a newer jaxmoea. It was left as it is; upgrade jaxmoea to open it.")
    return Records(header, rows, reasons, recorded, notes, len(data) - len(torn))


def read_journal(path: Path, must_exist: bool = False) -> Records:
    """Return what a journal holds. Nothing is changed."""
    return _parse(path, path.read_bytes() if must_exist or path.exists() else b"")


class Journal:
    """An open journal, to go on from `records`. The caller holds the lock of its checkpoint."""

    def __init__(self, path: Path, records: Records, identity: dict[str, Any], task: Task) -> None:
        if records.header is not None and (cause := difference(records.header.get("identity"), identity)):
            raise ValueError(f"{path} belongs to another run: {cause}. It was left as it is; use another path.")
        if records.header is None or records.header["version"] < VERSION or records.header["columns"] != task.widths:
            header = {"format": FORMAT, "version": VERSION, "columns": task.widths, **task.names.stored()}
            rows = ((i, row.widened(task.widths)) for i, row in records.rows.items())
            entries = [_entry(i, row, records.reasons[i], records.recorded[i]) for i, row in rows]
            notes = [{"notes": records.notes}] if records.notes else []
            with disk.replacing(path) as file:
                file.writelines(map(_line, [header | {"identity": identity}, *entries, *notes]))
        else:
            os.truncate(path, records.length)
        self._path, self._file, self._synced = path, open(path, "ab"), 0.0  # noqa: SIM115
        self.mark()

    def append(self, evaluation_id: int, row: Rows, reason: str = "", recorded: Any = None) -> None:
        """Hand one evaluation to the system at once, so that it outlives this process."""
        self._write(_entry(evaluation_id, row, reason, recorded))

    def note(self, **notes: Any) -> None:
        """Record something about the run."""
        self._write({"notes": notes})

    def _write(self, value: Any) -> None:
        with disk.explained(self._path, f"{_SAFE} It may lack only this: {json.dumps(value)[:2000]}"):
            self._file.write(_line(value))
            self._file.flush()
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self.sync()

    def sync(self) -> None:
        """Wait until all records are on the disk, so that they outlive a power cut too."""
        with disk.explained(self._path, _SAFE):
            disk.sync(self._file)
        self._synced = time.monotonic()

    def mark(self) -> None:
        """Remember the present end."""
        self._mark = self._file.tell()

    def take_back(self) -> None:
        """Drop all records since `mark`."""
        self._file.truncate(self._mark)

    def close(self) -> None:
        """Force all records to the disk, and let the file go."""
        if not self._file.closed:
            with disk.explained(self._path, _SAFE), self._file:
                self.sync()
