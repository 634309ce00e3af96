"""The lines of a sheet as events: what each says that the record does not hold yet."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmoea.base.text import as_number, folded, listed
from jaxmoea.core.rows import DONE, FAILED, HAS_VALUES, PARTIAL, Rows
from jaxmoea.record.events import ABANDONED, FINISHED, PENDING, REMOVED, Annotate, Drop, Event, Tell
from jaxmoea.record.matching import Line, agree
from jaxmoea.record.table import NOISE, Table

SECONDS = "seconds"


def with_seconds(recorded: dict[str, Any] | None, seconds: float | None) -> dict[str, Any]:
    """Return what a table shows beside a row. A user's own `seconds` take the place of ours."""
    recorded = recorded or {}
    return recorded if seconds is None or seconds != seconds or SECONDS in recorded else recorded | {SECONDS: seconds}


def shown_values(entry: Tell) -> dict[str, Any]:
    """Return that for an entry."""
    return with_seconds(entry.recorded, entry.seconds)


def _as_typed(name: str) -> str:
    return folded(name.replace("_", " "))


def with_known_names(lines: Sequence[Line], known: Sequence[str]) -> list[Line]:
    """Return the lines with each recorded value under the name that came first, whatever its case and its spaces."""
    names, usual = {name for line in lines for name in line.recorded}, {_as_typed(name): name for name in known[::-1]}
    renamed = {name: own for name in names - {*known} if (own := usual.get(_as_typed(name), name)) not in names}
    return [line._replace(recorded={renamed.get(k, k): v for k, v in line.recorded.items()}) for line in lines]


def _warn_of(labels: list[Any], text: str) -> None:
    if labels:
        warnings.warn(text.format(listed(labels)), stacklevel=5)


def _warn_of_statuses(outcomes: list[tuple[Line, str]]) -> None:
    """Name the lines that say one thing, and whose rows have come to another status."""
    for word in (FAILED, ABANDONED):
        labels = [line.label for line, status in outcomes if line.says == word and status == DONE]
        _warn_of(labels, f"the sheet: rows {{}} say {word!r}, {HAS_VALUES}")
    labels = [line.label for line, status in outcomes if line.says == DONE and status in (PENDING, PARTIAL)]
    cure = f"Fill those in, or write {FAILED!r}."
    _warn_of(labels, f"the sheet: rows {{}} say {DONE!r}, but lack values, so they are not finished. {cure}")


def _given(recorded: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in recorded.items() if value is not None}


def _first_entry(table: Table, number: int, line: Line, copy_of: int | None = None) -> Tell:
    row = line.row._replace(x=table.meaning.as_given(line.row.x))
    status = PARTIAL if line.status == PENDING and number < 0 else line.status
    return Tell(number, row, status, line.reason * (status == FAILED), _given(line.recorded), None, copy_of)


def added(table: Table, lines: Sequence[Line]) -> list[Event]:
    """Return the events for rows that were never asked for."""
    numbers = itertools.count(table.record.next_added, -1)
    entries = [_first_entry(table, number, line, line.copy_of) for line, number in zip(lines, numbers, strict=False)]
    _warn_of_statuses([(line, entry.status) for line, entry in zip(lines, entries, strict=True)])
    return [*entries]


def _same(held: Any, told: Any) -> bool:
    """A file may give a number back with fewer digits, and a text such as "007" as a number."""
    if held == told or held is None or told is None:
        return bool(held == told)
    numbers = as_number(held), as_number(told)
    return folded(held) == folded(told) if None in numbers else bool(agree(*np.array(numbers)))


def _recorded_after(held: Tell, line: Line, replace: bool) -> dict[str, Any]:
    """What is recorded may grow at any time."""
    shown = shown_values(held)
    news = ((name, value) for name, value in line.recorded.items() if replace or name not in shown)
    return _given((held.recorded or {}) | {name: value for name, value in news if not _same(shown.get(name), value)})


