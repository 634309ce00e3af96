"""A record as text that only grows.

Each line is a CRC-32 in hex, a space, and JSON. The first is a header. Each later one is a list of events, which are
there together or not at all.
"""

import json
import os
import time
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from jaxmoea.record.events import Event, as_json, from_json
from jaxmoea.record.record import Record
from jaxmoea.storage import disk, snapshot

FORMAT = "jaxmoea journal"
VERSION = 4
_SYNC_SECONDS, _CHECKSUM = 0.2, 8
_SAFE = "The evaluations that it has are safe. Make room, and repeat the call to go on from them."


def journal_path(checkpoint: Path) -> Path:
    """Return the path of the journal beside a checkpoint."""
    return checkpoint.with_name(checkpoint.name + ".journal")


def _line(value: Any) -> bytes:
    text = json.dumps(value).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _lines(events: Iterable[Event]) -> list[bytes]:
    return [_line([as_json(event)]) for event in events]


def as_text(record: Record) -> bytes:
    """Return the journal of a whole record."""
    return b"".join([_line({"format": FORMAT, "version": VERSION, **record.headers[0]}), *_lines(record.events)])


def first_difference(record: Record, other: Record) -> int:
    """Return how many events two records have in common, from their first on."""
    pairs = zip(record.events, other.events, strict=False)
    found = (n for n, pair in enumerate(pairs) if len({json.dumps(as_json(event)) for event in pair}) > 1)
    return next(found, min(len(record.events), len(other.events)))


def parsed(path: Path, data: bytes, n_before: int = 0) -> list[Any]:
    """Return the JSON of each whole line of a journal, or of its part after so many lines."""
    signature = _line({"format": FORMAT})[_CHECKSUM:-2]
    rest = data[_CHECKSUM:]
    if data and not n_before and not (rest.startswith(signature) or (rest and signature.startswith(rest))):
        raise ValueError(f"{path} is not a jaxmoea journal. It was left as it is; use another path.")
    *lines, torn = data.split(b"\n")
    if torn[:_CHECKSUM] == b"%08x" % zlib.crc32(torn[9:-1]) and len(torn) > 10:
        raise snapshot.damaged(path, "its last line is whole, but its line end is not")
    values = []
    for number, line in enumerate(lines, n_before + 1):
        if line[:9] != b"%08x " % zlib.crc32(line[9:]):
            raise snapshot.damaged(path, f"line {number} fails its checksum")
        try:
            values.append(json.loads(line[9:]))
            is_newer = number == 1 and values[0]["version"] > VERSION
        except (KeyError, TypeError, ValueError):
            raise snapshot.damaged(path, f"line {number} is no record") from None
        if is_newer:
            raise ValueError(f"{path} is from a newer jaxmoea. It was left as it is; upgrade jaxmoea to open it.")
    return values


def take_in(path: Path, record: Record, lines: Sequence[Any]) -> None:
    """Apply the events of some `parsed` lines."""
    try:
        for value in (value for line in lines for value in line):
            record.apply(from_json(value, record.widths))
    except (LookupError, TypeError, ValueError, AttributeError):
        raise snapshot.damaged(path, f"its event number {len(record.events)} makes no sense") from None


def first_line(path: Path) -> Any:
    """Return the header of a journal, or None if it has not been begun."""
    if not path.exists():
        return None
    with open(path, "rb") as file:
        return next(iter(parsed(path, file.readline())), None)


class Journal:
    """One process's place in a journal. To write, it holds the lock of the checkpoint, and has read all `news`.

    Each use opens the file anew, since that is when a network's file system shows what others have written.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._synced = path, 0.0
        self.place = (0, 0, b"")  # The bytes and the lines that it has seen, and the last of those lines.

    def _passed(self, data: bytes) -> None:
        if whole := data[: data.rfind(b"\n") + 1]:
            last = whole[whole.rfind(b"\n", 0, -1) + 1 :]
            self.place = self.place[0] + len(whole), self.place[1] + whole.count(b"\n"), last

    def news(self) -> list[Any]:
        """Return the `parsed` lines that it has not seen."""
        (end, n_lines, last), data = self.place, b""
        if self.path.exists():
            with open(self.path, "rb") as file:
                file.seek(end - len(last))
                data = file.read()
        if not data.startswith(last):
            raise ValueError(
                f"{self.path} has been deleted, cut or replaced since this process read it. It was left as it is. Put "
                "it back, or open the study again."
            )
        values = parsed(self.path, data[len(last) :], n_lines)
        self._passed(data[len(last) :])
        return values

    def begin(self, record: Record) -> None:
        """Write a whole record, in place of anything that is there."""
        with disk.replacing(self.path) as file:
            file.write(text := as_text(record))
        self.place = (0, 0, b"")
        self._passed(text)

    def append(self, events: Sequence[Event]) -> None:
        """Hand events to the system at once, so that they outlive this process."""
        line = _line([*map(as_json, events)])
        lacking = f"{_SAFE} It may lack only this: {line[9:2000].decode()}"
        with disk.explained(self.path, lacking), open(self.path, "r+b") as file:
            if file.seek(0, os.SEEK_END) > self.place[0]:  # A writer was killed in the middle of a line.
                file.truncate(file.seek(self.place[0]))
            file.write(line)
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self.sync()
        self._passed(line)

    def cut_back(self, place: tuple[int, int, bytes]) -> None:
        """Drop all lines since an earlier `place`. No other process may have read them."""
        os.truncate(self.path, place[0])
        self.place = place

    def sync(self) -> None:
        """Wait until all lines are on the disk, so that they outlive a power cut too."""
        with disk.explained(self.path, _SAFE), open(self.path, "r+b") as file:
            disk.sync(file)
        self._synced = time.monotonic()
