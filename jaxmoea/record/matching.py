"""Which row of a record each line of a sheet stands for."""

import bisect
import collections
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.core.rows import Rows
from jaxmoea.record.events import ABANDONED, PENDING, REMOVED
from jaxmoea.record.table import Table, design_key

_LOST_DIGITS = 1e-12


class Line(NamedTuple):
    """One row that a user tells or adds.

    Attributes:
        label: What errors call it.
        row: Its idle variables are at rest.
        recorded: Its further values. None stands for a blank cell.
        status: What its values say: `DONE`, `FAILED`, or `PENDING` if NaN stands for a blank.
        says: What its sheet says of that, if anything.
        id: None if it has none yet; in the end, if it is a new row.
        copy_of: For a new replicate, the id of the row whose design it repeats.
    """

    label: Any
    row: Rows
    recorded: dict[str, Any]
    status: str
    says: str = ""
    reason: str = ""
    id: Any = None
    copy_of: int | None = None

    def at(self, x: np.ndarray) -> "Line":
        """Return it with another design."""
        return self._replace(row=self.row._replace(x=x))

    @property
    def is_empty(self) -> bool:
        """Whether all its values are blank."""
        return self.status == PENDING and bool(np.isnan(self.row.values).all())


def agree(held: np.ndarray, told: np.ndarray) -> np.ndarray:
    """Return which numbers differ by no more than what a spreadsheet drops: digits, and infinities."""
    with np.errstate(invalid="ignore"):
        are_near = (held == told) | (np.isfinite(held) & (abs(told - held) <= _LOST_DIGITS * abs(held)))
    return are_near | (np.isnan(told) & ~np.isfinite(held))


def _never_asked(label: Any) -> ValueError:
    return ValueError(
        f"Row {label} of x was never asked for, so nothing was told. If x has been rounded, as by float32 or a "
        "text file, pass ids= from optimizer.pending_ids. Results of your own go to optimizer.add."
    )


def with_digits_restored(table: Table, lines: Sequence[Line]) -> list[Line]:
    """Return the lines with the record's designs in place of those that have no id, and have lost their last digits."""
    unknown = {design_key(line.row.x): line.row.x for line in lines if line.id is None}
    waiting = _pending_by_design(table) if unknown else ()
    if not (unknown := {key: x for key, x in unknown.items() if key not in waiting and not table.ids_at(key)}):
        return list(lines)
    designs = table.designs(table.record.entries)
    restored = {key: own for key, x in unknown.items() for own in designs[agree(designs, x[None]).all(axis=1)][:1]}
    return [line.at(restored.get(design_key(line.row.x), line.row.x)) for line in lines]


def _pending_by_design(table: Table) -> dict[bytes, collections.deque[int]]:
    found: dict[bytes, collections.deque[int]] = collections.defaultdict(collections.deque)
    for number in table.record.pending:
        found[design_key(table.design(number))].append(number)
    return found


def by_design(table: Table, lines: Sequence[Line]) -> list[Line]:
    """Return the lines of an exact problem, each with an id. Copies of a design take its pending ids in turn."""
    if all(line.id is not None for line in lines):
        return list(lines)
    waiting, entries = _pending_by_design(table), table.record.entries

    def found(line: Line) -> int:
        if copies := waiting[key := design_key(line.row.x)]:
            return copies.popleft() if len(copies) > 1 else copies[0]
        if not (ids := table.ids_at(key)):
            raise _never_asked(line.label)
        return max(reversed(ids), key=lambda i: entries[i].status not in (ABANDONED, REMOVED))

    return [line if line.id is not None else line._replace(id=found(line)) for line in lines]


def _size(row: Rows) -> float:
    """Return a number that is about equal for rows that `agree`, and seldom for others."""
    values = np.nan_to_num(row.values, posinf=0, neginf=0)
    return float(abs(values) @ np.arange(2, len(values) + 2) ** -0.7)


class _Unclaimed:
    """Finished rows of one design that no line stands for yet, by their `_size`."""

    def __init__(self, table: Table, ids: Iterable[int]) -> None:
        self._entries = table.record.entries
        self.left = sorted((_size(self._entries[i].row), i) for i in ids)

    def claim(self, row: Rows) -> int | None:
        """Return the id of one with the same values, if there is any."""
        ends = (
            bisect.bisect(self.left, (_size(row) * (1 + 2 * sign * _LOST_DIGITS), sign * np.inf)) for sign in (-1, 1)
        )
        for place in range(*ends):
            if agree(self._entries[self.left[place][1]].row.values, row.values).all():
                return self.left.pop(place)[1]
        return None


def with_replicates(table: Table, lines: Sequence[Line], replace: bool) -> list[Line]:
    """Return the lines of a noisy problem, with an id for each but the new replicates. Their order does not matter.

    A line that is alone with its id keeps it. The others are matched design by design.
    """
    counts = collections.Counter(line.id for line in lines)
    alone = {line.id for line in lines if line.id is not None and counts[line.id] == 1}
    run_as = {design_key(line.row.x): line.id for line in lines if line.id is not None}
    groups: dict[bytes, dict[int, Line]] = collections.defaultdict(dict)
    for place, line in enumerate(lines):
        if line.id not in alone:
            groups[design_key(line.row.x)][place] = line
    matched = dict(enumerate(lines))
    for key, group in groups.items():
        named = [line.id for line in group.values() if line.id is not None]
        if not (ids := [*dict.fromkeys([*named, *table.ids_at(key), *([run_as[key]] if key in run_as else ())])]):
            raise _never_asked(next(iter(group.values())).label)
        matched |= _of_one_design(table, group, [i for i in ids if i not in alone], ids[0], replace)
        alone |= {matched[place].id for place in group} - {None}
    return [*matched.values()]


def _of_one_design(table: Table, lines: dict[int, Line], ids: list[int], first: int, replace: bool) -> dict[int, Line]:
    """Lines go to the finished rows with their values, as far as the pending ones can spare them; then to the pending
    ones; and then to the rows that they correct.
    """
    entries, named = table.record.entries, {line.id for line in lines.values()} - {None}
    pending = collections.deque(i for i in ids if entries[i].status == PENDING)
    held = _Unclaimed(table, (i for i in ids if entries[i].status not in (PENDING, ABANDONED)))
    n_spare = len(lines) - sum(i in named or not named for i in pending)
    found: dict[int, int] = {}
    for place, line in lines.items():
        if len(found) < n_spare and (same := held.claim(line.row)) is not None:
            found[place] = same
    rest = collections.deque(sorted(lines.keys() - found.keys(), key=lambda p: (lines[p].status == PENDING, p)))
    while rest and pending:
        found[rest.popleft()] = pending.popleft()
    for place in (place for place in rest if lines[place].status == PENDING):
        raise ValueError(f"Row {lines[place].label} is a replicate that lacks some values. Fill them in, or remove it.")
    lost = sorted(
        i
        for _, i in held.left
        if entries[i].status != REMOVED
        and (i in named or entries[i].copy_of in named or (replace and not named and entries[i].copy_of is not None))
    )
    if rest and lost and (not replace or len(lost) > len(rest)):
        cure = "Give each the id that to_pandas() shows" if replace else "To correct those, pass replace=True"
        raise ValueError(
            f"Row {lines[rest[0]].label} may be a new replicate, or correct one of the ids {lost[:10]}, whose values "
            f"are not among the rows. {cure}. Give a new one to optimizer.add."
        )
    found |= dict(zip(rest, lost, strict=False))
    return {place: line._replace(id=found.get(place), copy_of=first) for place, line in lines.items()}
