"""What a run returns. The functions at the end are the inner interface: other modules touch no private member."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea import indicators
from jaxmoea.base import checks, tables
from jaxmoea.base.pytree import frozen, is_traced, replace
from jaxmoea.base.stacked import Stacked
from jaxmoea.compilation.precision import in_own_precision
from jaxmoea.core.names import Names, numbered
from jaxmoea.core.recorded import as_columns
from jaxmoea.core.rows import Rows, make_rows
from jaxmoea.core.task import flip
from jaxmoea.run import display
from jaxmoea.run.status import Status, Statuses
from jaxmoea.variables.space import Space

S = TypeVar("S", bound="Solutions")
R = TypeVar("R", bound="Result")


@frozen
class Solutions(Stacked):
    """Evaluated designs as padded arrays, in the user's units and signs. Padded rows hold NaN.

    A sweep adds a leading axis to every array, and so does each `vmap`. `len`, indexing and iteration go over those
    axes, as in `runs[0, 1]`. `print` and notebooks show a short table.

    Attributes:
        x: The flat designs, `(rows, n_var)`. An option is its index there, unless all options are numbers.
        f: The objectives, `(rows, n_obj)`.
        g: The inequality constraints.
        h: The equality constraints.
        violation: The total violation, `(rows,)`: 0 if feasible, infinite for a failed evaluation.
        mask: Which rows are real.
        front_mask: Which rows are feasible and non-dominated; with thresholds, among those within them.
        maximize: Whether each objective is maximised.
        f_error: If `f` holds estimates of a noisy problem's means, their standard errors; else None.
        n_repeats: Then also the evaluations of each design, `(rows,)`.
    """

    x: Any
    f: Any
    g: Any
    h: Any
    violation: Any
    mask: Any
    front_mask: Any
    maximize: tuple[bool, ...]
    f_error: Any = dataclasses.field(default=None, kw_only=True)
    n_repeats: Any = dataclasses.field(default=None, kw_only=True)
    _carried: Any = dataclasses.field(default=None, kw_only=True, repr=False)  # As `Rows.carried` gives it.
    _names: Names = dataclasses.field(default=Names(), kw_only=True, repr=False, metadata={"static": True})
    # A black box's record stays outside the pytree, so that results of any length share programs, and can be stacked.
    _record: ClassVar[Any] = None
    _HAS_NO_AXIS: ClassVar[str] = "A single run has no len() and no index. For its rows, use .front(), or .x and .f."

    @property
    def _leading(self) -> tuple[int, ...]:
        return self.mask.shape[:-1]

    @property
    def outputs(self) -> dict[str, Any]:
        """The limited and the recorded values by name, each `(rows,)`. Padding is NaN, or None among texts."""
        named = {name: self._carried["outputs"][..., j] for j, name in enumerate(self._names.outputs)}
        if (records := self._records_by_row()) is None:
            return named
        return named | {name: column.reshape(records.shape) for name, column in as_columns(records.ravel()).items()}

    def _records_by_row(self, is_timed: bool = False) -> np.ndarray | None:
        """Return what a black box last recorded of each row's design. Only its own rows have their seconds."""
        record = record_of(self)
        if not isinstance(record, Solutions) or not self._holds_arrays():
            return None
        if record.mask.ndim > 1:
            return np.stack([part._records_by_row() for part in self])  # type: ignore[misc]
        recorded = zip(record.x + 0.0, recorded_of(record), record.violation, strict=True)
        ordered = sorted(recorded, key=lambda row: row[2] < np.inf)  # A failure or a cheap level gives way to values.
        by_design = {x.tobytes(): own for x, own, violation in ordered if own and violation == violation}
        rows = np.asarray(self.x, float).reshape(self.mask.size, self.x.shape[-1]) + 0.0
        return np.fromiter((by_design.get(x.tobytes(), {}) for x in rows), object).reshape(self.mask.shape)

    @property
    def f_minimized(self) -> Any:
        """`f` with the maximised objectives negated, as indicators take it."""
        return flip(self.f, self.maximize)

    def front(self) -> tuple[Any, np.ndarray]:
        """Return NumPy `(x, f)`: the feasible, non-dominated, distinct rows, sorted by the first objective.

        With `variables`, `x` is their pytree, with a leading row axis. With no feasible row, it warns and returns empty
        arrays.
        """
        x, f = rows_on_front(self)[:2]
        return x if self._names.variables is None else self._names.variables.shown(x), f

    def hypervolume(self, ref_point: Any) -> Any:
        """Return the front's hypervolume, or one for each run or snapshot. It can be traced and differentiated.

        `ref_point` is the worst value that counts in each objective, **in your own signs**: the least, for one that is
        maximised. With `objectives` it may be a dict by name.
        """
        point = self._names.in_order("ref_point", ref_point)
        point = jnp.asarray(point) if is_traced(point) else checks.real_array("ref_point", point)
        if point.shape not in ((), self.f.shape[-1:]):
            raise ValueError(f"ref_point must be {self.f.shape[-1]} numbers, one per objective, but got {ref_point}.")
        point = flip(point * np.ones(self.f.shape[-1]), self.maximize)
        return _volumes(self.f_minimized, point, self.front_mask)

    def to_pandas(self, axes: Mapping[str, Any] | None = None) -> Any:
        """Return the rows of `front` as a frame, with a column for each variable, objective, constraint and output.

        Estimates get the columns `<objective>_error` and `n_repeats`. A sweep's fronts are told apart by a
        column `seed`, and a history's by `snapshot`.

        Args:
            axes: A column for each leading axis, in their order: its name, and its labels or None to count. An example
                is `{"eta": etas, "seed": None}`.
        """
        if is_traced(self) or not (self._leading or axes):
            return frame_of(self, self._front_index())
        last = ["seed", "snapshot"] if isinstance(self, History) else ["seed"]
        usual = [*numbered("axis", len(self._leading) - len(last)), *last[-len(self._leading) :]]
        labels = display.axis_labels(dict.fromkeys(usual) if axes is None else axes, self._leading)
        runs = with_evaluations(jax.device_get(self), record_of(self))
        return display.stacked(labels, [runs[place].to_pandas() for place in np.ndindex(self._leading)])

    def _front_index(self) -> np.ndarray:
        """Return the numbers of the rows of `front`."""
        if is_traced(self):
            raise TypeError("front() has no fixed shape, so it cannot be traced. Use .f with .front_mask there.")
        if self.mask.ndim > 1:
            raise ValueError(f"This holds {len(self)} fronts. Pick one first, as in runs[0].front().")
        rows = np.flatnonzero(self.front_mask)
        if not len(rows):
            warnings.warn(self._why_empty(), stacklevel=4)
        return rows[np.unique(np.hstack([self.f, self.x])[rows], axis=0, return_index=True)[1]]

    def _why_empty(self) -> str:
        least = np.min(np.asarray(self.violation), where=np.asarray(self.mask), initial=np.inf)
        cause = f"the least violation is {least:g}" if least < np.inf else "no evaluation succeeded"
        return f"The front is empty: {cause}. The rows are in .x, .f and .violation."

    def _holds_arrays(self) -> bool:
        """Return False for what a trace or `jax.tree.map` has put other things into."""
        is_array = (isinstance(leaf, jax.Array | np.ndarray | np.generic) for leaf in (self.x, self.f))
        return not is_traced(self) and all(is_array)

    def _counts(self) -> dict[str, Any]:
        """Return the columns that describe each of many fronts."""
        return {"front size": front_sizes(self)}

    def _title(self) -> str:
        return f"{type(self).__name__}(shape={self.mask.shape})"

    def _table(self) -> tables.Table:
        if self.mask.ndim > 1:
            on_front = np.asarray(self.front_mask)[..., None]
            best = np.min(np.asarray(self.f_minimized), -2, where=on_front, initial=np.inf)
            return display.fronts_table(self._names, self._counts(), flip(best, self.maximize))
        if not np.asarray(self.front_mask).any():
            return tables.Table([], self._why_empty())
        errors = None if self.f_error is None else np.asarray(self.f_error)[self._front_index()]
        return display.front_table(self._names, rows_on_front(self), self.maximize, errors)

    def __str__(self) -> str:
        return f"{self._title()}\n{tables.plain(self._table())}" if self._holds_arrays() else repr(self)

    def _repr_html_(self) -> str | None:
        return tables.web_page(self._table(), self._title()) if self._holds_arrays() else None

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __getitem__(self, index: Any) -> Self:
        part, record = super().__getitem__(index), record_of(self)
        if is_traced(part) or record is None:
            return part
        is_by_seed = isinstance(record, Solutions) and record.mask.ndim > 1
        return with_evaluations(part, record[self._by_axis(index)[0]] if is_by_seed else record)


