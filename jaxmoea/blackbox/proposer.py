"""From a record to the next designs. The algorithm's state follows the record's events, whoever made them."""

import collections
import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.blackbox.known import Known
from jaxmoea.blackbox.programs import MOST_PENDING, N_SAMPLES, Away, Programs, Told
from jaxmoea.blackbox.restrictions import Restrictions
from jaxmoea.blackbox.substitutes import Substitutes
from jaxmoea.core.algorithm import shares_seeds
from jaxmoea.core.rows import DONE, FAILED, TRUTH, VALUES, Rows, blank_rows
from jaxmoea.core.rule import check_start_allowed, nothing_allowed
from jaxmoea.record.events import FINISHED, REMOVED, START, Ask, Drop, Event, Tell
from jaxmoea.record.record import Record
from jaxmoea.record.table import design_key, design_keys
from jaxmoea.run import repeats
from jaxmoea.run.evaluations import table_of
from jaxmoea.run.initial import Start
from jaxmoea.run.plan import Setup
from jaxmoea.run.result import Result, with_cost
from jaxmoea.run.seeds import seeds_at
from jaxmoea.run.status import RUNNING, Status
from jaxmoea.run.steps import Batch, Run

NO_SLOT = -1
_ENOUGH_TO_BEGIN = 12


class Hand(NamedTuple):
    """The batch in hand."""

    run: Run | None  # After `ask`.
    batch: Batch
    slots: dict[int, int]  # The slot of each id that it has given.


def _is_added(event: Event) -> bool:
    return type(event) is Tell and event.id < 0


