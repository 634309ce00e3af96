"""A run whose evaluations happen outside JAX: it hands out designs, and takes their values back in any order."""

import collections
import contextlib
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.blackbox.catalogue import as_wholes
from jaxmoea.blackbox.programs import MOST_PENDING, N_SAMPLES, Programs
from jaxmoea.blackbox.restrictions import Restrictions
from jaxmoea.blackbox.substitutes import Substitutes
from jaxmoea.core.rows import Rows, blank_rows, joined_rows
from jaxmoea.core.rule import check_start_allowed, nothing_allowed
from jaxmoea.run import repeats
from jaxmoea.run.evaluations import OUTSIDE, Later, Ledger, as_evaluations
from jaxmoea.run.plan import Setup
from jaxmoea.run.result import Result, with_evaluations
from jaxmoea.run.seeds import seeds_at
from jaxmoea.run.status import RUNNING, Status
from jaxmoea.run.steps import Batch, Run

NO_SLOT = -1
_ENOUGH_TO_BEGIN = 12


def design_keys(x: Any) -> list[bytes]:
    """Return, for each row, bytes that are equal for equal designs."""
    return as_wholes(x).tolist()


def _key(x: np.ndarray) -> bytes:
    return (x + 0.0).tobytes()


class Question(NamedTuple):
    """The batch in hand."""

    run: Run | None  # After `ask`.
    batch: Batch
    slots: dict[int, int]  # The slot of each id that has been handed out.


