"""All of a problem but its functions."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.base import checks, limits
from jaxmoea.base.keys import as_words
from jaxmoea.base.pytree import frozen, is_traced, replace
from jaxmoea.core.limits import LEAST_VIOLATION, Bounds, missed, ranked, read_limits, split_thresholds
from jaxmoea.core.names import Names, unused
from jaxmoea.core.population import VARIANCE, Population
from jaxmoea.core.rows import TRUTH, Rows, Widths, make_rows
from jaxmoea.core.sources import Levels
from jaxmoea.variables.layout import doubled
from jaxmoea.variables.space import Space

_EXAMPLE = 'objectives={"cost": "min", "life": "max"}'
_NO_BOUNDS = Bounds()
_SENSES = {"min": False, "minimize": False, "minimise": False, "max": True, "maximize": True, "maximise": True}


@frozen
class Task:
    """The box, the signs, the names, and how constraints are judged.

    Algorithms see the `limits` on the named `outputs` as further columns of `g`, and then the run's `thresholds`.
    """

    space: Space
    maximize: tuple[bool, ...]
    n_constraints: int
    n_equalities: int
    equality_tol: Any
    stochastic: bool = False
    objectives: tuple[str, ...] | None = None
    noisy: bool = False
    outputs: tuple[str, ...] = ()
    n_limited: int = 0  # So many of the first outputs must be given.
    limits: Bounds = _NO_BOUNDS
    thresholds: Bounds = _NO_BOUNDS
    takes_errors: bool = False  # Whether its rows carry the `VARIANCE` of their values, as far as that is known.
    levels: Levels | None = dataclasses.field(default=None, metadata={"static": True})

    @property
    def names(self) -> Names:
        """What the columns are called."""
        return Names(self.space.variables, self.objectives, self.outputs)

    @property
    def widths(self) -> Widths:
        """The number of columns of each field of its `Rows`."""
        sizes = self.space.width, self.space.n_obj, self.n_constraints, len(self.outputs), self.n_equalities
        return dict(zip(Rows._fields, sizes, strict=True))

    def columns(self, *fields: str) -> list[str]:
        """Return the names of the columns of some fields of its `Rows`, or of all."""
        return self.names.columns(self.widths, *fields)

    @property
    def is_constrained(self) -> bool:
        """Whether a design can be infeasible."""
        return bool(self.n_constraints or self.n_equalities or self.limits)

    @property
    def limited(self) -> tuple[int, ...]:
        """The output that each of the `limits` is on, without those on objectives."""
        return tuple(column for column in self.limits.columns if column >= 0)

    def with_thresholds(self, thresholds: Bounds = _NO_BOUNDS) -> "Task":
        """Return the task of a run with these thresholds; by default with none."""
        return replace(self, thresholds=thresholds, space=replace(self.space, n_thresholds=len(thresholds)))

    def with_sources(self, levels: Levels | None, n_related: int = 0) -> "Task":
        """Return the task with these levels, and so many related studies."""
        costs = (0.0,) * n_related + (levels.shares[:TRUTH] if levels else ())
        return replace(self, levels=levels, space=replace(self.space, costs=costs))

    @property
    def n_related(self) -> int:
        """The number of related studies."""
        return self.space.costs.count(0)

    @property
    def level_column(self) -> str | None:
        """The name under which each row's level is recorded."""
        return unused(self.levels.kind, self.columns()) if self.levels else None

    def level_record(self, source: int) -> dict[str, Any] | None:
        """Return what a row of a source, counted back from `TRUTH`, records of its level."""
        return self.levels and {self.level_column: self.levels.names[source]}  # type: ignore[return-value, dict-item]

    def _constraints(self, rows: Rows) -> Any:
        xp = rows.f.__array_namespace__()
        table = rows.outputs if self.limited == self.limits.columns else xp.concatenate([rows.outputs, rows.f], axis=-1)
        return xp.concatenate([rows.g, self.limits.excess(table)], axis=-1)

    def violation(self, rows: Rows) -> Any:
        """Return each row's total violation: 0 if it is feasible, and infinite if it has failed. It may be NumPy's."""
        xp, dtype = rows.f.__array_namespace__(), rows.f.dtype
        total = missed(self._constraints(rows)) + missed(abs(rows.h) - self.equality_tol)
        return xp.where(rows.failed(self.limited), np.inf, xp.minimum(total, np.finfo(dtype).max)).astype(dtype)

    def population(
        self, rows: Rows, mask: jax.Array, u: jax.Array | None = None, seed: jax.Array | None = None, errors: Any = None
    ) -> Population:
        """Return rows as algorithms see them: in the cube, minimised, and with one violation number.

        `errors` are rows that hold the known standard errors of these, and NaN for the others.
        """
        rows = rows.map(lambda field: jnp.asarray(field, checks.float_dtype()))
        u = self.space.encode(rows.x) if u is None else u
        seed = jnp.zeros((*mask.shape, 2 * self.stochastic), jnp.uint32) if seed is None else seed
        seen = flip(rows.f, self.maximize), self.violation(rows), mask, rows.x, self._constraints(rows), rows.h
        carried = lax.stop_gradient(rows.carried)
        if self.takes_errors:
            errors = rows.map(lambda field: field * np.nan) if errors is None else errors
            variance = (self._modelled(errors) - self._modelled(rows.map(jnp.zeros_like))) ** 2
            carried = (carried or {}) | {VARIANCE: variance}
        return self.judged(Population(u, *seen, seed, carried))

    def _modelled(self, rows: Rows) -> jax.Array:
        """Return the columns of a population's `f`, `g` and `h`, but for their signs."""
        return jnp.concatenate([rows.f, self._constraints(rows), self.thresholds.excess(rows.f), rows.h], axis=-1)

    def rows(self, population: Population) -> Rows:
        """Undo `population`."""
        f, g = flip(population.f, self.maximize), population.g[..., : self.n_constraints]
        return make_rows(population.x, population.carried, f=f, g=g, h=population.h)

    def judged(self, rows: Population) -> Population:
        """Return `plain` rows with the thresholds as constraints, which rank after every true one."""
        if not self.thresholds:
            return rows
        excess = self.thresholds.excess(flip(rows.f, self.maximize))
        return rows._replace(g=jnp.concatenate([rows.g, excess], axis=-1), violation=ranked(rows.violation, excess))

    def plain(self, rows: Population) -> Population:
        """Return the rows as they would be without thresholds."""
        if not self.thresholds:
            return rows
        violation = jnp.where(rows.violation < LEAST_VIOLATION, 0, rows.violation)
        return rows._replace(g=split_thresholds(rows.g, len(self.thresholds))[0], violation=violation)


