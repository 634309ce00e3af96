"""The record of a black box's evaluations."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from jaxmoea.base.pytree import frozen
from jaxmoea.core.inputs import DONE, FAILED, ID, PENDING, REASON, STATUS
from jaxmoea.core.names import Names, unused
from jaxmoea.core.rows import Rows, Widths, blank_rows, joined_rows
from jaxmoea.core.task import Task, flip
from jaxmoea.run import display
from jaxmoea.run.result import Result, Solutions, fields_of, records_of, rows_of, with_evaluations

OUTSIDE = "outside the bounds"
"""The reason of a row that is kept on record, and is in no front. That of a failure may follow it."""


def _digest(evaluation_id: int, numbers: np.ndarray) -> int:
    data = np.append(np.where(np.isnan(numbers), np.nan, numbers + 0.0), evaluation_id).astype("<f8")
    return int.from_bytes(hashlib.blake2b(data.tobytes(), digest_size=7).digest())


@dataclasses.dataclass
class Ledger:
    """Every design that has an id. Those that were asked for count from 0 up; start points and added rows from -1 down.

    Attributes:
        widths: Those of the rows.
        rows: The finished rows, in the order in which they came.
        reasons: Why a row failed, or `OUTSIDE`.
        pending: The designs that wait for values.
        abandoned: Those that will get none.
        n_start: How many start points came with values.
        past: Digests of the entries that were corrected, or run otherwise than asked.
        records: The further values of any rows, by name.
        partial: What is known of some pending rows, with NaN for the rest.
    """

    widths: Widths
    rows: dict[int, Rows] = dataclasses.field(default_factory=dict)
    reasons: dict[int, str] = dataclasses.field(default_factory=dict)
    pending: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    abandoned: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)
    n_start: int = 0
    past: set[int] = dataclasses.field(default_factory=set)
    records: dict[int, dict[str, Any]] = dataclasses.field(default_factory=dict)
    partial: dict[int, Rows] = dataclasses.field(default_factory=dict)

    def is_outside(self, evaluation_id: int) -> bool:
        """Return whether a row lies outside the bounds."""
        return self.reasons.get(evaluation_id, "").startswith(OUTSIDE)

    def note(self, evaluation_id: int, record: dict[str, Any] | None) -> None:
        """Record further values of a row."""
        if record:
            self.records[evaluation_id] = self.records.get(evaluation_id, {}) | record

    def design(self, evaluation_id: int) -> np.ndarray | None:
        """Return the design with an id, if there is one."""
        if evaluation_id in self.rows:
            return self.rows[evaluation_id].x
        return self.pending.get(evaluation_id, self.abandoned.get(evaluation_id))

    def table(self, ids: Iterable[int]) -> Rows:
        """Return the finished rows with these ids."""
        return joined_rows(self.widths, [self.rows[i] for i in ids])

    def so_far(self, evaluation_id: int) -> Rows:
        """Return a finished or pending row, with NaN for what is not known of it."""
        if evaluation_id in self.rows:
            return self.rows[evaluation_id]
        return (self.partial.get(evaluation_id) or blank_rows(self.widths))._replace(x=self.pending.get(evaluation_id))

    def put(self, evaluation_id: int, row: Rows, reason: str = "", record: dict[str, Any] | None = None) -> None:
        """Record a finished row, in place of whatever had that id."""
        asked, told = self.pending.pop(evaluation_id, None), self.rows.get(evaluation_id)
        if asked is not None and asked.tobytes() != row.x.tobytes():
            self.past.add(_digest(evaluation_id, asked))
        if told is not None:
            self.past.update(_digest(evaluation_id, part) for part in (told.numbers, told.x))
        self.rows[evaluation_id] = row
        self.partial.pop(evaluation_id, None)
        self.note(evaluation_id, record)
        self.reasons.pop(evaluation_id, None)
        self.reasons.update({evaluation_id: reason} if reason else {})

    def lacks(self, other: "Ledger", upcoming: dict[int, np.ndarray]) -> list[int]:
        """Return the ids of another ledger's finished and pending entries that this one has never held."""

        def is_known(i: int, theirs: np.ndarray, own: np.ndarray | None) -> bool:
            return (own is not None and np.array_equal(own, theirs, equal_nan=True)) or _digest(i, theirs) in self.past

        own = {i: self.rows[i].numbers for i in self.rows.keys() & other.rows.keys()}
        told = [i for i, row in other.rows.items() if not is_known(i, row.numbers, own.get(i))]
        for i in other.partial.keys() & self.pending.keys():
            told += [i] * bool((np.isnan(self.so_far(i).values) & ~np.isnan(other.partial[i].values)).any())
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
        labels: Any = self.id, np.where(np.isinf(self.violation), FAILED, DONE), self.reason, records_of(self)
        return sheet(self._names, rows_of(self).take(self.mask), *(label[self.mask] for label in labels))

    def __len__(self) -> int:
        return int(self.mask.sum()) if self.mask.ndim == 1 else len(self.mask)

    def __getitem__(self, index: Any) -> Any:
        if self.mask.ndim == 1:
            raise TypeError("These are one run's evaluations. For their rows, use .to_pandas(), or .x and .f.")
        part = super().__getitem__(index)
        return jax.tree.map(lambda leaf: leaf[part.mask], part) if part.mask.ndim == 1 else part

    def __repr__(self) -> str:
        return f"Evaluations(shape={np.shape(self.mask)})"


