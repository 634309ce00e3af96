"""A black box's record, as a result and a sheet show it."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxmoea.base.pytree import frozen
from jaxmoea.core.inputs import ID, REASON, STATUS, is_outside
from jaxmoea.core.names import Names, unused
from jaxmoea.core.rows import DONE, FAILED, PARTIAL, TRUTH, Rows
from jaxmoea.core.sources import CHEAP
from jaxmoea.core.task import Task, flip
from jaxmoea.record.events import FINISHED
from jaxmoea.record.record import Record
from jaxmoea.record.sheets import shown_values, with_seconds
from jaxmoea.record.table import Meaning, Table
from jaxmoea.run import display
from jaxmoea.run.result import Result, Solutions, fields_of, records_of, rows_of, with_evaluations

OUTSIDE, PARTLY = "outside the bounds", "partly measured"
"""Why a row that has not failed is in no front. The first comes before any other reason."""


def source_reader(task: Task) -> Callable[[dict[str, Any] | None], int]:
    """Return `Meaning.source_of`. A row that names no level is of the truth."""
    if (levels := task.levels) is None:
        return lambda _: TRUTH
    column, sources = task.level_column, {name: j - len(levels.names) for j, name in enumerate(levels.names)}
    return lambda recorded: sources[(recorded or {}).get(column, levels.names[TRUTH])]  # type: ignore[arg-type]


def table_of(record: Record, task: Task) -> Table:
    """Return a record as the task of its present problem sees it."""
    layout = task.space.layout

    def as_given(x: np.ndarray) -> np.ndarray:
        return np.where(layout.active(x), x, np.nan) if layout.conditions else x

    def are_outside(x: np.ndarray) -> Any:
        return is_outside(task, x).any(axis=1)

    return Table(record, Meaning(task.space.at_rest, as_given, are_outside, task.limited, source_reader(task)))


@frozen
class Evaluations(Solutions):
    """Every row that a black box's run has values for, as `Solutions` in NumPy. Start points and added rows come first.

    Attributes:
        id: Rows that were asked for count from 0 up, and all others from -1 down.
        reason: For a failed row its exception, "timed out" or "worker died"; or "outside the bounds",
            "partly measured" or "not the true level"; or "". A row of a cheap level has NaN for its `violation`, and
            its level is in `outputs`, as `fidelity` or `step`.
        cost: If the problem has such levels, what each row was charged, in full evaluations; else None.
        seconds: The time of each row's call, or its share of a vectorized one. It is NaN for rows that were told.
    """

    id: Any
    reason: Any
    seconds: Any = dataclasses.field(default=None, kw_only=True)
    cost: Any = dataclasses.field(default=None, kw_only=True)
    _records: Any = dataclasses.field(default=None, kw_only=True, repr=False)  # A dict for each row, or None.

    # The lower and upper bound, and the flags for integers and logarithms, of each axis. Older files lack them.
    _box: Any = dataclasses.field(default=None, kw_only=True, repr=False, metadata={"static": True})
    _name: str | None = dataclasses.field(default=None, kw_only=True, repr=False)  # The problem's.

    def _records_by_row(self, is_timed: bool = True) -> np.ndarray | None:
        rows = np.full(self.mask.shape, None) if self._records is None else self._records
        times = np.broadcast_to(self.seconds if is_timed and self.seconds is not None else np.nan, rows.shape)
        return np.fromiter(map(with_seconds, rows.flat, times.ravel().tolist()), object).reshape(rows.shape)

    def to_pandas(self, axes: Mapping[str, Any] | None = None) -> Any:
        """Return all rows as a frame, with the columns `id`, `status` and `reason`. `initial=` takes it back."""
        if self._leading or axes:
            labels = display.axis_labels({"seed": None} if axes is None else axes, self._leading)
            return display.stacked(labels, [part.to_pandas() for part in self])
        statuses = np.select([are_partial(self), np.isinf(self.violation)], [PARTIAL, FAILED], DONE)
        notes: Any = self.id, statuses, self.reason, records_of(self)
        return sheet(self._names, rows_of(self).take(self.mask), *(note[self.mask] for note in notes))

    def __len__(self) -> int:
        return int(self.mask.sum()) if self.mask.ndim == 1 else len(self.mask)

    def __getitem__(self, index: Any) -> Any:
        if self.mask.ndim == 1:
            raise TypeError("These are one run's evaluations. For their rows, use .to_pandas(), or .x and .f.")
        part = super().__getitem__(index)
        return jax.tree.map(lambda leaf: leaf[part.mask], part) if part.mask.ndim == 1 else part

    def __repr__(self) -> str:
        return f"Evaluations(shape={np.shape(self.mask)})"


def are_partial(evaluations: Evaluations) -> np.ndarray:
    """Return which rows have only some of their values, and have not failed."""
    return np.char.endswith(evaluations.reason.astype(str), PARTLY)


def are_cheap(evaluations: Evaluations) -> np.ndarray:
    """Return which rows are of a cheap level, whether they have failed or not."""
    return np.char.find(evaluations.reason.astype(str), CHEAP) >= 0


def sheet(names: Names, rows: Rows, ids: Any, statuses: Any, reasons: Any, records: Any) -> Any:
    """Return rows as a frame, between the columns that describe each."""
    table = display.frame(names, rows, records)
    labels = [unused(name, table) for name in (ID, STATUS, REASON)]
    for place, label, column in zip((0, 1, table.shape[1] + 2), labels, (ids, statuses, reasons), strict=True):
        table.insert(place, label, column)
    return table


def _reasons(table: Table, ids: Sequence[int]) -> list[str]:
    entries = [table.record.entries[i] for i in ids]
    cheap_ones = [entry.status in FINISHED and table.source(entry.id) != TRUTH for entry in entries]
    return [
        "; ".join(filter(None, (OUTSIDE * outside, CHEAP * cheap, PARTLY if entry.status == PARTIAL else entry.reason)))
        for entry, outside, cheap in zip(entries, table.are_outside(ids).tolist(), cheap_ones, strict=True)
    ]


def as_evaluations(record: Record, task: Task) -> Evaluations:
    """Return the finished rows of a record."""
    import moocore

    table, ids, space = table_of(record, task), record.with_status(*FINISHED), task.space
    rows, entries = table.rows(ids), [record.entries[i] for i in ids]
    violation = np.where(
        table.have_status(ids, DONE), np.where(table.are_cheap(ids), np.nan, task.violation(rows)), np.inf
    )
    front = (violation == 0) & ~table.are_outside(ids)
    if front.any():
        values = flip(rows.f[front], task.maximize)
        front[front] = moocore.is_nondominated(values[:, [0, 0]] if space.n_obj == 1 else values, keep_weakly=True)
    return Evaluations(
        **fields_of(rows, task.names, task.maximize),
        violation=violation,
        mask=np.ones(len(ids), bool),
        front_mask=front,
        id=np.array(ids, np.int64),
        reason=np.array(_reasons(table, ids), object),
        seconds=np.array([entry.seconds for entry in entries], float),
        cost=task.levels and np.array([*map(record.cost_of, ids)], float),
        _records=np.fromiter((entry.recorded or {} for entry in entries), object),
        _box=as_box((space.lower, space.upper, space.integer, space.log_scale)),
        _name=record.header["identity"]["problem"]["name"],
    )


def as_box(parts: Any) -> Any:
    """Return `Evaluations._box` from four lists, or None for None."""
    return parts and tuple(tuple(np.asarray(part).tolist()) for part in parts)


def box_of(record: Evaluations) -> Any:
    """Return the arguments of `box_space` for the run that made a record, or None if its file lacks them."""
    return record._box


def name_of(record: Evaluations) -> str | None:
    """Return the name of the problem that made a record, if it had one and its file says so."""
    return record._name


def whole_sheet(table: Table, names: Names, pending: Sequence[int]) -> Any:
    """Return a frame of the finished rows, and then of these designs that wait, with what is known of them."""
    ids = [*table.record.with_status(*FINISHED), *pending]
    entries = [table.record.entries[i] for i in ids]
    labels = np.array(ids, np.int64), [entry.status for entry in entries], _reasons(table, ids)
    return sheet(names, table.rows(ids), *labels, [*map(shown_values, entries)])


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
