"""One seed of a black box's run: the jobs that it gives, and its files."""

import collections
import contextlib
import itertools
import math
import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxmoea.blackbox import storing
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.evaluator import Evaluator, Job
from jaxmoea.blackbox.session import Session
from jaxmoea.core.rows import Rows
from jaxmoea.run.result import Result
from jaxmoea.storage import disk
from jaxmoea.storage.checkpoint import Checkpoint
from jaxmoea.storage.journal import Journal, journal_path, read_journal
from jaxmoea.storage.ledgers import merge, stored_ledger


class Seed:
    """A session with its checkpoint, if it has one. `stack` closes its files.

    Attributes:
        suspects: The ids that were under way when a user's pool died.
        n_finished: How many evaluations it has, and `n_failed` how many of them failed, in earlier calls too.
        is_new: Whether none had succeeded when this call began.
        seconds: The time that its jobs have taken in this call.
        is_stopped: Whether a callback has ended it.
    """

    def __init__(self, box: BlackBox, session: Session, stack: contextlib.ExitStack) -> None:
        self.box, self.session = box, session
        self.deadline, self.seconds, self.n_under_way = session.setup.deadline, 0.0, 0
        self.suspects: set[int] = set()
        self._checkpoint: Checkpoint | None = None
        self._journal: Journal | None = None
        self._waiting: collections.deque[Job] = collections.deque()
        self._warned = self.is_stopped = False
        if (path := session.setup.path) is not None:
            stack.enter_context(disk.locked(path))
            stack.callback(self._open(path).close)
        if box.asynchronous:
            self.session.fall_out_of_step()
        asked = [row for i, row in self.session.ledger.rows.items() if i >= 0]
        self.n_finished, self.n_failed = len(asked), sum(bool(np.isnan(row.values).all()) for row in asked)
        self.is_new, self._started = self.n_finished == self.n_failed, False

    def _open(self, path: Path) -> Journal:
        box, session = self.box, self.session
        identity = storing.identify_external(session, box.name)
        self._checkpoint = checkpoint = Checkpoint(path, identity, box.task, session.setup.plan)
        if checkpoint.stored is None:
            records = read_journal(journal_path(path))
            ledger = session.ledger
        else:
            ledger, records = stored_ledger(checkpoint.stored)
        self._journal = journal = Journal(journal_path(path), records, identity, box.task)
        try:
            if checkpoint.stored is None and records.rows:
                warnings.warn(
                    f"{path} is missing, but the run goes on from the {len(records.rows)} evaluations in "
                    f"{journal_path(path)}. To start afresh, delete that too.",
                    stacklevel=8,
                )
                ledger.rows.update({i: row for i, row in records.rows.items() if i in ledger.rows})  # Corrections.
                merge(ledger, records)
            in_step = records.notes.get("in_step", True)
            storing.restore(session, checkpoint, ledger, in_step and not box.asynchronous)
            self.suspects = set(records.notes.get("suspects", ())) - ledger.rows.keys()
            for i, row in ledger.rows.items():  # Those from `Optimizer.save`.
                is_there = i in records.rows and np.array_equal(records.rows[i].numbers, row.numbers, equal_nan=True)
                if not (is_there or -ledger.n_start <= i < 0):
                    journal.append(i, row, ledger.reasons.get(i, ""), ledger.records.get(i))
            if in_step and not session.in_step:
                journal.note(in_step=False)
            journal.mark()
        except BaseException:
            journal.close()
            raise
        return journal

    @property
    def _last_start(self) -> float:
        """In step, the first batch is evaluated whatever the time. Otherwise the first design is."""
        session = self.session
        return self.deadline if session.run is not None or (not session.in_step and session.n_handed) else math.inf

    @property
    def is_out_of_time(self) -> bool:
        """Whether it may start nothing new."""
        return self.is_stopped or time.monotonic() >= self._last_start

    @property
    def goes_on(self) -> bool:
        """Whether more evaluations are to come."""
        return bool(self.session.ledger.pending) or not self.session.is_over

    def next_job(self, evaluator: Evaluator) -> Job | None:
        """Return a job, if it has one now."""
        session = self.session
        if self.is_out_of_time:
            return None
        if not self._waiting:
            ids, self._started = [] if self._started else list(session.ledger.pending), True
            if self.box.asynchronous:
                ids = ids or session.hand_out(1)
            elif (ids or not session.ledger.pending) and session.prepare() and not self.is_out_of_time:
                ids += session.hand_out(session.budget if session.in_step else len(session.queue))
            seeds = session.seeds(ids) if ids and session.task.stochastic else []
            singly = [slice(i, i + 1) for i in range(len(ids))]
            for own in singly if self.box.asynchronous else evaluator.shares(len(ids)):
                x = np.array([session.ledger.pending[i] for i in ids[own]])
                self._waiting.append(Job(self, ids[own], x, seeds[own], deadline=self._last_start))
        if not self._waiting:
            return None
        job = self._waiting.popleft()
        job.suspect = not self.suspects.isdisjoint(job.ids)
        return job

    def finish(self, job: Job, rows: Rows, records: Sequence[Any], reason: str) -> None:
        """Record a job's rows."""
        for evaluation_id, row, record in itertools.zip_longest(job.ids, rows.each(), records):
            if self._journal is not None:
                self._journal.append(evaluation_id, row, reason, record)
            self.session.finish(evaluation_id, row, reason, record)
        self.n_finished += len(job.ids)

    def suspect(self, ids: list[int]) -> None:
        """Remember, for the next call, which designs may have killed the pool."""
        if self._journal is not None:
            self._journal.note(suspects=ids)

    @property
    def is_due(self) -> bool:
        """Whether it is time for a snapshot."""
        return self._checkpoint is not None and self._checkpoint.is_due()

    def save(self, result: Result | None = None) -> None:
        """Write a snapshot, if it can be done. `result` is the session's, if it is at hand."""
        if self._checkpoint is not None and self._journal is not None:
            self._journal.sync()  # A snapshot must never be ahead of its journal.
            try:
                storing.write(self.session, self._checkpoint, False, result or self.session.result())
            except OSError as error:
                if not self._warned:
                    warnings.warn(
                        f"{self._checkpoint.path} could not be written ({error.__cause__ or error}). The run goes on, "
                        "and the journal beside it holds every evaluation.",
                        stacklevel=2,
                    )
                self._warned = True

    def take_back(self) -> None:
        """Remove this call's failures from the files. Remove files that hold no value: a mended call may differ."""
        if self._checkpoint is not None and self._journal is not None:
            self._journal.take_back()
            self._journal.close()  # Windows deletes no open file.
            ledger = self.session.ledger
            if self.is_new and -1 - ledger.n_start not in ledger.rows:
                for path in (self._checkpoint.path, journal_path(self._checkpoint.path)):
                    with contextlib.suppress(OSError):
                        path.unlink()
            self._journal = None
