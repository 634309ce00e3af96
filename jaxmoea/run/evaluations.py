"""The record of a black box's evaluations."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxmoea.base.pytree import frozen
from jaxmoea.core.inputs import DONE, FAILED, ID, PENDING, REASON, STATUS
from jaxmoea.core.limits import Bounds
from jaxmoea.core.names import Names, unused
from jaxmoea.core.task import flip
from jaxmoea.run import display
from jaxmoea.run.result import Result, Solutions

OUTSIDE = "outside the bounds"
"""The reason of a row that is kept on record, and is in no front. That of a failure may follow it."""


def _digest(evaluation_id: int, numbers: np.ndarray) -> int:
    data = np.append(np.where(np.isnan(numbers), np.nan, numbers + 0.0), evaluation_id).astype("<f8")
    return int.from_bytes(hashlib.blake2b(data.tobytes(), digest_size=7).digest())


@dataclasses.dataclass
class Ledger:
    """Every design that has an id. Those that were asked for count from 0 up; start points and added rows from -1 down.

    Attributes:
        columns: The widths of x, f, g and h.
        rows: The finished rows `[x, f, g, h]`, in the order in which they came.
        reasons: Why a row failed, or `OUTSIDE`.
        pending: The designs that wait for values.
        abandoned: Those that will get none.
        n_start: How many start points came with values.
        past: Digests of the entries that were corrected, or run otherwise than asked.
        records: The further values of any rows, by name.
        partial: What is known of some pending designs' `[f, g, h]`, with NaN for the rest.
    """

    columns: list[int]
    rows: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    reasons: dict[int, str] = dataclasses.field(default_factory=dict)
    pending: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    abandoned: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    n_start: int = 0
    past: set[int] = dataclasses.field(default_factory=set)
    records: dict[int, dict[str, Any]] = dataclasses.field(default_factory=dict)
    partial: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)

    def is_outside(self, evaluation_id: int) -> bool:
        """Return whether a row lies outside the bounds."""
        return self.reasons.get(evaluation_id, "").startswith(OUTSIDE)

    def note(self, evaluation_id: int, record: dict[str, Any] | None) -> None:
        """Record further values of a row."""
        if record:
            self.records[evaluation_id] = self.records.get(evaluation_id, {}) | record

    def design(self, evaluation_id: int) -> np.ndarray | None:
        """Return the design with an id, if there is one."""
        held = (part[evaluation_id] for part in (self.pending, self.rows, self.abandoned) if evaluation_id in part)
        return next((row[: self.columns[0]] for row in held), None)

    def table(self, ids: Any) -> np.ndarray:
        """Return the finished rows with these ids."""
        return np.array([self.rows[i] for i in ids]).reshape(len(ids), sum(self.columns))

    def put(self, evaluation_id: int, row: np.ndarray, reason: str = "", record: Any = None) -> None:
        """Record a finished row, in place of whatever had that id."""
        asked, told = self.pending.pop(evaluation_id, None), self.rows.get(evaluation_id)
        if asked is not None and asked.tobytes() != row[: len(asked)].tobytes():
            self.past.add(_digest(evaluation_id, asked))
        if told is not None:
            self.past.update(_digest(evaluation_id, part) for part in (told, told[: self.columns[0]]))
        self.rows[evaluation_id] = row
        self.partial.pop(evaluation_id, None)
        self.note(evaluation_id, record)
        self.reasons.pop(evaluation_id, None)
        self.reasons.update({evaluation_id: reason} if reason else {})

    def lacks(self, other: "Ledger", upcoming: dict[int, np.ndarray]) -> list[int]:
        """Return the ids of another ledger's finished and pending entries that this one has never held."""

        def is_known(i: int, theirs: np.ndarray, own: np.ndarray | None) -> bool:
            return (own is not None and np.array_equal(own, theirs, equal_nan=True)) or _digest(i, theirs) in self.past

        told = [i for i, row in other.rows.items() if not is_known(i, row, self.rows.get(i))]
        for i, values in other.partial.items():
            own = self.partial.get(i, np.nan * values)
            told += [i] * bool(i in self.pending and (np.isnan(own) & ~np.isnan(values)).any())
        return told + [i for i, x in other.pending.items() if not is_known(i, x, upcoming.get(i, self.design(i)))]

    def in_order(self, ids: Any) -> list[int]:
        """Return ids as tables list them: start points and added rows first."""
        return sorted(ids, key=lambda i: (i >= 0, abs(i)))


@frozen
class Evaluations(Solutions):
    """Every row that a black box's run has values for, as `Solutions` in NumPy. Start points and added rows come first.

    Attributes:
        id: Rows that were asked for count from 0 up, and all others from -1 down.
        reason: For a failed row its exception, "timed out" or "worker died"; or "outside the bounds"; or "".
    """

    id: Any
    reason: Any
    _records: Any = dataclasses.field(default=None, kw_only=True, repr=False)  # A dict for each row, or None.

    # The lower and upper bound, and the flags for integers and logarithms, of each axis. Older files lack them.
    _box: Any = dataclasses.field(default=None, kw_only=True, repr=False, metadata={"static": True})

    def _records_by_row(self) -> np.ndarray | None:
        rows = np.full(self.mask.shape, None) if self._records is None else self._records
        return np.fromiter((own or {} for own in rows.flat), object).reshape(rows.shape)

    def to_pandas(self) -> Any:
        """Return all rows as a frame, with the columns `id`, `status` and `reason`. `initial=` takes it back."""
        if self.mask.ndim > 1:
            return display.stacked("seed", [part.to_pandas() for part in self])
        status, records = np.where(np.isinf(self.violation), FAILED, DONE), self._records_by_row()
        fields: Any = self.x, self.f, self._raw_g, self.h, self.id, status, self.reason, records
        x, f, g, h, *labels = (field[self.mask] for field in fields)
        return sheet(self._names, (x, f, g, h), *labels)

    def __len__(self) -> int:
        return int(self.mask.sum()) if self.mask.ndim == 1 else len(self.mask)

    def __getitem__(self, index: Any) -> Any:
        if self.mask.ndim == 1:
            raise TypeError("These are one run's evaluations. For their rows, use .to_pandas(), or .x and .f.")
        part = super().__getitem__(index)
        return jax.tree.map(lambda leaf: leaf[part.mask], part) if part.mask.ndim == 1 else part

    def __repr__(self) -> str:
        return f"Evaluations(shape={np.shape(self.mask)})"