def flip(f: Any, maximize: tuple[bool, ...]) -> Any:
    """Negate the maximised objectives. This turns the user's signs into minimised ones, and back."""
    return f * np.broadcast_to(np.where(maximize, -1, 1).astype(f.dtype), f.shape) if any(maximize) else f


def evaluation_words(task: Task, key: Any) -> Any:
    """Return the words of the `key` that a user gave to `evaluate`."""
    if task.stochastic and key is None:
        raise ValueError("This problem is stochastic, so evaluate needs a key: evaluate(x, key=0).")
    return as_words(0 if key is None else key)


def objective_names(objectives: Any) -> tuple[str, ...] | None:
    """Return the checked names in a user's `objectives`."""
    if objectives is None:
        return None
    if not (
        isinstance(objectives, Mapping | list | tuple) and objectives and all(isinstance(k, str) for k in objectives)
    ):
        raise TypeError(f"objectives must be names with their senses, as in {_EXAMPLE}, but got {objectives!r}.")
    limits.check("objectives", len(objectives), "objectives")
    return tuple(objectives)


def _signs(objectives: Any, maximize: Any, n_obj: int | None) -> tuple[bool, ...]:
    """Return whether each objective is maximised."""
    if n_obj is not None:
        checks.size("n_obj", n_obj, "objectives")
    if objectives is None:
        return checks.flags("maximize", maximize, n_obj or 2, "objective")
    if maximize is not False:
        raise TypeError(f"objectives= replaces maximize, so leave that out, and write {_EXAMPLE}.")
    if n_obj not in (None, len(objectives)):
        raise ValueError(f"objectives names {len(objectives)}, but n_obj is {n_obj}. Leave n_obj out.")
    if not isinstance(objectives, Mapping):
        if any(name in _SENSES for name in objectives):
            raise ValueError(f"A list in objectives= holds names, not senses. Write {_EXAMPLE}.")
        return (False,) * len(objectives)
    for name, sense in objectives.items():
        if not isinstance(sense, str) or sense.lower() not in _SENSES:
            raise ValueError(f"objectives[{name!r}] must be 'min' or 'max', but got {sense!r}.")
    return tuple(_SENSES[sense.lower()] for sense in objectives.values())


def make_task(
    space: Space,
    objectives: Any,
    maximize: Any,
    n_obj: int | None,
    n_constraints: int,
    n_equalities: int,
    equality_tol: Any,
    limited: Any = None,
    recorded: tuple[str, ...] = (),
    *,
    stochastic: bool = False,
    noisy: bool = False,
) -> Task:
    """Return a checked `Task` from a user's arguments. With neither `objectives` nor `n_obj`, it has two."""
    checks.number("equality_tol", equality_tol)
    names, signs = objective_names(objectives), _signs(objectives, maximize, n_obj)
    n_g = checks.size("n_constraints", n_constraints, "constraints", 0)
    n_h = checks.size("n_equalities", n_equalities, "constraints", 0)
    tolerance = equality_tol if is_traced(equality_tol) else np.float64(equality_tol)
    outputs, bounds = read_limits(limited, names)
    noise = bool(noisy or stochastic)
    space = replace(space, n_obj=len(signs), seeded=bool(stochastic), noisy=noise)
    space = replace(space, equality_tol=tolerance if noise and n_h else None)
    task = Task(
        space, signs, n_g, n_h, tolerance, bool(stochastic), names, noise, outputs + recorded, len(outputs), bounds
    )
    check_names(task)
    return task


def check_names(task: Task) -> None:
    """Refuse a name that two columns would have."""
    if task.names != Names():
        for name in doubled(task.columns()):
            raise ValueError(
                f"Two columns would be called {name!r}. Give each variable, objective and output a name of its own; "
                "constraints are g0, g1, ... and h0, h1, ..."
            )


class Sized:
    """The sizes and bounds that JAX problems and black boxes both offer."""

    task: Task
    name: str | None

    @property
    def n_var(self) -> int:
        """The number of variables, with each entry of an array counted: the length of a flat design."""
        return self.task.space.width

    @property
    def n_obj(self) -> int:
        """The number of objectives."""
        return self.task.space.n_obj

    @property
    def lower(self) -> Any:
        """The lower bounds, `(n_var,)`."""
        return self.task.space.bounds[0]

    @property
    def upper(self) -> Any:
        """The upper bounds, `(n_var,)`."""
        return self.task.space.bounds[1]

    @property
    def maximize(self) -> tuple[bool, ...]:
        """Whether each objective is maximised."""
        return self.task.maximize

    def __repr__(self) -> str:
        return f"{type(self).__name__}(name={self.name!r}, n_var={self.n_var}, n_obj={self.n_obj})"
