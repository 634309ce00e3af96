"""A record's rows as its present problem sees them. None of this is stored."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.base.text import as_number
from jaxmoea.core.rows import FAILED, PARTIAL, TRUTH, Rows, blank_rows, joined_rows
from jaxmoea.record.events import Ask, Tell
from jaxmoea.record.record import Record

NOISE = "_noise"
"""A recorded value whose name ends so is the known standard error of the value with the rest of that name."""


def as_wholes(x: Any) -> np.ndarray:
    """Return a value for each row that is equal for equal designs, and can be sorted. Adding 0 turns -0 into 0."""
    rows = np.ascontiguousarray(x, np.float64) + 0.0
    return rows.view(f"V{8 * rows.shape[1]}")[:, 0]


def design_keys(x: Any) -> list[bytes]:
    """Return, for each row, bytes that are equal for equal designs."""
    return as_wholes(x).tolist()


def design_key(x: np.ndarray) -> bytes:
    """Return those of one design."""
    return (x + 0.0).tobytes()


class Meaning(NamedTuple):
    """All that a table needs of its problem. The functions take flat designs.

    Attributes:
        at_rest: Gives idle variables their resting values.
        as_given: Gives them NaN.
        are_outside: Says which designs lie outside the bounds, or have an option that is dropped.
        limited: The outputs in which NaN is a failure.
        source_of: Gives the source of a row with some recorded values, counted back from `TRUTH`.
    """

    at_rest: Callable[[np.ndarray], np.ndarray]
    as_given: Callable[[np.ndarray], np.ndarray]
    are_outside: Callable[[np.ndarray], np.ndarray]
    limited: Sequence[int] = ()
    source_of: Callable[[dict[str, Any] | None], int] = lambda _: TRUTH


class Table:
    """It follows its record for as long as `n_outdated` stays. After that, make a new one."""

    def __init__(self, record: Record, meaning: Meaning) -> None:
        self.record, self.meaning = record, meaning
        self._ids: dict[bytes, dict[int, None]] = {}
        self._n_indexed: int | None = None

    def design(self, number: int) -> np.ndarray:
        """Return the design of an id, as it was run."""
        return self.meaning.at_rest(self.record.entries[number].row.x)

    def designs(self, ids: Iterable[int], as_asked: bool = False) -> np.ndarray:
        """Return those of many; or those that they were asked for with, if they were."""
        entries, asked = self.record.entries, self.record.asked if as_asked else {}
        x = [asked[i] if i in asked else entries[i].row.x for i in ids]
        return self.meaning.at_rest(np.reshape(x, (len(x), self.record.widths["x"])))

    def rows(self, ids: Iterable[int]) -> Rows:
        """Return rows as they were told."""
        rows = joined_rows(self.record.widths, [self.record.entries[i].row for i in ids])
        return rows._replace(x=self.meaning.at_rest(rows.x))

    def have_status(self, ids: Iterable[int], status: str) -> np.ndarray:
        """Return which rows have a status."""
        return np.array([self.record.entries[i].status == status for i in ids], bool)

    def judged_rows(self, ids: Sequence[int]) -> Rows:
        """Return `rows`, in which each failure shows as one, though the limit by which it failed may be gone."""
        rows = self.rows(ids)
        rows.f[self.have_status(ids, FAILED) & ~rows.failed(self.meaning.limited)] = np.nan
        return rows

    def are_outside(self, ids: Sequence[int]) -> np.ndarray:
        """Return which rows lie outside the bounds. Rounding takes no row there that was asked for."""
        return self.meaning.are_outside(self.designs(ids, as_asked=True))

    def only_teach(self, ids: Sequence[int]) -> np.ndarray:
        """Return which finished rows a model may learn from, though they can be in no front."""
        return self.are_outside(ids) | self.have_status(ids, PARTIAL) | self.are_cheap(ids)

    def source(self, number: int) -> int:
        """Return the source of an id, counted back from `TRUTH`."""
        return self.meaning.source_of(self.record.entries[number].recorded)

    def are_cheap(self, ids: Iterable[int]) -> np.ndarray:
        """Return which rows are of a cheap level."""
        return np.array([self.source(i) != TRUTH for i in ids], bool)

    def cheap_rows(self, ids: Sequence[int]) -> tuple[Rows, np.ndarray, np.ndarray]:
        """Return all that some ids say of cheap levels: rows, their sources, and what each has cost."""
        found = []
        for number, row in zip(ids, self.judged_rows(ids).each(), strict=True):
            earlier, source = self.record.entries[number].earlier or [], self.source(number)
            found += [(row.with_values(values), source - len(earlier) + j, 0.0) for j, values in enumerate(earlier)]
            found += [(row, source, self.record.cost_of(number))] * (source != TRUTH)
        rows, sources, costs = zip(*found, strict=True) if found else ((),) * 3
        return joined_rows(self.record.widths, rows), np.array(sources, np.int32), np.array(costs, float)

    def errors(self, ids: Sequence[int], names: Mapping[str, Sequence[str]]) -> Rows:
        """Return rows of the known standard errors, with NaN for the others. `names` has the columns of each field."""
        found = blank_rows(self.record.widths, len(ids))
        for field, own in names.items():
            for j in (j for j, name in enumerate(own) if name + NOISE in self.record.names):
                cells = ((self.record.entries[i].recorded or {}).get(own[j] + NOISE) for i in ids)
                getattr(found, field)[:, j] = np.array([*map(as_number, cells)], float)
        return found

    def ids_at(self, key: bytes) -> list[int]:
        """Return the ids, of any status, that were asked for or run with a design."""
        events, entries = self.record.events, self.record.entries
        news = events[self._n_indexed :] if self._n_indexed is not None else entries.values()
        if ids := [event.id for event in news if isinstance(event, Ask | Tell)]:
            for as_asked in (True, False):
                for number, own in zip(ids, design_keys(self.designs(ids, as_asked)), strict=True):
                    self._ids.setdefault(own, {})[number] = None
        self._n_indexed = len(events)
        return [*self._ids.get(key, ())]
