"""The `initial=` argument: start points, evaluated or not."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base.pytree import frozen, is_traced
from jaxmoea.core.inputs import (
    REASON,
    STATUS,
    as_values,
    holds_values,
    old_data,
    open_sheet,
    own_column,
    read_designs,
    say_cheap,
    with_level,
    within_bounds,
)
from jaxmoea.core.names import Names, unused
from jaxmoea.core.rows import PARTIAL, TRUTH, Rows
from jaxmoea.core.sources import CHEAP
from jaxmoea.core.task import Task
from jaxmoea.kernels.ordering import kept_first
from jaxmoea.run import display
from jaxmoea.run.evaluations import Evaluations, are_cheap, are_partial, name_of, source_reader
from jaxmoea.run.result import Solutions, names_of, record_of, rows_of


@frozen
class Evaluated:
    """Designs whose values are known, so that a run neither evaluates nor charges them.

    Attributes:
        x: The designs, `(k, n_var)`, or in any form that `evaluate` takes.
        f: Their objectives in the user's signs, `(k, n_obj)`. NaN marks a failed evaluation.
        g: Their inequality constraints, if the problem has any.
        h: Their equality constraints, if it has any.
        outputs: Their limited and recorded values, as a column for each name. Dicts in `f` may hold these instead.
    """

    x: Any
    f: Any
    g: Any = None
    h: Any = None
    outputs: Any = None
    _names: Names = dataclasses.field(default=Names(), kw_only=True, repr=False, metadata={"static": True})
    _are_cheap: Any = dataclasses.field(default=None, kw_only=True, repr=False)  # None if no row is of a cheap level.

    def to_pandas(self) -> Any:
        """Return the rows as a frame, which `initial=` takes back. Its column `status` is "done" or "failed"."""
        frame = display.evaluations_frame(self._names, self.x, (self.f, self.g, self.h), self.outputs)
        if self._are_cheap is not None:
            frame[unused(REASON, frame)] = np.where(self._are_cheap, CHEAP, "")
        return frame


class Start(NamedTuple):
    """Checked start points: designs to evaluate, or else evaluated rows.

    Attributes:
        x: The designs.
        known: The rows that may be members.
        outside: Those that only teach, since they lie outside the bounds or lack some values.
        errors: The standard errors that a noisy black box knows of the values of the `known`.
        n_spent: The evaluations that it took to bring the `known` up to date.
    """

    x: Any
    known: Rows | None = None
    outside: Rows | None = None
    errors: Any = None
    n_spent: Any = None

    @property
    def n_known(self) -> int:
        """The number of rows that cost nothing, and may be members."""
        return 0 if self.known is None else self.known.x.shape[-2]

    @property
    def per_seed(self) -> bool:
        """Whether each run of a sweep has its own rows."""
        return self.x.ndim == 3

    def of_seeds(self, seeds: Any) -> "Start":
        """Return the rows of some runs of a sweep."""
        return jax.tree.map(lambda field: field[seeds], self) if self.per_seed else self


class Given(NamedTuple):
    """All evaluated start points in their order, for a black box's record."""

    rows: Rows
    records: list[dict[str, Any]]
    are_partial: np.ndarray


def _real_rows(solutions: Solutions) -> tuple[Evaluated, Any]:
    """Return all real rows, and which are partial. Where their number must stay fixed, some are repeated."""
    mask = solutions.mask.reshape(-1)
    rows = kept_first(mask)[jnp.arange(len(mask)) % jnp.sum(mask)] if is_traced(mask) else np.flatnonzero(mask)
    xp = jnp if is_traced(mask) else np
    real = rows_of(solutions).map(lambda field: xp.asarray(field).reshape(len(mask), -1)[rows])
    outputs = {name: xp.asarray(column).reshape(-1)[rows] for name, column in solutions.outputs.items()}
    partial: Any = False
    cheap = None
    if isinstance(solutions, Evaluations):  # A row stays failed, though the limit by which it failed may be gone.
        partial, cheap = (own(solutions).reshape(-1)[rows] for own in (are_partial, are_cheap))
        real.f[np.isinf(solutions.violation).reshape(-1)[rows] & ~np.isnan(real.values).any(axis=1)] = np.nan
    return Evaluated(real.x, real.f, real.g, real.h, outputs, _are_cheap=cheap), partial


