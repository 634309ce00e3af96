"""Events in the order in which they happened, and the state of each row that follows from them."""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxmoea.base.text import as_number
from jaxmoea.core.rows import blank_rows
from jaxmoea.record.events import (
    ABANDONED,
    FINISHED,
    PENDING,
    Annotate,
    Ask,
    Drop,
    Event,
    Lease,
    Note,
    Offer,
    Relate,
    Revise,
    Tell,
)


class Record:
    """Only `apply` changes it, so whoever has the same header and events has the same record.

    Attributes:
        headers: The first problem and each revision of it, as JSON: its `identity`, its names, and under `columns` the
            widths of its rows.
        entries: The latest state of each id.
        asked: The design that each id from 0 up stood for, which may have been run rounded.
        with_levels: The event by which each id was asked for, if the problem has levels.
        related: The rows of related studies.
        pending: The lease of each design that waits for values.
        abandoned: The ids that were, in that order.
        offers: The designs without ids, by their purpose.
        facts: The latest value of each that has been noted.
        names: Those of all recorded values.
        n_charged: The rows that count in the budget, the pending ones included.
        n_outdated: What an algorithm has learnt from fewer events than these may be false by now.
        n_terms: How often the problem, the offers, the budget or the thresholds have been set.
        in_step: Whether designs have only been asked for and told, a whole batch at a time.
    """

    def __init__(self, header: dict[str, Any], events: Iterable[Event] = ()) -> None:
        self.headers, self.events = [header], list[Event]()
        self.entries: dict[int, Tell] = {}
        self.asked: dict[int, np.ndarray] = {}
        self.with_levels: dict[int, Ask] = {}
        self.related: list[Relate] = []
        self.pending: dict[int, Ask | Lease] = {}
        self.abandoned: list[int] = []
        self.offers: dict[str, np.ndarray] = {}
        self.facts: dict[str, Any] = {}
        self.names: dict[str, None] = {}
        self.n_charged = self.n_outdated = self.n_terms = self.next_id = 0
        self._saved = 0.0  # By the charged rows of cheap levels.
        self.next_added, self.in_step, self._blank = -1, True, blank_rows(self.widths)
        for event in events:
            self.apply(event)

    @property
    def header(self) -> dict[str, Any]:
        """That of the present problem."""
        return self.headers[-1]

    @property
    def widths(self) -> dict[str, int]:
        """Those of the rows."""
        return self.header["columns"]

    @property
    def start_ids(self) -> range:
        """The ids of the start points that came with values."""
        return range(-1, -1 - self.facts.get("n_start", 0), -1)

    @property
    def n_finished(self) -> int:
        """The rows that are charged, and not pending."""
        return self.n_charged - len(self.pending)

    def cost_of(self, number: int) -> float:
        """Return what an id is charged, in full evaluations."""
        return self.with_levels[number].cost if number in self.with_levels else float(number >= 0)

    @property
    def cost(self) -> float:
        """That of all charged rows. Its rounding undoes that of the sum."""
        return round(self.n_charged - self._saved, 9)

    @property
    def finished_cost(self) -> float:
        """That without the pending rows."""
        return round(self.cost - sum(map(self.cost_of, self.pending)), 9) if self._saved else self.n_finished

    def is_untold(self, number: int) -> bool:
        """Return whether nothing has come of an id since it was asked for. It may say False where that is so."""
        entry = self.entries[number]
        return entry.status == PENDING and entry.row.f is self._blank.f and not entry.recorded

    def with_status(self, *statuses: str) -> list[int]:
        """Return ids as tables list them: start points and added rows first."""
        ids = (i for i, entry in self.entries.items() if entry.status in statuses)
        return sorted(ids, key=lambda i: (i >= 0, abs(i)))

    def copy(self) -> "Record":
        """Return a record that later events to either leave as it is."""
        other = copy.copy(self)
        vars(other).update({name: own.copy() for name, own in vars(self).items() if isinstance(own, dict | list)})
        return other

    def apply(self, event: Event) -> None:
        """Take in the next event."""
        self.events.append(event)
        match event:
            case Ask():
                self._saved += (1 - event.cost) * (event.id not in self.entries)
                self.with_levels |= {event.id: event} if event.level else {}
                self._put(Tell(event.id, self._blank._replace(x=event.x), PENDING))
                self.asked[event.id], self.pending[event.id] = event.x, event
            case Tell():
                self._put(event)
            case Relate():
                self.related.append(event)
            case Lease():
                del self.pending[event.id]  # It goes to the end.
                self.pending[event.id] = event
            case Annotate():
                self.entries[event.id] = self._at_its_level(self.entries[event.id]._replace(recorded=event.recorded))
                self.names |= dict.fromkeys(event.recorded)
            case Drop():
                self._put(self.entries[event.id]._replace(status=event.status))
                self.abandoned += [event.id] * (event.status == ABANDONED)
                self.n_charged, self.in_step = self.n_charged - (event.status == ABANDONED), False
                self._saved -= (1 - self.cost_of(event.id)) * (event.status == ABANDONED)
            case Offer():
                self.offers[event.purpose], self.n_terms = event.x, self.n_terms + 1
            case Revise():
                self._revise(event)
            case Note():
                self._note(event.facts)

    def carried_over(self, entry: Tell, header: dict[str, Any]) -> Tell:
        """Return an entry whose values are of the problem of an earlier `header`, as the present one has them."""
        if header is self.header:
            return entry
        return _renamed(entry, entry.row.x, _value_names(header), _value_names(self.header))

    def _outdate(self) -> None:
        self.n_outdated, self.in_step = len(self.events), False

    def _at_its_level(self, entry: Tell) -> Tell:
        ask = self.with_levels.get(entry.id)
        return entry._replace(recorded=(entry.recorded or {}) | ask.level) if ask and ask.level else entry

    def _put(self, entry: Tell) -> None:
        entry = self._at_its_level(entry)
        if (before := self.entries.get(entry.id)) is None:
            self.n_charged += entry.id >= 0
            self.next_id, self.next_added = max(self.next_id, entry.id + 1), min(self.next_added, entry.id - 1)
            self.in_step &= entry.id >= 0 or entry.id in self.start_ids
        elif before.status in FINISHED:
            self._outdate()
        if entry.status == PENDING:
            self.pending.setdefault(entry.id, Lease(entry.id, until=np.inf))
        else:
            self.pending.pop(entry.id, None)
        self.entries[entry.id] = entry
        self.names |= dict.fromkeys(entry.recorded or ())

    def _note(self, facts: dict[str, Any]) -> None:
        if "thresholds" in facts and self.facts.get("thresholds", facts["thresholds"]) != facts["thresholds"]:
            self._outdate()
        self.facts |= facts
        self.n_terms += "thresholds" in facts or "max_evals" in facts
        self.in_step &= facts.get("in_step", True)

    def _revise(self, event: Revise) -> None:
        def converted(designs: Iterable[np.ndarray]) -> np.ndarray:
            return event.designs(np.reshape([*designs], (-1, self.widths["x"])))

        old, new = _value_names(self.header), _value_names(event.header)
        designs = converted(entry.row.x for entry in self.entries.values())
        self.entries = {
            i: _renamed(own, x, old, new) for (i, own), x in zip(self.entries.items(), designs, strict=True)
        }
        pairs = zip(self.related, converted(own.row.x for own in self.related), strict=True)
        self.related = [own._replace(row=_renamed(Tell(0, own.row), x, old, new).row) for own, x in pairs]
        self.asked = dict(zip(self.asked, converted(self.asked.values()), strict=True))
        self.offers = {purpose: event.designs(x) for purpose, x in self.offers.items()}
        self.names = {name: None for entry in self.entries.values() for name in entry.recorded or ()}
        self.headers.append(event.header)
        self.n_terms, self._blank = self.n_terms + 1, blank_rows(self.widths)
        self._outdate()


def _value_names(header: dict[str, Any]) -> dict[str, list[str]]:
    return {"f": header["objectives"] or [f"f{j}" for j in range(header["columns"]["f"])], "outputs": header["outputs"]}


def _renamed(entry: Tell, x: np.ndarray, old: dict[str, list[str]], new: dict[str, list[str]]) -> Tell:
    """Return an entry with each named number in its new field. Those that have none now are recorded."""
    pairs = (pair for field, names in old.items() for pair in zip(names, getattr(entry.row, field), strict=True))
    named = (entry.recorded or {}) | {name: float(value) for name, value in pairs if value == value}
    fields = {field: np.array([as_number(named.get(name)) for name in names], float) for field, names in new.items()}
    taken = {name for names in new.values() for name in names if as_number(named.get(name)) is not None}
    recorded = {name: value for name, value in named.items() if name not in taken}
    return entry._replace(row=entry.row._replace(x=x, **fields), recorded=recorded, earlier=None)