def _row_after(table: Table, held: Tell, line: Line, replace: bool) -> Rows:
    """Without `replace`, what was told first stays. That holds for a design that was run rounded too."""
    row = held.row.map(
        lambda old, new: np.where(~np.isnan(old) & (agree(old, new) | (not replace)), old, new), line.row
    )
    as_run, as_asked = table.design(held.id), table.designs([held.id], as_asked=True)[0]
    may_move = not line.is_empty and (replace or (held.id >= 0 and np.array_equal(as_run, as_asked)))
    moves = may_move and not agree(as_run, line.row.x).all()
    return row._replace(x=table.meaning.as_given(line.row.x) if moves else held.row.x)


def _after(table: Table, held: Tell, line: Line, replace: bool) -> Tell:
    """Return an entry after a line about it."""
    is_open = held.status in (PENDING, PARTIAL)
    # An empty line for a finished row comes from a sheet that is older than its values.
    replace &= is_open or not line.is_empty or line.says == DONE
    entry = held._replace(recorded=_recorded_after(held, line, replace))
    if not (replace or is_open):
        return entry
    row, status = _row_after(table, held, line, replace), line.status
    if status == PENDING and not np.isnan(row.values).any():
        status = FAILED if row.failed(table.meaning.limited) else DONE
    if line.says == FAILED and agree(held.row.values, row.values).all():  # Only its status has been typed in.
        status = FAILED
    status = PARTIAL if status == PENDING and held.id < 0 else status
    return entry._replace(row=row, status=status, reason=(line.reason or held.reason) * (status == FAILED))


def _change(held: Tell, entry: Tell) -> list[Event]:
    """Return the least event that leads from one state of a row to another."""
    if (held.status, held.reason) != (entry.status, entry.reason):
        return [entry]
    errors = [
        {name: value for name, value in shown_values(own).items() if name.endswith(NOISE)} for own in (held, entry)
    ]
    if errors[0] != errors[1] or not np.array_equal(held.row.numbers, entry.row.numbers, equal_nan=True):
        return [entry]
    return [] if (held.recorded or {}) == (entry.recorded or {}) else [Annotate(entry.id, entry.recorded or {})]


def _has_other_values(entry: Tell, line: Line) -> bool:
    is_blank = np.isnan(line.row.values) & (line.status == PENDING or entry.status == FAILED)
    return not (agree(entry.row.values, line.row.values) | is_blank).all()


def _check(held: Tell, line: Line, replace: bool) -> None:
    is_dropped = (held.status == ABANDONED and line.says != ABANDONED) or (held.status == REMOVED and replace)
    if is_dropped and (_has_other_values(held, line) or (line.status, held.status) == (FAILED, ABANDONED)):
        raise ValueError(
            f"Row {line.label} has the id {held.id}, which was {held.status}. If it was run, give it to optimizer.add."
        )
    if replace and line.says == ABANDONED and held.status in FINISHED:
        raise ValueError(
            f"Row {line.label} says {ABANDONED!r}, but the id {held.id} is finished. To take it out of all results, "
            f"call optimizer.remove([{held.id}])."
        )


def told(table: Table, lines: Sequence[Line], replace: bool) -> list[Event]:
    """Return the events for lines that have been matched. Of two for one id, the first counts."""
    record, changed, outcomes, ignored = table.record, dict[int, Tell](), [], []
    for line in (line for line in lines if line.id is not None):
        is_first, held = line.id not in changed, changed.get(line.id) or record.entries[line.id]
        if is_first and line.status != PENDING and record.is_untold(line.id):
            changed[line.id] = _first_entry(table, line.id, line)
        else:
            _check(held, line, replace)
            if held.status in (ABANDONED, REMOVED):
                continue
            changed[line.id] = _after(table, held, line, replace and is_first)
            ignored += [line.id] * _has_other_values(changed[line.id], line)
        outcomes.append((line, changed[line.id].status))
    _warn_of_statuses(outcomes)
    _warn_of(
        ignored, "Ids {} were told again with other values. The first are kept. To correct them, pass replace=True."
    )
    events = [event for number, entry in changed.items() for event in _change(record.entries[number], entry)]
    given_up = dict.fromkeys(line.id for line, status in outcomes if (line.says, status) == (ABANDONED, PENDING))
    events += [Drop(number, ABANDONED) for number in given_up if changed[number].status == PENDING]
    return events + added(table, [line for line in lines if line.id is None])
