"""A study's snapshot and journal, as one of any number of processes sees them."""

import contextlib
import time
from pathlib import Path

from jaxmoea.record.record import Record
from jaxmoea.storage import disk, journal
from jaxmoea.storage.checkpoint import read_checkpoint
from jaxmoea.storage.journal import Journal, journal_path
from jaxmoea.storage.records import Found, read_record

_LIFE_SECONDS = 1.0
"""A holder that was alive so recently is taken to be."""


class Files:
    """All methods but `read` and `leave` need the lock.

    Args:
        path: Of the snapshot.
        new: The record to begin, if they have none.

    Attributes:
        stored: The snapshot that went with `found`.
        has_company: Whether another process has written while this one had the study open.
    """

    def __init__(self, path: Path, new: Record | None = None) -> None:
        self.path, self._new, self.has_company = path, new, False
        self._seen_alive: dict[str, float] = {}
        self.found: Found | None = None
        self.read()

    def locked(self) -> contextlib.AbstractContextManager[None]:
        """Keep all other processes out."""
        return disk.locked(self.path, keeps_marker=True)

    def read(self) -> Found | None:
        """Return what the files hold now."""
        found, self.stored = self.found, read_checkpoint(self.path)
        if found is None or found.n_journaled != len(found.record.events):
            self.journal = Journal(journal_path(self.path))
            self.found = read_record(self.stored, self.journal, self._new)
        else:
            journal.take_in(self.journal.path, found.record, self.journal.news())
            self.found = Found(
                found.record, len(found.record.events), self.stored and self.stored.header.get("n_events")
            )
        return self.found

    def take_in(self, record: Record) -> bool:
        """Apply what others have written, and return whether there was any."""
        journal.take_in(self.journal.path, record, news := self.journal.news())
        self.has_company |= bool(news)
        return bool(news)

    def catch_up(self, record: Record) -> None:
        """Make the journal hold a record that begins with the one that was `read`."""
        if self.found is None or self.found.n_journaled is None:
            self.journal.begin(record)
        elif rest := record.events[self.found.n_journaled :]:
            self.journal.append(rest)
            self.journal.sync()
        self.found = Found(record, len(record.events), self.found and self.found.n_followed)

    def is_alive(self, holder: str, is_urgent: bool) -> bool:
        """Return whether a process that holds designs is still at work."""
        if is_urgent or time.monotonic() - self._seen_alive.get(holder, -_LIFE_SECONDS) >= _LIFE_SECONDS:
            if not disk.is_alive(self.path, holder):
                return False
            self._seen_alive[holder] = time.monotonic()
        return True

    def is_alone(self, holder: str) -> bool:
        """Return whether no other process has a part in the study."""
        return not (disk.live_holders(self.path) - {holder} or self.has_company)

    def leave(self, holder: str) -> None:
        """Force the journal to the disk. A process that was alone clears the lock's marker away."""
        with disk.locked(self.path, keeps_marker=not self.is_alone(holder)):
            if self.journal.path.exists():
                self.journal.sync()

    def delete(self) -> None:
        """Remove both files, as far as that can be done."""
        for path in (self.path, self.journal.path):
            disk.remove(path)
