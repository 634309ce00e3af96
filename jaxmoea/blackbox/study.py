"""A record with its proposer and its files. `minimize` and `Optimizer` change a record only through this."""

import contextlib
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from jaxmoea.blackbox import storing
from jaxmoea.blackbox.files import Files
from jaxmoea.blackbox.proposer import Proposer
from jaxmoea.blackbox.terms import Call, check_call, first_record, new_terms, present_setup
from jaxmoea.record.events import Ask, Event, Lease, Note
from jaxmoea.record.record import Record
from jaxmoea.run.evaluations import Later, as_evaluations
from jaxmoea.run.result import Result, with_evaluations
from jaxmoea.run.status import Status
from jaxmoea.storage.checkpoint import Checkpoint, read_checkpoint
from jaxmoea.storage.records import Found, header_of
from jaxmoea.storage.resuming import check_budget
from jaxmoea.storage.snapshot import Stored


class OpenStudy:
    """Processes share one by taking turns. Each takes in the others' events first. One that has moved the algorithm on
    leaves its state in the snapshot, so that together they are one search.

    Args:
        call: That of this process.
        found: The record to go on from, if any.
        stored: The snapshot that goes with it.

    Attributes:
        header: The record's, when this process opened it.
        layouts: The variables that this process has declared, whose options may be objects that no file holds.
    """

    def __init__(self, call: Call, found: Found | None = None, stored: Stored | None = None) -> None:
        self.call, self.layouts, self._warned = call, [call.setup.task.space.variables], False
        self.files: Files | None = None
        self.record = record = found.record if found else first_record(call)
        path = stored.path if stored else call.setup.path or Path()
        is_present = found is None or check_call(path, call, record)
        if len(record.headers) == 1:  # That of an older file says less.
            record.headers[0] = header_of(call.setup.task, call.identity)
        self.header = record.header
        for event in new_terms(call, record, is_present):
            record.apply(event)
        check_budget(path, math.ceil(record.cost), record.facts["max_evals"])
        self._renew(stored, found and found.n_followed)

    def proposer_for(self, record: Record) -> Proposer:
        """Return a proposer that has followed nothing yet."""
        call, (setup, restrictions) = self.call, present_setup(self.call, record, self.layouts)
        return Proposer(record, setup, call.words, call.cache, restrictions, call.repair_fn)

    def checkpoint_at(self, path: Path) -> Checkpoint:
        """Return where to store the study as it is now."""
        *former, identity = (header["identity"] for header in self.record.headers)
        return Checkpoint(path, identity, self.proposer.task, self.proposer.setup.plan, former)

    def _renew(self, stored: Stored | None, n_followed: int | None) -> None:
        """Make a proposer for the present terms. Its state is the snapshot's, or else follows from the record."""
        record, self.proposer = self.record, self.proposer_for(self.record)
        self._checkpoint = self.checkpoint_at(stored.path if stored else self.call.setup.path or Path())
        self._n_terms, self._n_batches = record.n_terms, 0
        is_usable = stored and n_followed is not None and n_followed >= record.n_outdated and storing.has_state(stored)
        if not (is_usable and storing.restore(self.proposer, self._checkpoint.holding(stored), n_followed or 0)):
            if is_usable and record.in_step:
                self._write([Note({"in_step": False})])
            if not record.in_step:
                self.proposer.learn_afresh()
        self.proposer.follow()
        self.commit([*self.proposer.skipped])

    def _write(self, events: Sequence[Event]) -> None:
        if self.files is not None:
            self.files.journal.append(events)
        for event in events:
            self.record.apply(event)

    def commit(self, events: Sequence[Event]) -> None:
        """Let events happen, all or none. With files, it needs a `turn`."""
        if events:
            self._write(events)
            self._follow(are_own=True)

    def note(self, **facts: Any) -> None:
        """Commit those of some facts that are news."""
        known = self.record.facts | {"in_step": self.record.in_step}
        if news := {name: value for name, value in facts.items() if known.get(name) != value}:
            self.commit([Note(news)])

    def _follow(self, are_own: bool) -> None:
        record, proposer, n_before = self.record, self.proposer, self.proposer.n_followed
        is_outdated = record.n_terms != self._n_terms or record.n_outdated > n_before
        if not is_outdated and proposer.follow() and (are_own or self.call.insists):
            return
        stored = None if are_own or self.files is None else read_checkpoint(self.files.path)
        n_followed = stored.header.get("n_events") if stored else None
        if is_outdated:
            self._renew(stored, n_followed)
        elif stored and n_followed and n_followed > n_before and not record.in_step and storing.has_state(stored):
            storing.restore(proposer, self._checkpoint.holding(stored), n_followed)
            proposer.follow()

    def take_in(self) -> None:
        """Follow what other processes have written. It needs the lock."""
        if self.files is not None and self.files.take_in(self.record):
            self._follow(are_own=False)

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Have the study to oneself, and up to date."""
        if (files := self.files) is None:
            yield
            return
        with files.locked():
            self.take_in()
            n_events = len(self.record.events)
            yield
            has_moved = files.has_company and self.proposer.n_batches != self._n_batches
            if len(self.record.events) > n_events and (has_moved or not self.call.insists):
                self.save()

    def free_ids(self, holder: str | None, is_urgent: bool = False) -> list[int]:
        """Return the pending ids that may be handed out again to a process, or with None to a person.

        Those of an optimiser without a checkpoint have no lease. A process takes them, as when it goes on from `save`.
        """
        others = {lease.holder for lease in self.record.pending.values()} - {holder, None}
        dead, now = {own for own in others if self.files and not self.files.is_alive(str(own), is_urgent)}, time.time()

        def is_free(lease: Ask | Lease) -> bool:
            if lease.holder is not None:
                return lease.holder in dead
            return holder is not None if lease.until is None else lease.until <= now

        return [number for number, lease in self.record.pending.items() if is_free(lease)]

    def hand_out(self, most: int, holder: str | None, until: float | None) -> list[int]:
        """Commit designs from the batch in hand, and return their ids."""
        self.commit(asks := [ask._replace(holder=holder, until=until) for ask in self.proposer.upcoming(most)])
        return [ask.id for ask in asks]

    def whole_result(self, if_running: Status) -> Result:
        """Return the proposer's result, with every row that is finished now."""
        evaluations = Later(as_evaluations, self.record.copy(), self.proposer.task)
        return with_evaluations(self.proposer.result(if_running), evaluations)

    @property
    def is_due(self) -> bool:
        """Whether it is time for a snapshot."""
        return self.files is not None and self._checkpoint.is_due()

    def save(self, result: Result | None = None) -> None:
        """Write a snapshot, if it can be done. It needs a `turn`. `result` is the proposer's, if it is at hand."""
        if self.files is None:
            return
        self.files.journal.sync()  # A snapshot must never be ahead of its journal.
        try:
            storing.write(self.proposer, self._checkpoint, result or self.proposer.result())
            self._n_batches = self.proposer.n_batches
        except OSError as error:
            if not self._warned:
                warnings.warn(
                    f"{self.files.path} could not be written ({error.__cause__ or error}). The run goes on, and the "
                    "journal beside it holds every evaluation.",
                    stacklevel=2,
                )
            self._warned = True


def files_of(call: Call) -> Files | None:
    """Return a call's files, if it has a checkpoint. Refuse those of another run. Nothing is written."""
    if call.setup.path is None:
        return None
    if (files := Files(call.setup.path, first_record(call))).found is not None:
        check_call(files.path, call, files.found.record)
    return files


def open_study(call: Call, files: Files | None) -> OpenStudy:
    """Return the study in a call's files, which it begins if they hold none."""
    if files is None:
        return OpenStudy(call)
    with files.locked():
        found = files.read()
        if found and files.stored is None and (count := found.record.n_finished):
            warnings.warn(
                f"{files.path} is missing, but the run goes on from the {count} evaluations in {files.journal.path}. "
                "To start afresh, delete that too.",
                stacklevel=8,
            )
        study = OpenStudy(call, found, files.stored)
        files.catch_up(study.record)
        study.files = files
    return study