@frozen
class History(Solutions):
    """The members at some points of a run. Arrays have a snapshot axis, after the seed axis of a sweep.

    Attributes:
        n_evals: The evaluations spent at each snapshot, with cheap levels by their cost. If a run ends early, the last
            snapshots repeat its end.
    """

    n_evals: Any

    def _counts(self) -> dict[str, Any]:
        return {"n_evals": self.n_evals} | super()._counts()


@frozen
class Result(Solutions):
    """The members at the end of a run, as `Solutions`, with its counts. It is a pytree.

    Attributes:
        n_evals: The evaluations that were charged, at any level.
        n_failed: How many of them failed.
        status_code: `status` as an integer array.
        history: A `History`, or None if none was asked for.
        archive: `Solutions` with the best points ever seen, or None.
    """

    n_evals: Any
    n_failed: Any
    status_code: Any
    history: History | None = None
    archive: Solutions | None = None
    # The lower and the upper bound of each output and objective by the limits, and of each objective by the
    # thresholds; or None.
    _limits: Any = dataclasses.field(default=None, kw_only=True, repr=False)
    _thresholds: Any = dataclasses.field(default=None, kw_only=True, repr=False)
    _in_full: Any = dataclasses.field(default=None, kw_only=True, repr=False)  # `cost`, if there are levels.
    _running: ClassVar[bool] = False
    _made_for: ClassVar[Any] = None, None  # As `origin_of` gives it. Like a record, it stays outside the pytree.

    @property
    def cost(self) -> Any:
        """What was spent, in full evaluations. A cheap level or an early stop counts its share."""
        return self.n_evals if self._in_full is None else self._in_full

    @property
    def evaluations(self) -> Any:
        """A black box's every row, as `Evaluations`; else None. It is no leaf, so `jax.tree.map` drops it."""
        if isinstance(record := record_of(self), Exception):
            raise record
        return record

    def __getitem__(self, index: Any) -> Self:
        return with_origin(super().__getitem__(index), *self._made_for)

    def _table(self) -> tables.Table:
        table, record = super()._table(), record_of(self)
        if isinstance(record, Solutions) and self.mask.ndim == 1 and self.f_error is self._thresholds is None:
            best, own = (set(map(tuple, np.asarray(s.f)[np.asarray(s.front_mask)].tolist())) for s in (record, self))
            if more := len(best - own):
                note = f"{more} more non-dominated point{'s are' if more > 1 else ' is'} in .evaluations.front()."
                return table._replace(note=f"{table.note} {note}".strip())
        return table

    @property
    def status(self) -> Any:
        """Why the run ended: a `Status`. For a sweep, or under a trace, it is an array that compares with one."""
        code = self.status_code
        return code if is_traced(code) else np.asarray(code).view(Statuses) if code.ndim else Status(int(code))

    def _counts(self) -> dict[str, Any]:
        statuses = np.vectorize(lambda code: Status(code).name, otypes=[object])(np.asarray(self.status_code))
        return {"status": statuses, "n_evals": self.n_evals, "n_failed": self.n_failed} | super()._counts()

    def _title(self) -> str:
        return repr(self)

    def __repr__(self) -> str:
        if not self._holds_arrays():
            return f"Result(x={self.x!r}, f={self.f!r}, ...)"

        def span(values: Any) -> str:
            return " to ".join(str(value) for value in sorted({np.min(values), np.max(values)}))

        runs = f"runs={self.mask.shape[:-1]}, " if self.mask.ndim > 1 else ""
        statuses = "running" if self._running else "|".join(Status(code).name for code in np.unique(self.status_code))
        sizes = span(front_sizes(self))
        n_evals, n_failed = span(np.asarray(self.n_evals)), span(np.asarray(self.n_failed))
        cost = "" if self._in_full is None else f"cost={span(np.round(self._in_full, 2))}, "
        return f"Result({runs}status={statuses}, {cost}n_evals={n_evals}, n_failed={n_failed}, front size={sizes})"