def _with_levels(task: Task, records: list[dict[str, Any]], said: Any) -> tuple[list[dict[str, Any]], np.ndarray]:
    """Return the records with checked levels, and which are cheap. Refuse those `said` to be that have none."""
    records = [with_level("initial", task, own, row) for row, own in enumerate(records)]
    cheap = np.array([*map(source_reader(task), records)], int) != TRUTH
    if said is not None and (said & ~cheap).any():
        raise ValueError(
            f"initial: row {np.argmax(said & ~cheap)} is of a cheap level, which this problem does not have. Pass the "
            "result itself, which has only true values, or give the problem the same fidelities or n_steps."
        )
    return records, cheap


def check_name(initial: Any, name: str | None) -> None:
    """Refuse the values of a black box with another name. It cannot afford to check them."""
    record = initial if isinstance(initial, Evaluations) else isinstance(initial, Solutions) and record_of(initial)
    if isinstance(record, Evaluations) and None not in (name, theirs := name_of(record)) and name != theirs:
        raise ValueError(
            f"initial has the values of the problem {theirs!r}, but this one is {name!r}. To evaluate its designs "
            "again, pass them alone: initial=result.front()[0]. If its values still hold, pass result.to_pandas()."
        )


def make_start(initial: Any, task: Task, n_seeds: int | None) -> tuple[Start, Given | None]:
    """Return checked start points. A sweep's result goes on run by run if it has `n_seeds`, and is else pooled."""
    names = initial._names if isinstance(initial, Evaluated) else Names()
    names = names_of(initial) if isinstance(initial, Solutions) else names
    if part := names.clashes_with(task.names):
        raise ValueError(
            f"initial is from a problem with other {part}, or with these in another order. "
            "Pass initial=result.to_pandas(), which is read by name."
        )
    partial: Any = False
    if holds_values("initial", task, initial):
        sheet: Any = open_sheet("initial", task, initial)
        cheap = say_cheap(task, sheet)
        initial, partial = Evaluated(initial, initial, _are_cheap=cheap), sheet.says(own_column(task, STATUS), PARTIAL)
    if isinstance(initial, Solutions):
        if initial.maximize != task.maximize:
            raise ValueError(
                f"initial is from a problem with maximize={initial.maximize}, but this one has {task.maximize}. "
                "Pass its designs alone, initial=result.front()[0], to evaluate them again."
            )
        if initial.mask.shape[:-1] == (n_seeds,):
            size = initial.mask.shape[-1]
            runs = initial if is_traced(initial) else jax.device_get(initial)
            each: list[Any] = [make_start(run, task, None)[0].known for run in runs]
            filled = [rows.take(np.arange(size) % len(rows.x)) for rows in each]
            known = jax.tree.map(lambda *parts: (jnp if is_traced(parts) else np).stack(parts), *filled)
            return Start(known.x[:, :0], known), None
        initial, partial = _real_rows(initial)
    if isinstance(initial, Evaluated):
        x, outside = old_data("initial", task, *read_designs("initial", task, initial.x, as_given=True))
        rows, records = as_values(task, x, initial.f, initial.g, initial.h, "initial.", initial.outputs)
        partial = partial & np.isnan(rows.values).any(axis=1) if np.any(partial) else np.zeros(len(x), bool)
        records, cheap = _with_levels(task, records, initial._are_cheap)
        given, aside = Given(rows, records, partial), outside | partial
        if not (aside | cheap).any():
            return Start(x[:0], rows), given
        return Start(x[:0], rows.take(~aside & ~cheap), rows.take(aside & ~cheap)), given
    designs = read_designs("initial", task, [] if initial is None else initial)
    return Start(within_bounds("initial", task, *designs)), None
