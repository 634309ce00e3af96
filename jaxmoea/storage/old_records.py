"""The rows of a snapshot and a journal of the format versions 1 to 3, as events."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxmoea.core.rows import DONE, FAILED, Rows, blank_rows
from jaxmoea.record.events import ABANDONED, CANDIDATES, PENDING, START, Ask, Drop, Event, Note, Offer, Tell
from jaxmoea.run.evaluations import OUTSIDE
from jaxmoea.storage import snapshot
from jaxmoea.storage.migrations import unpacked
from jaxmoea.storage.results import names_in


class _Rows:
    """The last word of the files on each id, as it would be told."""

    def __init__(self, path: Path, header: dict[str, Any]) -> None:
        self._header, self._widths, self.told = header, header["columns"], dict[int, Tell]()
        self._layout = names_in(path, header, self._widths["x"], self._widths["f"]).layout(self._widths["x"])

    def as_given(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._layout.active(x), x, np.nan)

    def put(self, number: int, packed: Any, reason: str = "", recorded: Any = None) -> None:
        row = unpacked(self._header, packed).widened(self._widths)
        limited = self._header["identity"]["problem"].get("limits", {}).get("columns", ())
        status, reason = FAILED if row.failed(limited) else DONE, reason.removeprefix(OUTSIDE).removeprefix("; ")
        self.told[number] = Tell(number, row._replace(x=self.as_given(row.x)), status, reason, recorded)

    def waiting(self, number: int, x: np.ndarray, values: Any, recorded: Any) -> Iterator[Event]:
        yield Ask(number, x := self.as_given(x))
        if values is not None or recorded:
            row: Rows = blank_rows(self._widths) if values is None else unpacked(self._header, np.append(x, values))
            yield Tell(number, row._replace(x=x).widened(self._widths), PENDING, "", recorded)


def _by_id(arrays: dict[str, np.ndarray], name: str) -> dict[int, np.ndarray]:
    return (
        dict(zip(arrays[f"{name}/id"].tolist(), arrays[f"{name}/row"], strict=True)) if f"{name}/id" in arrays else {}
    )


def _opening(stored: snapshot.Stored, rows: _Rows) -> list[Event]:
    """Put the snapshot's rows among the `rows`, and return what it says of the whole run."""
    header, arrays = stored.header, stored.arrays
    reasons, recorded = (dict(header.get(name, [])) for name in ("reasons", "recorded"))
    known, x = arrays.get("start/values", ()), arrays["start/x"]
    if "n_start" not in header:  # Version 1 has its start points only where the algorithm reads them.
        for i, values in enumerate(known):
            rows.put(-1 - i, np.append(x[i], values))
    for number, packed in _by_id(arrays, "evaluations").items():
        rows.put(number, packed, reasons.get(number, ""), recorded.get(number))
    facts: dict[str, Any] = {
        name: header[name] for name in ("max_evals", "thresholds", "has_rule", "counts") if name in header
    }
    facts |= {"n_start": header.get("n_start", len(known)), "key": arrays["start/words"].tolist()}
    offers = {START: x[:0] if "start/values" in arrays else x, CANDIDATES: arrays.get("candidates/x")}
    return [Note(facts), *(Offer(purpose, rows.as_given(own)) for purpose, own in offers.items() if own is not None)]


def old_events(
    path: Path, header: dict[str, Any], stored: snapshot.Stored | None, lines: Sequence[Any], opening: Sequence[Event]
) -> tuple[list[Event], int]:
    """Return the events, and how many of them the snapshot's state has followed.

    `lines` are the journal's, after its header. Without a snapshot, the `opening` of the call has the start points.
    """
    rows, notes = _Rows(path, header), dict[str, Any]()
    rows.told |= {event.id: event for event in opening if isinstance(event, Tell) and stored is None}
    for line in lines:
        notes |= line.get("notes", {})
        if "row" in line:
            rows.put(int(line["id"]), line["row"], line.get("reason", ""), line.get("recorded"))
    head = [event for event in opening if not isinstance(event, Tell)] if stored is None else _opening(stored, rows)
    arrays, own = ({}, {}) if stored is None else (stored.arrays, stored.header)
    pending, abandoned, partial = (_by_id(arrays, name) for name in ("pending", "abandoned", "partial"))
    n_asked = own["hand"]["next_id"] if "hand" in own else int(arrays.get("run/n_evals", np.zeros(1)).max())
    if (missing := own.get("n_finished", n_asked) - sum(number >= 0 for number in rows.told)) > 0:
        raise snapshot.damaged(path, f"{missing} of its evaluations are not in it or in the journal beside it")
    head += [rows.told[number] for number in sorted(rows.told, reverse=True) if number < 0]
    head += [Note({"in_step": False})] * ("hand" in own)
    tail: list[Event] = [Note(notes)] * bool(notes)
    for number in sorted({*rows.told, *pending, *abandoned} - {i for i in rows.told if i < 0}):
        events = head if number < n_asked else tail
        if number in rows.told:
            events.append(Ask(number, rows.told[number].row.x))
            (tail if number in pending else events).append(rows.told[number])
        elif number in pending:
            events += rows.waiting(
                number, pending[number], partial.get(number), dict(own.get("recorded", [])).get(number)
            )
        else:
            events += [Ask(number, rows.as_given(abandoned[number])), Drop(number, ABANDONED)]
    return head + tail, len(head)