@in_own_precision
def _volumes(f: Any, point: Any, mask: Any) -> jax.Array:
    if f.ndim == 2:
        return indicators.hypervolume(f, point, mask)
    each = f.reshape(-1, *f.shape[-2:]), mask.reshape(-1, mask.shape[-1])
    return jax.lax.map(lambda one: indicators.hypervolume(one[0], point, one[1]), each).reshape(f.shape[:-2])


def fields_of(rows: Rows, names: Names, maximize: tuple[bool, ...]) -> dict[str, Any]:
    """Return the arguments of `Solutions` that hold these rows."""
    own = {"x": rows.x, "f": rows.f, "g": rows.g, "h": rows.h}
    return own | {"maximize": maximize, "_carried": rows.carried, "_names": names}


def rows_of(solutions: Solutions) -> Rows:
    """Return all rows, padding included."""
    return make_rows(solutions.x, solutions._carried, f=solutions.f, g=solutions.g, h=solutions.h)


def rows_on_front(solutions: Solutions) -> Rows:
    """Return the rows of `front`, in NumPy."""
    index = solutions._front_index()
    return rows_of(solutions).map(np.asarray).take(index)


def frame_of(solutions: Solutions, index: Any) -> Any:
    """Return the rows at an index as a frame, with what is recorded of them, and any errors."""
    names, records, errors = solutions._names, records_of(solutions), solutions.f_error
    rows = rows_of(solutions).map(np.asarray).take(index)
    table = display.frame(names, rows, () if records is None else records[index])
    if errors is None:
        return table
    return display.with_errors(table, names, np.asarray(errors)[index], np.asarray(solutions.n_repeats)[index])


