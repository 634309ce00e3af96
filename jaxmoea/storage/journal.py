"""The append-only record of a black box's evaluations.

Each line is a CRC-32 in hex, a space, and JSON. The first line is a header; each later one is an evaluation.
"""

import contextlib
import json
import os
import sys
import time
import zlib
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxmoea.core.names import Names
from jaxmoea.core.task import Task
from jaxmoea.run.initial import Evaluated
from jaxmoea.storage import snapshot
from jaxmoea.storage.identity import difference
from jaxmoea.storage.migrations import migrated
from jaxmoea.storage.results import names_in

FORMAT = "jaxmoea journal"
VERSION = 2
_SYNC_SECONDS = 0.2


def journal_path(checkpoint: Path) -> Path:
    """Return the path of the journal beside a checkpoint."""
    return checkpoint.with_name(checkpoint.name + ".journal")


def _line(value: Any) -> bytes:
    text = json.dumps(value).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _parse(path: Path, data: bytes) -> tuple[dict[str, Any] | None, dict[int, np.ndarray], int]:
    """Return the header, the rows `[x, f, g, h]` by id, and the length of the data without a torn last line."""
    signature = _line({"format": FORMAT})[8:-2]
    if data and not (signature.startswith(data[8:]) and len(data) > 8) and not data[8:].startswith(signature):
        raise ValueError(f"{path} is not a jaxmoea journal. It was left as it is; use another path.")
    *lines, torn = data.split(b"\n")
    if torn[:8] == b"%08x" % zlib.crc32(torn[9:-1]) and len(torn) > 10:
        raise snapshot.damaged(path, "its last line is whole, but its line end is not")
    header, rows = None, {}
    for number, line in enumerate(lines, 1):
        if line[:9] != b"%08x " % zlib.crc32(line[9:]):
            raise snapshot.damaged(path, f"line {number} fails its checksum")
        try:
            value = json.loads(line[9:])
            if header is None:
                header, newer = migrated(value), value["version"] > VERSION
                width = 0 if newer else sum(value["columns"])
            else:
                rows[int(value["id"])] = np.array(value["row"], np.float64).reshape(width)
        except (KeyError, TypeError, ValueError):
            raise snapshot.damaged(path, f"line {number} is no record") from None
        if newer:
            raise ValueError(f"{path} is from a newer jaxmoea. It was left as it is; upgrade jaxmoea to open it.")
    return header, rows, len(data) - len(torn)


def read_journal(path: Path) -> tuple[dict[str, Any] | None, dict[int, np.ndarray]]:
    """Return a journal's header and its rows by id. Nothing is changed."""
    return _parse(path, path.read_bytes())[:2] if path.exists() else (None, {})


class Journal:
    """An open journal, locked against other processes where the system allows it.

    Attributes:
        rows: The evaluations that it held when it was opened.
    """

    def __init__(self, path: Path, identity: dict[str, Any], task: Task) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file, self._synced = open(path, "a+b"), 0.0  # noqa: SIM115
        try:
            _lock(self._file, path)
            self._file.seek(0)
            header, self.rows, length = _parse(path, self._file.read())
            if header is not None and (cause := difference(header.get("identity"), identity)):
                raise ValueError(f"{path} belongs to another run: {cause}. It was left as it is; use another path.")
        except BaseException:
            self._file.close()
            raise
        self._file.truncate(length)
        if header is None:
            contents = {"columns": task.sizes, **task.names.stored(), "identity": identity}
            self._write({"format": FORMAT, "version": VERSION, **contents})

    def append(self, evaluation_id: int, row: np.ndarray) -> None:
        """Hand one evaluation to the system at once, so that it outlives this process."""
        self._write({"id": evaluation_id, "row": row.tolist()})

    def _write(self, value: Any) -> None:
        self._file.write(_line(value))
        self._file.flush()
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self.sync()

    def sync(self) -> None:
        """Wait until all records are on the disk, so that they outlive a power cut too."""
        os.fsync(self._file.fileno())
        self._synced = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._file:
            self.sync()


def _lock(file: Any, path: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        # A record lock, since forked workers would inherit an flock and hold it after this process is killed.
        with contextlib.suppress(OSError):  # Some network file systems have no locks.
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise RuntimeError(f"Another process is writing {path}. Wait for it, or use another path.") from None


def as_evaluated(rows: dict[int, np.ndarray], columns: list[int], names: Names) -> Evaluated:
    """Return rows `[x, f, g, h]` as an `Evaluated`, in the order of their ids."""
    table = np.array([rows[i] for i in sorted(rows)]).reshape(len(rows), sum(columns))
    return Evaluated(*np.split(table, np.cumsum(columns[:-1]), axis=1), _names=names)


def stored_rows(stored: snapshot.Stored) -> dict[int, np.ndarray]:
    """Return the evaluations of a stored optimiser: those in the file itself, and those in a journal beside it."""
    ids, table = (
        stored.arrays.get("evaluations/id", np.zeros(0)),
        stored.arrays.get("evaluations/row", np.zeros((0, 0))),
    )
    if ids.ndim != 1 or table.shape[:-1] != ids.shape or (len(ids) and table.shape[1] != sum(stored.header["columns"])):
        raise stored.damaged("the shapes of its evaluations do not agree")
    header, rows = read_journal(journal_path(stored.path))
    if header is not None and (cause := difference(header.get("identity"), stored.header["identity"])):
        raise ValueError(f"{journal_path(stored.path)} belongs to another run: {cause}. Move it away.")
    return dict(zip(ids.tolist(), table, strict=True)) | rows


def load_evaluations(path: snapshot.PathLike) -> Evaluated:
    """Return every evaluation of a black box's checkpoint or a saved `Optimizer`, in the order they were asked for.

    Failed ones have NaN values. The result can be passed as `initial=`. Given the `.journal` file itself, it reads
    that alone, which rescues a run whose snapshot is lost or damaged.
    """
    target = snapshot.as_path("path", path)
    if target.suffix == ".journal" or (not target.exists() and journal_path(target).exists()):
        target = target if target.suffix == ".journal" else journal_path(target)
        header, rows, _ = _parse(target, target.read_bytes())
        if header is None:
            return as_evaluated(rows, [0] * 4, Names())
    else:
        stored = snapshot.read(target)
        if "columns" not in stored.header:
            raise ValueError(
                f"{target} has no evaluations: only black boxes and jm.Optimizer record them. Use jm.load."
            )
        header, rows = stored.header, stored_rows(stored)
    return as_evaluated(rows, header["columns"], names_in(target, header, header["columns"]))