def sheet(names: Names, rows: Rows, ids: Any, statuses: Any, reasons: Any, records: Any) -> Any:
    """Return rows as a frame, between the columns that describe each."""
    table = display.frame(names, rows, records)
    labels = [unused(name, table) for name in (ID, STATUS, REASON)]
    for place, label, column in zip((0, 1, table.shape[1] + 2), labels, (ids, statuses, reasons), strict=True):
        table.insert(place, label, column)
    return table


def as_evaluations(ledger: Ledger, task: Task) -> Evaluations:
    """Return the finished rows of a ledger."""
    import moocore

    ids, space = ledger.in_order(ledger.rows), task.space
    violation = task.violation(rows := ledger.table(ids))
    front = (violation == 0) & ~np.fromiter(map(ledger.is_outside, ids), bool)
    if front.any():
        values = flip(rows.f[front], task.maximize)
        front[front] = moocore.is_nondominated(values[:, [0, 0]] if space.n_obj == 1 else values, keep_weakly=True)
    return Evaluations(
        **fields_of(rows, task.names, task.maximize),
        violation=violation,
        mask=np.ones(len(ids), bool),
        front_mask=front,
        id=np.array(ids, np.int64),
        reason=np.array([ledger.reasons.get(i, "") for i in ids], object),
        _records=np.fromiter((ledger.records.get(i, {}) for i in ids), object),
        _box=as_box((space.lower, space.upper, space.integer, space.log_scale)),
    )


def as_box(parts: Any) -> Any:
    """Return `Evaluations._box` from four lists, or None for None."""
    return parts and tuple(tuple(np.asarray(part).tolist()) for part in parts)


def box_of(record: Evaluations) -> Any:
    """Return the arguments of `box_space` for the run that made a record, or None if its file lacks them."""
    return record._box


def sheet_with_pending(ledger: Ledger, task: Task) -> Any:
    """Return a frame of the finished rows, and then of the designs that wait, with what is known of them."""
    ids = [*ledger.in_order(ledger.rows), *ledger.pending]
    rows = joined_rows(ledger.widths, [ledger.so_far(i) for i in ids])
    statuses = np.where(rows.failed(task.limits.columns), FAILED, DONE).astype(object)
    statuses[len(ledger.rows) :] = PENDING
    reasons, records = [ledger.reasons.get(i, "") for i in ids], [ledger.records.get(i, {}) for i in ids]
    return sheet(task.names, rows, np.array(ids, np.int64), statuses.tolist(), reasons, records)


def _side_by_side(runs: list[Result]) -> Evaluations:
    """Return the evaluations of several runs with a leading seed axis, padded to the longest."""
    each = [run.evaluations for run in runs]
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
    return with_evaluations(runs, Later(_side_by_side, results))


def joined(sweeps: list[Result], n_seeds: int) -> Result:
    """Return the first runs of some sweeps as one, in NumPy."""
    whole = jax.tree.map(lambda *leaves: np.concatenate(leaves)[:n_seeds], *sweeps)
    if sweeps[0].evaluations is None:
        return whole
    return with_evaluations(whole, _side_by_side([run for part in sweeps for run in part][:n_seeds]))


class Later:
    """A record that is made when it is first wanted. Most callbacks never look at it."""

    def __init__(self, fn: Callable[..., Evaluations], *args: Any) -> None:
        self._fn, self._args = fn, args

    @functools.cached_property
    def _made(self) -> Evaluations:
        return self._fn(*vars(self).pop("_args"))

    def __call__(self) -> Evaluations:
        return self._made