def names_of(solutions: Solutions) -> Names:
    """Return what the columns are called."""
    return solutions._names


def records_of(solutions: Solutions) -> np.ndarray | None:
    """Return a dict for each row, with what a black box has recorded of it; or None for a JAX problem."""
    return solutions._records_by_row()


def recorded_of(solutions: Solutions) -> Any:
    """Return that without the seconds."""
    return solutions._records_by_row(False)


def within_thresholds(result: Result, source: Solutions) -> Result:
    """Return a result that was made from another, with the thresholds of that. Its front lies within them, if any."""
    if (bounds := getattr(source, "_thresholds", None)) is None:
        return result
    inside = result.front_mask & _meet(result.f, bounds)
    front = inside | (result.front_mask & ~inside.any(axis=-1, keepdims=True))
    return replace(result, front_mask=front, _thresholds=bounds)


def _meet(f: Any, bounds: Any) -> Any:
    return ((f >= bounds[..., None, :, 0]) & (f <= bounds[..., None, :, 1])).all(axis=-1)


def front_sizes(solutions: Solutions) -> np.ndarray:
    """Return the number of rows that `front` has, for each of any number of fronts."""
    rows, keep = np.concatenate([solutions.f, solutions.x], axis=-1), np.asarray(solutions.front_mask)
    sizes = [len({row.tobytes() for row in rows[i][keep[i]] + 0.0}) for i in np.ndindex(keep.shape[:-1])]
    return np.reshape(sizes, keep.shape[:-1])


def limits_and_thresholds(result: Result) -> tuple[Any, Any]:
    """Return the bounds `(columns, 2)` of the outputs and then the objectives; and the thresholds. None is none."""
    tables = result._limits, result._thresholds
    return tuple(None if own is None else np.reshape(own, (-1, *own.shape[-2:]))[0] for own in tables)  # type: ignore[return-value]


def record_of(solutions: Solutions) -> Any:
    """Return a black box's `Evaluations`, the error in reading them, or None."""
    return solutions._record() if callable(solutions._record) else solutions._record


def with_evaluations(solutions: S, record: Any) -> S:
    """Return the rows with a black box's record, a function that gives it, or the error in reading it."""
    parts = {name: part for name, part in vars(solutions).items() if name in ("history", "archive") and part}
    return replace(solutions, _record=record, **{name: with_evaluations(part, record) for name, part in parts.items()})


def origin_of(result: Result) -> tuple[Space | None, str | None]:
    """Return the space and the name of the problem. Only a result that has come straight from a run knows them."""
    return result._made_for


def with_origin(result: R, space: Space | None, name: str | None) -> R:
    """Return a result with that `origin_of`."""
    return result if space is None or is_traced((result, space)) else replace(result, _made_for=(space, name))


def with_cost(result: Result, cost: float, n_evals: int, n_failed: int) -> Result:
    """Return the result of a problem with levels, whose counts are of all calls."""
    return replace(
        result,
        _in_full=np.array(float(cost)),
        n_evals=np.array(n_evals, np.int32),
        n_failed=np.array(n_failed, np.int32),
    )


def so_far(result: Result) -> Result:
    """Return the result of a run that may go on. What has not ended prints as running, and not as interrupted."""
    return replace(result, _running=bool((np.asarray(result.status_code) == Status.INTERRUPTED).any()))


def warn_of_thresholds(result: Result) -> None:
    """Warn if a run has a front, but none of it within the thresholds."""
    if result._thresholds is None or is_traced(result):
        return
    f, on_front, bounds = map(np.asarray, (result.f, result.front_mask, result._thresholds))
    if n_missed := np.sum(on_front.any(axis=-1) & ~(on_front & _meet(f, bounds)).any(axis=-1)):
        warnings.warn(
            f"No design meets the thresholds{f' in {n_missed} of the runs' * (f.ndim > 2)}, so the front is the "
            "one that comes nearest. Loosen them, or run longer.",
            stacklevel=4,
        )