class Session:
    """Designs are handed out from the algorithm's batch. When that is used up, the algorithm is told what has come of
    it, with padding for the rest, and is asked again. Rows that come later, or were never asked for, are injected.

    While whole batches are handed out and answered, the session is `in_step`. All then follows from `run` and the
    ledger's rows: after a restart it asks again, and answers from those rows for as long as it can.

    Attributes:
        run: The run before the batch in hand; None until the first batch has been taken in.
        queue: The slots and designs that have not been handed out.
        late: The ids of finished rows that are in no slot, and have not been taken in.
        promised: The designs that were pending before a restart in step. They stand in for those that are asked again.
        n_repeats: How many designs in a row were passed over as known.
    """

    def __init__(
        self, setup: Setup, words: np.ndarray, cache: bool, restrictions: Restrictions, repair_fn: Any = None
    ) -> None:
        self.restrictions, task = restrictions, setup.task
        self.task, self.setup, self.words, self.uses_cache = task, setup, words, cache
        self.programs, self.budget = Programs(setup, words, repair_fn), int(setup.plan.max_evals)
        self._n_designs = float(task.space.n_designs) if cache else math.inf
        self.run: Run | None = None
        self.question: Question | None = None
        self.queue: collections.deque[tuple[int, np.ndarray]] = collections.deque()
        self.late: list[int] = []
        self.promised: dict[int, np.ndarray] = {}
        self.in_step, self.next_id, self.n_repeats = True, 0, 0
        self.ledger, places = Ledger(task.widths, n_start=len(setup.records)), set(setup.outside)
        known, outside = (iter(rows.each() if rows else ()) for rows in (setup.start.known, setup.start.outside))
        for i, record in enumerate(setup.records):
            self.ledger.put(-1 - i, next(outside if i in places else known), OUTSIDE * (i in places), record)
        self.take_stock()
        if restrictions.are_any:
            check_start_allowed(restrictions.possible(setup.start.x))
            if not self.has_possible_designs(restrictions):
                raise nothing_allowed()

    def _substitutes(self, stream: int, knows_index: bool = True) -> Substitutes:
        known = None if not self.uses_cache else self.index if knows_index else ()
        return Substitutes(self.programs, self.restrictions, known, stream)

    def has_possible_designs(self, restrictions: Restrictions) -> bool:
        """Return whether any design is found that can be run, new or not."""
        return bool(len(Substitutes(self.programs, restrictions, (), 0).drawn(1)))

    @contextlib.contextmanager
    def holding(self, fixed: np.ndarray) -> Iterator[None]:
        """Hand out only designs with these values. Those that were made before, or with them, are not used after."""
        before, queue, n_repeats = self.restrictions, self.queue, self.n_repeats
        self.restrictions, self.queue = before._replace(fixed=fixed), collections.deque()
        try:
            yield
        finally:
            self.restrictions, self.queue, self.n_repeats = before, queue, n_repeats
            if self.run is not None:
                self._drop_queue()

    def take_stock(self) -> None:
        """Work out what follows from the ledger. In step, rows from `next_id` on count only once they are asked for."""
        ledger = self.ledger
        told = {i: row.x for i, row in ledger.rows.items() if i < self.next_id and not ledger.is_outside(i)}
        self.index = {_key(x): i for part in (ledger.abandoned, ledger.pending, told) for i, x in part.items()}
        self.n_handed = sum(0 <= i < self.next_id for i in ledger.rows) + len(ledger.pending)
        self._n_unasked = sum(i < 0 for i in ledger.rows)
        if self.setup.start.known is not None:  # They may have been corrected.
            known = ledger.table(i for i in range(-1, -1 - ledger.n_start, -1) if i in told)
            self.programs.start = self.programs.start._replace(known=known)

    def fall_out_of_step(self) -> None:
        """Go on without waiting for whole batches."""
        if self.in_step:
            ahead = [i for i in self.ledger.rows if i >= self.next_id]
            self.in_step, self.next_id = False, max(ahead, default=self.next_id - 1) + 1
            self.late += ahead
            self.take_stock()

    @property
    def is_over(self) -> bool:
        """Whether nothing more will be handed out."""
        stopped = self.run is not None and np.asarray(self.run.status).item() != RUNNING
        has_stalled = self.n_repeats >= self.setup.plan.most_idle
        return bool(stopped or self.n_handed >= self.budget or self._used_up or has_stalled)

    @property
    def _used_up(self) -> bool:
        if (catalogue := self.restrictions.catalogue) is None or len(self.index) < len(catalogue.x):
            return len(self.index) >= self._n_designs
        return self.uses_cache and all(key in self.index for key in design_keys(catalogue.x))

    def prepare(self) -> bool:
        """Return whether there is a design to hand out, after making one if need be."""
        while True:
            if self.run is None and not self.in_step and self._can_begin():
                self._close()
            while self.queue and self.uses_cache and _key(self.queue[0][1]) in self.index:
                self.queue.popleft()
                self.n_repeats += not self.in_step  # In step, the run itself counts them.
            if self.is_over:
                self.settle()
                return False
            if self.queue:
                return True
            if self.in_step and self.ledger.pending:
                return False
            self._refill()

    def hand_out(self, count: int) -> list[int]:
        """Return the ids of so many new designs, or of as many as there are."""
        ids: list[int] = []
        while len(ids) < count and self.prepare():
            ids += self._hand_out_next()
        return ids

    def _hand_out_next(self) -> list[int]:
        (slot, x), new = self.queue.popleft(), self.next_id
        self.next_id, self.n_handed, self.n_repeats = new + 1, self.n_handed + 1, 0
        if slot != NO_SLOT and self.question is not None:
            self.question.slots[new] = slot
        if new in self.ledger.rows:  # It stands in even if another machine or budget has asked for another design.
            self.index[_key(self.ledger.rows[new].x)] = new
            return []
        x = self.promised.pop(new, x)
        self.ledger.pending[new], self.index[_key(x)] = x, new
        return [new]

    def seeds(self, ids: list[int]) -> list[int]:
        """Return the seeds of pending ids. They follow from the ids, so no restart gives one to a design twice.

        A batch that is answered whole may share the seed of its first id. Further copies of a design get the next.
        """
        places = {i: 2 * i for i in ids}
        if self.in_step and self.question and (batch := self.question.batch).draws is not None:
            slots, x = self.question.slots, np.array(batch.x)  # After a restart, other designs may stand in.
            x[[*slots.values()]] = [self.ledger.design(i) for i in slots]
            draws, first = self.programs.draws(x, np.isin(np.arange(len(x)), [*slots.values()])), min(slots)
            places |= {i: 2 * (first + draws[slot]) + 1 for i, slot in slots.items()}
        return seeds_at(self.words, "run", (places[i] for i in ids))

    def catch_up(self) -> None:
        """Ask again for the rows that were finished or pending before a restart, and take in what is finished."""
        last = max([-1, *self.ledger.rows, *self.promised])
        while self.in_step and self.next_id <= last and self.prepare():
            self._hand_out_next()
        self.settle()

    def is_new(self, x: np.ndarray) -> bool:
        """Return whether a design has no id."""
        return _key(x) not in self.index

    def upcoming(self) -> dict[int, np.ndarray]:
        """Return what `hand_out` would give of the batch in hand, by id. Nothing changes."""
        if self.is_over or not self.queue:
            return {}
        slots, designs = zip(*self.queue, strict=True)
        distinct = dict(zip(design_keys(designs) if self.uses_cache else slots, designs, strict=True))
        new = [x for key, x in distinct.items() if key not in self.index]
        return dict(enumerate(new[: self.budget - self.n_handed], self.next_id))

    def _refill(self) -> None:
        if self.question is not None and (self.in_step or self.run is not None):
            self._close()
        elif self.question is not None:  # More are wanted before the first batch has come back.
            self._sample()
        elif self.late and self.run is not None:
            self._close()
        elif not self.in_step and self.n_repeats >= max(100, 2 * self.setup.plan.algorithm.pop_size):
            self._sample()
        else:
            self.open()

    def _sample(self) -> None:
        stream = self.next_id + self.n_repeats
        x = self._substitutes(stream).drawn(N_SAMPLES) if self.restrictions.are_any else self.programs.samples(stream)
        self.queue += ((NO_SLOT, design) for design in x)
        self.n_repeats += 0 if len(x) else self.setup.plan.most_idle

    def open(self) -> None:
        """Ask the algorithm for its next batch."""
        away = itertools.chain(reversed(self.ledger.pending.values()), reversed(self.ledger.abandoned.values()))
        pending = None if self.in_step else list(itertools.islice(away, MOST_PENDING))
        run, batch = self.programs.ask(self.run, pending)
        if run is None and self.restrictions.are_any:
            batch = self._substitutes(0, knows_index=False).in_first(batch)
        elif run is not None and repeats.are_needed(self.restrictions.are_any, self.programs.repairs, self.uses_cache):
            batch, n_in_vain = self._substitutes(int(run.step)).in_later(run, batch, pending)
            self.n_repeats += n_in_vain
        self.question, x = Question(run, batch, {}), np.asarray(batch.x)
        wanted = np.flatnonzero(batch.mask).tolist()
        if run is None and not self.in_step:  # After a restart or a correction, it has been handed out before.
            wanted = [slot for slot in wanted if self.is_new(x[slot])]
        self.queue += ((slot, x[slot]) for slot in wanted)
        self.n_repeats += not (wanted or self.in_step)

    def _can_begin(self) -> bool:
        if self.question is None:
            return False
        rows, slots, wanted = self.ledger.rows, self.question.slots, int(np.sum(self.question.batch.mask))
        if self.programs.takes_padding and len(slots) >= wanted:  # Workers would get random designs meanwhile.
            wanted = min(wanted, _ENOUGH_TO_BEGIN)
        return bool(len(rows) >= wanted and sum(i in rows for i in slots) + len(self.late) >= wanted)

    def settle(self) -> None:
        """Take in all that is finished, if the batch in hand has nothing more to give."""
        has_more = self.queue or (self.run is None and not self.in_step)
        if (self.question or self.late) and not self.ledger.pending and (self.is_over or not has_more):
            self._close()

    def _taken_in(self) -> Run:
        """Return the run after all finished rows. Slots without one are padding."""
        rows, late, question = self.ledger.rows, collections.deque(self.late), self.question
        run = self.run
        if question is not None or run is None:
            run, batch, slots = question or Question(*self.programs.ask(None), {})
            table, charged = [blank_rows(self.ledger.widths)] * len(batch.x), np.zeros(len(batch.x), bool)
            own, keys = {slot: i for i, slot in slots.items() if i in rows}, design_keys(batch.x)
            for slot in np.flatnonzero(batch.mask).tolist():
                if slot not in own and run is None and late:
                    own[slot] = late.popleft()
                if slot in own:
                    table[slot], charged[slot] = rows[own[slot]], own[slot] >= 0
                elif self.uses_cache and (self.in_step or run is not None) and self.index.get(keys[slot]) in rows:
                    table[slot] = rows[self.index[keys[slot]]]
            if outside := [] if run is not None else [*filter(self.ledger.is_outside, self.ledger.reasons)]:
                self.programs.start = self.programs.start._replace(outside=self.ledger.table(outside))
            run = self.programs.tell(self._never_idle(run), batch, joined_rows(self.ledger.widths, table), charged)
            if n_charged := sum(i >= 0 for i in outside):  # They were asked for, before the bounds were narrowed.
                run = run._replace(n_evals=np.int32(int(run.n_evals) + n_charged))  # type: ignore[arg-type]
        if late:
            run = self.programs.inject(self._never_idle(run), self.ledger.table(late), np.array(late) >= 0)
        return run

    def _never_idle(self, run: Any) -> Any:
        """Out of step, a slot without a value says nothing about whether the search has stalled."""
        return run if run is None or self.in_step else run._replace(idle=np.int32(-(2**30)))

    def _close(self) -> None:
        self._drop_queue()
        self.run, self.question, self.late = self._taken_in(), None, []

    def _drop_queue(self) -> None:
        """Drop the designs that were made before the latest news, but no start point."""
        given = set(design_keys(self.setup.start.x)) if self.queue and not self.in_step else ()
        self.queue = collections.deque((NO_SLOT, x) for _, x in self.queue if _key(x) in given)

    def finish(self, evaluation_id: int, row: Rows, reason: str = "", record: Any = None) -> None:
        """Take the row of a pending id."""
        if row.x.tobytes() != (asked := self.ledger.pending[evaluation_id]).tobytes():
            self.index.pop(_key(asked), None)
        self.index[_key(row.x)] = evaluation_id
        self.ledger.put(evaluation_id, row, reason, record)
        if self.question is None or evaluation_id not in self.question.slots:
            self.late.append(evaluation_id)

    def add(self, rows: list[Rows], reasons: list[str], records: list[Any]) -> list[int]:
        """Take rows that were never asked for, and return their ids."""
        self.fall_out_of_step()
        ids = list(range(-1 - self._n_unasked, -1 - self._n_unasked - len(rows), -1))
        self._n_unasked += len(rows)
        for new, row, reason, record in zip(ids, rows, reasons, records, strict=True):
            self.ledger.put(new, row, reason, record)
            if reason != OUTSIDE:
                self.index[_key(row.x)] = new
                self.late.append(new)
        if self.run is not None:
            outside = self.ledger.table(filter(self.ledger.is_outside, ids))
            self.run = self.programs.tell_outside(self.run, outside)
            if self.question is not None and self.question.run is not None:
                self.question = self.question._replace(run=self.programs.tell_outside(self.question.run, outside))
            self._drop_queue()
        return ids

    def abandon(self, ids: list[int]) -> None:
        """Give pending ids' share of the budget back."""
        self.fall_out_of_step()
        self.ledger.abandoned.update({i: self.ledger.pending.pop(i) for i in ids})
        self.n_handed -= len(ids)

    def correct(self, rows: dict[int, tuple[Rows, str, Any]]) -> None:
        """Replace finished rows and their reasons. The algorithm begins again, and is told all rows in their order."""
        self.fall_out_of_step()
        ledger = self.ledger
        for evaluation_id, entry in rows.items():
            ledger.put(evaluation_id, *entry)
        self.run, self.question, self.n_repeats = None, None, 0
        self.late = [i for i in ledger.rows if not -ledger.n_start <= i < 0 and not ledger.is_outside(i)]
        self.queue.clear()
        self.take_stock()
        self.open()

    def start_from(self, ledger: Ledger) -> None:
        """Take over a ledger without the state that went with it. The algorithm is told all of its rows."""
        self.ledger, self.in_step = ledger, False
        self.next_id = max([-1, *ledger.rows, *ledger.pending, *ledger.abandoned]) + 1
        self.correct({})

    def result(self, if_running: Status = Status.INTERRUPTED) -> Result:
        """Return the result so far, with every finished row taken in. Nothing changes."""
        run, question = self.run, self.question
        if run is None or self.late or (question is not None and any(i in self.ledger.rows for i in question.slots)):
            run = self._taken_in()._replace(status=np.int32(RUNNING) if run is None else run.status)  # type: ignore[arg-type]
        status = int(run.status)
        if self.ledger.pending:
            status = RUNNING if status != Status.STOPPED else status
        elif self._used_up or self.n_repeats >= self.setup.plan.most_idle:
            status = Status.EXHAUSTED if self._used_up else Status.STALLED
        return self.programs.finish(run._replace(status=np.int32(status)), if_running)  # type: ignore[arg-type]

    def whole_result(self, if_running: Status) -> Result:
        """Return `result`, with every row that is finished now."""
        ledger = self.ledger
        now = Ledger(ledger.widths, ledger.rows.copy(), ledger.reasons.copy(), records=ledger.records.copy())
        return with_evaluations(self.result(if_running), Later(as_evaluations, now, self.task))