def sheet(names: Names, parts: Any, ids: Any, statuses: Any, reasons: Any, records: Any) -> Any:
    """Return flat x, f, g and h as a frame, between the columns that describe each row."""
    table = display.frame(names, parts, records)
    labels = [unused(name, table) for name in (ID, STATUS, REASON)]
    for place, label, column in zip((0, 1, table.shape[1] + 2), labels, (ids, statuses, reasons), strict=True):
        table.insert(place, label, column)
    return table


def as_evaluations(
    ledger: Ledger, maximize: tuple[bool, ...], equality_tol: float, limits: Bounds, names: Names, box: Any
) -> Evaluations:
    """Return the finished rows of a ledger."""
    import moocore

    ids = ledger.in_order(ledger.rows)
    x, f, g, h = np.split(ledger.table(ids), np.cumsum(ledger.columns[:-1]), axis=1)
    g, named = np.hsplit(g, [g.shape[1] - len(names.outputs)])
    reasons = np.array([ledger.reasons.get(i, "") for i in ids], object)
    excess = np.hstack([g, limits.excess(named), abs(h) - equality_tol])
    failed = ~np.isfinite(f).all(axis=1) | np.isnan(excess).any(axis=1)
    violation = np.where(failed, np.inf, np.minimum(np.maximum(excess, 0).sum(axis=1), np.finfo(float).max))
    front = (violation == 0) & ~np.fromiter(map(ledger.is_outside, ids), bool)
    if front.any():
        values = flip(f[front], maximize)
        values = values[:, [0, 0]] if f.shape[1] == 1 else values
        front[front] = moocore.is_nondominated(values, keep_weakly=True)
    mask = np.ones(len(ids), bool)
    fields = x, f, g, h, violation, mask, front, maximize, np.array(ids, np.int64), reasons
    records = np.fromiter((ledger.records.get(i, {}) for i in ids), object)
    return Evaluations(
        *fields, _outputs=named if names.outputs else None, _records=records, _names=names, _box=as_box(box)
    )


def as_box(parts: Any) -> Any:
    """Return `Evaluations._box` from four lists, or None for None."""
    return parts and tuple(tuple(np.asarray(part).tolist()) for part in parts)


def sheet_with_pending(done: Evaluations, ledger: Ledger) -> Any:
    """Return a frame of finished rows, and then of the designs that wait, with what is known of them."""
    blank, n_pending = np.full(sum(ledger.columns[1:]), np.nan), len(ledger.pending)
    waiting = [np.append(x, ledger.partial.get(i, blank)) for i, x in ledger.pending.items()]
    parts = np.hsplit(np.vstack([ledger.table(done.id.tolist()), *waiting]), np.cumsum(ledger.columns[:-1]))
    statuses = [*np.where(np.isinf(done.violation), FAILED, DONE).tolist(), *[PENDING] * n_pending]
    ids = np.array([*done.id, *ledger.pending], np.int64)
    records = [ledger.records.get(i, {}) for i in ids.tolist()]
    return sheet(done._names, parts, ids, statuses, [*done.reason, *[""] * n_pending], records)


def side_by_side(each: list[Evaluations]) -> Evaluations:
    """Return the evaluations of several runs with a leading seed axis, padded to the longest."""
    size = max(len(part.mask) for part in each)

    def stacked(*leaves: np.ndarray) -> np.ndarray:
        filler = {"f": np.nan, "O": ""}.get(leaves[0].dtype.kind, 0)
        padded = np.full((len(leaves), size, *leaves[0].shape[1:]), filler, leaves[0].dtype)
        for row, leaf in zip(padded, leaves, strict=True):
            row[: len(leaf)] = leaf
        return padded

    return jax.tree.map(stacked, *each)


def stacked(results: list[Result]) -> Result:
    """Return a black box's runs as one sweep."""
    runs = jax.tree.map(lambda *leaves: np.stack(leaves), *results)
    return runs._with_evaluations(Later(side_by_side_of, results))


def side_by_side_of(results: list[Result]) -> Evaluations:
    """Return the evaluations of some runs, side by side."""
    return side_by_side([result.evaluations for result in results])


class Later:
    """A record that is made when it is first wanted. Most callbacks never look at it."""

    def __init__(self, fn: Callable[..., Evaluations], *args: Any) -> None:
        self._fn, self._args = fn, args

    @functools.cached_property
    def _made(self) -> Evaluations:
        return self._fn(*vars(self).pop("_args"))

    def __call__(self) -> Evaluations:
        return self._made