class Proposer:
    """Designs are offered from the algorithm's batch. When that is used up, the algorithm is told what has come of it,
    with padding for the rest, and is asked again. Rows that come later, or were never asked for, are injected.

    It serves until the record's terms change, or something that it has learnt is taken back.

    Attributes:
        run: The run before the batch in hand; None until the first batch has been taken in.
        queue: The slots and designs that have no id yet.
        late: The finished ids that are in no slot, and have not been taken in.
        aside: Those among them that only teach, and all that have passed through cheap levels.
        known: The designs that are not to be asked for again, if repeats are passed over.
        n_followed: The events that it has followed.
        next_id: The first id that it has not met in those.
        n_repeats: How many designs in a row were passed over as known.
        n_batches: How often it has filled the queue.
        skipped: The designs of ids that a journal of version 3 or before has lost, since they were under way.
    """

    def __init__(
        self, record: Record, setup: Setup, words: np.ndarray, cache: bool, restrictions: Restrictions, repair_fn: Any
    ) -> None:
        self.record, self.table, self.task = record, table_of(record, setup.task), setup.task
        self.words, self.restrictions, self._uses_cache = words, restrictions, cache
        self.setup = setup._replace(start=self._start())
        self.programs, self.budget = Programs(self.setup, words, repair_fn), int(setup.plan.max_evals)
        self.known = Known(self.table, float(self.task.space.n_designs))
        self.run: Run | None = None
        self.hand: Hand | None = None
        self.queue: collections.deque[tuple[int, np.ndarray]] = collections.deque()
        self.late, self.aside, self.skipped = list[int](), list[int](), list[Ask]()
        self.n_followed = self.next_id = self.n_repeats = self.n_batches = 0
        if restrictions.are_any:
            check_start_allowed(restrictions.possible(self.setup.start.x))
            if not self.has_possible_designs(restrictions):
                raise nothing_allowed()

    def _start(self) -> Start:
        """Once anything has been taken back, the start points are rows like all others."""
        ids, meaning = [] if self.record.n_outdated else [*self.record.start_ids], self.table.meaning
        self._in_start = dict.fromkeys(itertools.compress(ids, ~self.table.only_teach(ids)))
        x = meaning.at_rest(self.record.offers[START])
        rows, errors = self._rows([*self._in_start]) if ids else (None, None)
        return Start(x[~meaning.are_outside(x)], rows, errors=errors)

    def _rows(self, ids: Sequence[int]) -> tuple[Rows, Rows | None]:
        """Return finished rows, and a noisy problem's known errors of them."""
        names = {field: self.task.columns(field) for field in VALUES} if self.task.noisy else {}
        return self.table.judged_rows(ids), self.table.errors(ids, names) if names else None

    def follow(self) -> bool:
        """Take note of the record's new events. Return whether all designs in them came from its own queue."""
        events, self.n_followed = self.record.events[self.n_followed :], len(self.record.events)
        are_own = True
        for are_added, group in itertools.groupby(events, _is_added):
            if are_added:
                self._add([event.id for event in group])  # type: ignore[union-attr]
                continue
            for event in group:
                if type(event) is Ask:
                    are_own &= self._place(event)
                elif type(event) is Tell and event.status in FINISHED:
                    self._finish(event)
        return are_own

    def _finish(self, entry: Tell) -> None:
        is_cheap = self.table.source(entry.id) != TRUTH
        self.aside += [entry.id] * bool(is_cheap or entry.earlier)
        self.known.note(design_key(self.table.design(entry.id)), entry.id)
        if not is_cheap and (self.hand is None or entry.id not in self.hand.slots):
            self.late.append(entry.id)

    def _source(self, slot: int) -> int:
        sources = None if self.hand is None or slot == NO_SLOT else self.hand.batch.sources
        return TRUTH if sources is None else int(sources[slot])

    def _is_repeat(self, slot: int, x: np.ndarray) -> bool:
        return self._uses_cache and self.known.has(design_key(x), self._source(slot))

    def asking(self, number: int, x: np.ndarray, source: int = TRUTH) -> Ask:
        """Return the event that gives a design an id, at a level if the problem has any."""
        ask, levels = Ask(number, self.table.meaning.as_given(x)), self.task.levels
        return ask if levels is None else ask._replace(level=self.task.level_record(source), cost=levels.shares[source])

    def _place(self, ask: Ask) -> bool:
        """In lockstep an id gets the next slot, even if another machine or version has given it another design."""
        key, first = design_key(self.table.meaning.at_rest(ask.x)), self.next_id
        if self.record.in_step:
            while self.next_id <= ask.id and self._has_next(is_bound=False):
                if self.next_id not in self.record.entries:
                    self.skipped.append(Ask(self.next_id, self.table.meaning.as_given(self.queue[0][1])))
                    self.known.ids[design_key(self.queue[0][1])] = self.next_id
                self._take_next(self.next_id)
        elif self.has_queued and design_key(self.queue[0][1]) == key:
            self._take_next(ask.id)
        is_own = self.next_id > ask.id >= first
        self.known.note(key, ask.id)
        self.next_id, self.n_repeats = max(self.next_id, ask.id + 1), 0
        return is_own

    def _take_next(self, number: int) -> None:
        slot, self.next_id = self.queue.popleft()[0], number + 1
        if slot != NO_SLOT and self.hand is not None:
            self.hand.slots[number] = slot

    def _add(self, ids: list[int]) -> None:
        """Take note of finished rows that are in no slot."""
        only_teach = self.table.only_teach(ids)
        self.aside += (i for i, flag in zip(ids, only_teach, strict=True) if flag or self.record.entries[i].earlier)
        self.late += (i for i in itertools.compress(ids, ~only_teach) if i not in self._in_start)
        self.known.note_all([*itertools.compress(ids, ~only_teach)])
        if self.run is not None:
            self._drop_queue()

    def go_to(self, n_events: int, next_id: int) -> None:
        """Pass over events, of which the caller says what has come."""
        if not self.n_followed:
            entries = self.record.entries
            ids = [i for i in entries if 0 <= i < next_id or (i < 0 and entries[i].status in (DONE, FAILED))]
            self.known.note_all([*itertools.compress(ids, ~self.table.are_outside(ids))])
        self.n_followed, self.next_id = n_events, next_id

    def learn_afresh(self) -> None:
        """Begin with all of the record's rows, in their order."""
        self.go_to(len(self.record.events), self.record.next_id)
        self._add([i for i, entry in self.record.entries.items() if entry.status in FINISHED])
        self.open()

    def _substitutes(self, stream: int, knows_index: bool = True) -> Substitutes:
        known = None if not self._uses_cache else self.known.ids if knows_index else ()
        is_counted = self._uses_cache and self.known.n_designs < math.inf and self.restrictions.fixed is None
        forbidden = self.known.forbidden if is_counted else None
        return Substitutes(self.programs, self.restrictions, known, stream, forbidden)

    def has_possible_designs(self, restrictions: Restrictions) -> bool:
        """Return whether any design is found that can be run, new or not."""
        return bool(len(Substitutes(self.programs, restrictions, (), 0).drawn(1)))

    @contextlib.contextmanager
    def holding(self, fixed: np.ndarray) -> Iterator[None]:
        """Offer only designs with these values. Those that were made before, or with them, are not used after."""
        before, queue, n_repeats = self.restrictions, self.queue, self.n_repeats
        self.restrictions, self.queue = before._replace(fixed=fixed), collections.deque()
        try:
            yield
        finally:
            self.restrictions, self.queue, self.n_repeats = before, queue, n_repeats
            if self.run is not None:
                self._drop_queue()

    @property
    def _has_stopped(self) -> bool:
        has_stalled = self.n_repeats >= self.setup.plan.most_idle
        return has_stalled or (self.run is not None and np.asarray(self.run.status).item() != RUNNING)

    @property
    def _is_used_up(self) -> bool:
        return self._uses_cache and self.known.covers(self.restrictions.catalogue)

    @property
    def is_over(self) -> bool:
        """Whether it has no more designs to offer."""
        return self.record.cost > self.budget - 1 or self._has_stopped or self._is_used_up

    @property
    def has_queued(self) -> bool:
        """Whether the batch in hand has a design left. Known ones are passed over."""
        while self.queue and self._is_repeat(*self.queue[0]):
            self.queue.popleft()
            self.n_repeats += not self.record.in_step  # In lockstep, the run itself counts them.
        return bool(self.queue)

    def _has_next(self, is_bound: bool) -> bool:
        """An id that the record has already is not bound by the budget."""
        while True:
            if self.run is None and not self.record.in_step and self._can_begin():
                self._close()
            has_queued = self.has_queued
            if self.is_over if is_bound else self._has_stopped:
                return False
            if has_queued:
                return True
            self._refill()

    def prepare(self) -> bool:
        """Return whether there is a next design, after making one if need be. It does not wait for pending ones."""
        if not (has_next := self._has_next(is_bound=True)):
            self.settle()
        return has_next

    def upcoming(self, most: float = math.inf) -> list[Ask]:
        """Return the events that would hand out the batch in hand, or its first designs. Nothing changes."""
        found: dict[Any, Ask] = {}
        most, left = 0 if self.is_over else most, self.budget - self.record.cost
        for place, (slot, x) in enumerate(self.queue):
            if len(found) >= most or round(left, 9) < 1:  # What a cheap level tells is of no use without the truth.
                break
            key = (design_key(x), self._source(slot)) if self._uses_cache else place
            if key not in found and not self._is_repeat(slot, x):
                found[key] = self.asking(self.record.next_id + len(found), x, self._source(slot))
                left -= found[key].cost
        return [*found.values()]

    def seeds(self, ids: Sequence[int]) -> list[int]:
        """Return the seeds of pending ids. They follow from the ids, so no restart gives one to a design twice.

        A batch in lockstep may share the seed of its first id. Further copies of a design get the next.
        """
        is_shared = self.record.in_step and self.run and shares_seeds(self.setup.plan.algorithm, self.programs.n_slots)
        slots = self.hand.slots if is_shared and self.hand else {}

        def place(number: int) -> int:
            if number not in slots:
                return 2 * number
            copies = self.table.ids_at(design_key(self.table.design(number)))
            return 2 * (next(iter(slots)) + sum(i < number and i in slots for i in copies)) + 1

        return seeds_at(self.words, "run", map(place, ids))

    def _refill(self) -> None:
        in_step = self.record.in_step
        if self.hand is not None and self.run is None and not in_step:  # The first batch has not come back yet.
            self._sample()
        elif self.hand is not None or (self.run is not None and (self.late or self.aside)):
            self._close()
        elif not in_step and self.n_repeats >= max(100, 2 * self.setup.plan.algorithm.pop_size):
            self._sample()
        else:
            self.open()

    def _sample(self) -> None:
        stream = self.next_id + self.n_repeats
        x = self._substitutes(stream).drawn(N_SAMPLES) if self.restrictions.are_any else self.programs.samples(stream)
        self.queue += ((NO_SLOT, design) for design in x)
        self.n_repeats, self.n_batches = self.n_repeats + (not len(x)) * self.setup.plan.most_idle, self.n_batches + 1

    def _away(self) -> Away:
        """Return the latest designs that have no values: the pending ones, and then those that were abandoned."""
        ids = itertools.chain(reversed(self.record.pending), reversed(self.record.abandoned))
        latest = [*itertools.islice(ids, MOST_PENDING)]
        return self.table.designs(latest), np.array([*map(self.table.source, latest)], int)

    def open(self) -> None:
        """Ask the algorithm for its next batch."""
        in_step = self.record.in_step
        pending = None if in_step else self._away()
        run, batch = self.programs.ask(self.run, pending)
        if run is None and self.restrictions.are_any:
            batch = self._substitutes(0, knows_index=False).in_first(batch)
        elif run is not None and repeats.are_needed(self.restrictions.are_any, self.programs.repairs, self._uses_cache):
            batch, n_in_vain = self._substitutes(int(run.step)).in_later(run, batch, pending)
            self.n_repeats += n_in_vain
        if batch.sources is not None and self._uses_cache:  # A stand-in may be one that its cheap level has had.
            batch = batch._replace(sources=self.known.new_sources(batch.x, batch.sources))  # type: ignore[arg-type]
        self.hand, x = Hand(run, batch, {}), np.asarray(batch.x)
        wanted = np.flatnonzero(batch.mask).tolist()
        if run is None and not in_step:  # It may have been handed out before.
            wanted = [slot for slot in wanted if design_key(x[slot]) not in self.known.ids]
        self.queue += ((slot, x[slot]) for slot in wanted)
        self.n_repeats, self.n_batches = self.n_repeats + (not (wanted or in_step)), self.n_batches + 1

    def _is_finished(self, number: int | None) -> bool:
        return number is not None and self.record.entries[number].status in FINISHED

    def _can_begin(self) -> bool:
        if self.hand is None:
            return False
        slots, wanted = self.hand.slots, int(np.sum(self.hand.batch.mask))
        if self.programs.takes_padding and len(slots) >= wanted:  # Workers would get random designs meanwhile.
            wanted = min(wanted, _ENOUGH_TO_BEGIN)
        may_be = self.record.n_finished - self.record.next_added > wanted
        return may_be and sum(map(self._is_finished, slots)) + len(self.late) >= wanted

    def settle(self) -> None:
        """Take in all that is finished, if the batch in hand has nothing more to give."""
        has_more = self.queue or (self.run is None and not self.record.in_step)
        if (self.hand or self.late or self.aside) and not self.record.pending and (self.is_over or not has_more):
            self._close()

    def _answer(self, hand: Hand, late: collections.deque[int]) -> Told:
        """Return the rows for a batch's slots. Those without one are padding; in the first, `late` rows fill them."""
        own = {slot: i for i, slot in hand.slots.items() if self._is_finished(i) and self.table.source(i) == TRUTH}
        keys, charged = design_keys(hand.batch.x), np.zeros(len(hand.batch.x), bool)
        are_true = hand.batch.mask & (hand.batch.sources is None or hand.batch.sources == TRUTH)
        for slot in np.flatnonzero(are_true).tolist():
            if slot not in own and hand.run is None and late:
                own[slot] = late.popleft()
            if slot in own:
                charged[slot] = own[slot] >= 0
            elif self._uses_cache and (self.record.in_step or hand.run is not None):
                own |= {slot: self.known.ids[keys[slot]]} if self._is_finished(self.known.ids.get(keys[slot])) else {}

        def spread(rows: Rows) -> Rows:
            whole = blank_rows(self.task.widths, len(keys))
            for field, values in zip(whole, rows, strict=True):
                field[[*own]] = values
            return whole

        rows, errors = self._rows([*own.values()])
        mask = np.array([slot in own for slot in range(len(keys))], bool)
        return Told(spread(rows), mask, charged, errors=errors and spread(errors))

    def _taken_in(self) -> Run:
        """Return the run after all finished rows."""
        are_true = ~self.table.are_cheap(self.aside)
        outside = [*itertools.compress(self.aside, self.table.only_teach(self.aside) & are_true)] if self.aside else []
        late, run, n_aside = collections.deque(self.late), self.run, sum(i >= 0 for i in outside)
        if self.hand is not None or run is None:
            hand = self.hand or Hand(*self.programs.ask(None), {})
            removed = (own.id for own in self.record.events if type(own) is Drop and own.status == REMOVED)
            n_aside += 0 if run else int(sum(map(self.record.cost_of, removed)))
            run = self.programs.tell(self._never_idle(hand.run), hand.batch, self._answer(hand, late))
        if n_aside:  # They were paid for, before they were removed or the bounds were narrowed.
            run = run._replace(n_evals=np.int32(int(run.n_evals) + n_aside))  # type: ignore[arg-type]
        if self.aside and self.task.levels:
            rows, sources, costs = self.table.cheap_rows(self.aside)
            rows.x[self.task.space.layout.dropped(rows.x)] = np.nan
            run = self.programs.tell_sources(run, rows, sources, costs)
        if outside:
            rows = self.table.judged_rows(outside)
            run = self.programs.tell_outside(run, rows.take(~self.task.space.layout.dropped(rows.x).any(axis=1)))
        if late:
            rows, errors = self._rows([*late])
            told = Told(rows, np.ones(len(late), bool), np.array(late) >= 0, errors=errors)
            run = self.programs.inject(self._never_idle(run), told)
        return run

    def _never_idle(self, run: Any) -> Any:
        """Out of lockstep, a slot without a value says nothing about whether the search has stalled."""
        return run if run is None or self.record.in_step else run._replace(idle=np.int32(-(2**30)))

    def _close(self) -> None:
        self._drop_queue()
        self.run, self.hand, self.late, self.aside = self._taken_in(), None, [], []

    def _drop_queue(self) -> None:
        """Drop the designs that were made before the latest news, but no start point."""
        given = set(design_keys(self.setup.start.x)) if self.queue and not self.record.in_step else ()
        self.queue = collections.deque((NO_SLOT, x) for _, x in self.queue if design_key(x) in given)

    def result(self, if_running: Status = Status.INTERRUPTED) -> Result:
        """Return the result so far, with every finished row taken in. Nothing changes."""
        run: Any = self.run
        if run is None or self.late or self.aside or (self.hand and any(map(self._is_finished, self.hand.slots))):
            run = self._taken_in()
        status = RUNNING if self.run is None else int(self.run.status)
        if self.record.pending:
            status = RUNNING if status != Status.STOPPED else status
        elif self._is_used_up or self.n_repeats >= self.setup.plan.most_idle:
            status = Status.EXHAUSTED if self._is_used_up else Status.STALLED
        elif status == RUNNING and self.record.cost > self.budget - 1:
            status = Status.BUDGET
        result, record = self.programs.finish(run._replace(status=np.int32(status)), if_running), self.record
        if self.task.levels is None:
            return result
        n_failed = sum(entry.status == FAILED and entry.id >= 0 for entry in record.entries.values())
        return with_cost(result, record.finished_cost, record.n_finished, n_failed)
