"""One run of a black box, as this process has a part in it: the jobs that it gives, and what comes of them."""

import collections
import contextlib
import itertools
import math
import time
import warnings
from typing import Any

import numpy as np

from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.evaluator import Answer, Evaluator, Job
from jaxmoea.blackbox.proposer import Proposer
from jaxmoea.blackbox.study import OpenStudy
from jaxmoea.core.rows import DONE, FAILED
from jaxmoea.record.events import Ask, Lease, Tell
from jaxmoea.run.result import Result, so_far
from jaxmoea.run.status import Status
from jaxmoea.storage import disk


class BoxRun:
    """Lockstep is its policy of opening no batch while it waits for values. `stack` ends its part.

    Attributes:
        seconds: The time that its jobs have taken in this call.
        is_stopped: Whether a callback has ended it.
        has_company: Whether other processes were at work on it when it began.
    """

    def __init__(self, box: BlackBox, study: OpenStudy, stack: contextlib.ExitStack, facts: dict[str, Any]) -> None:
        self.box, self.study, self.record = box, study, study.record
        self.deadline, self.seconds, self.n_under_way, self.is_stopped = study.call.setup.deadline, 0.0, 0, False
        self._waiting: collections.deque[Job] = collections.deque()
        self._holder, self._n_held, self._failed = "this process", 0, list[int]()
        if (files := study.files) is not None:
            self._holder = stack.enter_context(disk.as_holder(files.path))
            stack.callback(files.leave, self._holder)
        with study.turn():
            self.has_company = files is not None and not files.is_alone(self._holder)
            study.note(**facts, **({"in_step": False} if box.asynchronous or self.has_company else {}))
            self._mark: Any = files and files.journal.place
        self._header = study.header
        others = (entry for i, entry in self.record.entries.items() if i not in self.record.start_ids)
        leases = self.record.pending
        self._had_nothing = all(own.status == FAILED or (own.id in leases and leases[own.id].holder) for own in others)

    @property
    def proposer(self) -> Proposer:
        """The study's present one."""
        return self.study.proposer

    def count(self, *statuses: str) -> int:
        """Return how many of the rows that were asked for have any of some statuses."""
        return sum(entry.status in statuses and i >= 0 for i, entry in self.record.entries.items())

    @property
    def _last_start(self) -> float:
        """In lockstep, the first batch is evaluated whatever the time. Otherwise the first design is."""
        has_begun = self.proposer.run is not None or (not self.record.in_step and self.record.n_charged)
        return self.deadline if has_begun else math.inf

    @property
    def is_out_of_time(self) -> bool:
        """Whether it may start nothing new."""
        return self.is_stopped or time.monotonic() >= self._last_start

    @property
    def goes_on(self) -> bool:
        """Whether more evaluations are to come."""
        return bool(self.record.pending) or not self.proposer.is_over

    @property
    def is_in_a_batch(self) -> bool:
        """Whether it has begun a batch that is not finished."""
        hand = self.proposer.hand
        return bool(self._n_held or (hand and hand.slots and self.proposer.has_queued and not self.proposer.is_over))

    def _taken_over(self, most: int, is_urgent: bool) -> list[int]:
        if len(self.record.pending) == self._n_held:
            return []
        free = self.study.free_ids(self._holder, is_urgent)
        if len(self.record.pending) > self._n_held + len(free):  # Others are at work, and none can wait for all.
            self.study.note(in_step=False)
        self.study.commit([Lease(number, self._holder) for number in free[:most]])
        return free[:most]

    def _next_ids(self) -> list[int]:
        if self.record.header is not self._header and self.record.header["identity"] != self._header["identity"]:
            warnings.warn("Another process has revised the study's problem, so this run ends.", stacklevel=2)
            self.is_stopped = True
            return []
        most = self.proposer.budget if self.box.vectorized and not self.box.asynchronous else 1
        ids, proposer = self._taken_over(most, False), self.proposer
        must_wait = not self.box.asynchronous and (self._n_held or ids) and not proposer.has_queued
        if len(ids) < most and not must_wait and proposer.prepare() and not self.is_out_of_time:
            ids += self.study.hand_out(most, self._holder, None)
        return ids or ([] if self.is_out_of_time else self._taken_over(most, True))

    def next_job(self, evaluator: Evaluator) -> Job | None:
        """Return a job, if it has one now."""
        if self.is_out_of_time:
            return None
        if not self._waiting:
            with self.study.turn():
                ids = self._next_ids()
            self._n_held, table = self._n_held + len(ids), self.proposer.table
            for source in dict.fromkeys(map(table.source, ids)):
                alike = [number for number in ids if table.source(number) == source]
                seeds = self.proposer.seeds(alike) if self.box.task.stochastic else []
                for own in evaluator.shares(len(alike)):
                    x = np.array([table.design(number) for number in alike[own]])
                    self._waiting.append(Job(self, alike[own], x, seeds[own], source, deadline=self._last_start))
        if not self._waiting:
            return None
        job = self._waiting.popleft()
        job.suspect = any(number in job.ids for number in self.record.facts.get("suspects", ()))
        return job

    def finish(self, job: Job, answer: Answer, reason: str) -> None:
        """Record a job's rows."""
        record, seconds, (rows, records, earlier) = self.record, job.seconds / len(job.ids), answer
        self._n_held -= len(job.ids)
        self._failed += job.ids * bool(reason)
        failed = rows.failed(self.box.task.limited).tolist()
        curves = np.stack([own.values for own in earlier], axis=1).tolist() if earlier else ()
        level = self.box.task.level_record(job.source)
        with self.study.turn():
            entries, spare_ids = [], itertools.count(record.next_added, -1)
            for i, row, has_failed, recorded, curve in itertools.zip_longest(
                job.ids, rows.each(), failed, records, curves
            ):
                # Meanwhile a person may have given the design up, told its values, or revised the study.
                number, row = i if i in record.pending else next(spare_ids), row._replace(x=record.asked[i])
                recorded = (recorded or {}) | level if level else recorded
                entry = Tell(number, row, FAILED if has_failed else DONE, reason, recorded, seconds, None, curve)
                entries.append(record.carried_over(entry, self._header))
            self.study.commit(entries)

    def suspect(self, ids: list[int]) -> None:
        """Remember, for the next call, which designs may have killed the pool."""
        with self.study.turn():
            self.study.note(suspects=ids)

    def save(self) -> None:
        """Write a snapshot, if it has files."""
        with self.study.turn():
            self.study.save()

    def result(self, if_running: Status) -> Result:
        """Return the whole result, and store it. It may still wait for the designs of other processes."""
        waits = if_running == Status.STOPPED and time.monotonic() < self.deadline
        with self.study.turn():
            self.proposer.settle()
            self.study.save(result := self.study.whole_result(Status.INTERRUPTED if waits else if_running))
        return so_far(result) if waits else result

    def take_back(self, is_sure: bool) -> None:
        """Take this call's failures out of the files, since its function may be broken.

        Alone, it leaves no trace, and no file that holds no value: a mended call may differ. Among others it gives
        their designs back, if it `is_sure`.
        """
        if (files := self.study.files) is None:
            return
        with self.study.turn():
            if not files.is_alone(self._holder):
                ids = [number for number in self._failed if is_sure and self.record.entries[number].status == FAILED]
                asks = (self.record.with_levels.get(i) or Ask(i, self.record.asked[i]) for i in ids)
                return self.study.commit(
                    [ask._replace(x=self.record.asked[ask.id], holder=None, until=0.0) for ask in asks]
                )
            if self._had_nothing:
                files.delete()
            else:
                files.journal.cut_back(self._mark)
            self.study.files = None
