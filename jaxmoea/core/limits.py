"""Limits on a problem's outputs, and a run's thresholds on its objectives. Algorithms see both as constraints."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, is_traced
from jaxmoea.base.text import listed
from jaxmoea.core.names import Names, by_name

_EXAMPLE = 'limits={"stress": (None, 250), "safety": (1.5, None)}'
LEAST_VIOLATION = 1e-20
"""No broken constraint counts for less. The violations below it stand for missed thresholds."""


@frozen
class Bounds:
    """Each says that one of some `columns`, times its sign, is at most its value times that sign."""

    columns: tuple[int, ...] = ()
    signs: tuple[float, ...] = ()
    values: Any = None

    def __len__(self) -> int:
        return len(self.columns)

    def factors(self, xp: Any, dtype: Any) -> Any:
        """Return each sign over a size that makes violations comparable: that of the bound, or else 1."""
        values = xp.asarray(self.values, dtype)
        return xp.asarray(self.signs, dtype) / xp.where(values == 0, 1, abs(values))

    def excess(self, table: Any) -> Any:
        """Return `(..., bounds)`, which is positive where a row of `table` misses a bound. It may be NumPy's."""
        if not self:
            return table[..., :0]
        xp, bounded = jnp if is_traced(self) else table.__array_namespace__(), table[..., np.array(self.columns)]
        values, factors = xp.asarray(self.values, table.dtype), self.factors(xp, table.dtype)
        return (bounded - xp.broadcast_to(values, bounded.shape)) * xp.broadcast_to(factors, bounded.shape)

    def table(self, n_columns: int, dtype: Any) -> Any:
        """Return the lower and the upper bound of each column, which are infinite where there is none."""
        free = jnp.tile(jnp.array([[-np.inf, np.inf]], dtype), (n_columns, 1))
        return free.at[np.array(self.columns), (np.array(self.signs) > 0) * 1].set(jnp.asarray(self.values, dtype))

    def stored(self) -> list[list[float]]:
        """Return JSON."""
        return [list(own) for own in zip(self.columns, self.signs, np.ravel(self.values).tolist(), strict=False)]


def missed(excess: Any) -> Any:
    """Return by how much each row exceeds 0, summed over its columns."""
    return excess.__array_namespace__().maximum(excess, 0).sum(axis=-1)


def ranked(violation: Any, excess: Any) -> Any:
    """Return the one number by which algorithms rank rows: by `violation`, and among feasible ones by the thresholds.

    `excess` has a column for each threshold. However far a feasible row misses them, it beats every infeasible one.
    """
    if not excess.shape[-1]:
        return violation
    xp, limits = violation.__array_namespace__(), np.finfo(violation.dtype)
    below = xp.clip(xp.log1p(missed(excess)) * (LEAST_VIOLATION / 1000), limits.tiny, LEAST_VIOLATION / 2)
    return xp.where(violation > 0, xp.maximum(violation, LEAST_VIOLATION), xp.where(missed(excess) > 0, below, 0))


def split_thresholds(g: Any, n_thresholds: int) -> tuple[Any, Any]:
    """Return the columns of a population's `g` that are constraints or limits, and those that are thresholds."""
    n_constraints = max(g.shape[-1] - n_thresholds, 0)
    return g[..., :n_constraints], g[..., n_constraints:]


def violation_of(g: Any, n_thresholds: int, of_equalities: Any = 0) -> Any:
    """Return the `ranked` violation that goes with an estimate of a population's `g`."""
    constraints, excess = split_thresholds(g, n_thresholds)
    return ranked(missed(constraints) + of_equalities, excess)


def bounds_of(entries: Any) -> Bounds:
    """Return the bounds with these columns, signs and values, as `Bounds.stored` gives them."""
    if not entries:
        return Bounds()
    columns, signs, values = zip(*entries, strict=True)
    xp = jnp if is_traced(values) else np
    return Bounds(tuple(map(int, columns)), tuple(map(float, signs)), xp.array(values, float))


def _given(name: str, value: Any, free: float) -> bool:
    """Return whether a bound is one: a number, and not None or the infinity that is `free`."""
    if value is None or (isinstance(value, float) and value == free):
        return False
    checks.number(name, value, -np.inf)
    return True


def read_limits(limits: Any, objectives: tuple[str, ...] | None) -> tuple[tuple[str, ...], Bounds]:
    """Return the outputs in a user's `limits`, and the bounds. Their columns are those outputs, and then the
    objectives, which count from the end.
    """
    if (limits := by_name(limits)) is None:
        return (), Bounds()
    if not isinstance(limits, Mapping) or not all(isinstance(name, str) for name in limits):
        raise TypeError(f"limits must be a dict by the names of outputs, as in {_EXAMPLE}, but got {limits!r}.")
    if limits and objectives is None:
        raise ValueError(
            'limits= needs a function that returns a dict. Name its objectives too: objectives={"mass": "min"}.'
        )
    entries, objectives = [], objectives or ()
    outputs = tuple(name for name in limits if name not in objectives)
    for name, pair in limits.items():
        column = outputs.index(name) if name in outputs else objectives.index(name) - len(objectives)
        if not (isinstance(pair, tuple | list) or np.ndim(pair) == 1) or len(pair) != 2:
            raise TypeError(f"limits[{name!r}] must be (lower, upper), as in {_EXAMPLE}, but got {pair!r}.")
        sides = zip((-1, 1), pair, strict=True)
        own = [(column, sign, end) for sign, end in sides if _given(f"limits[{name!r}]", end, sign * np.inf)]
        if len(own) == 2 and not is_traced(pair) and pair[0] > pair[1]:
            raise ValueError(f"limits[{name!r}] has bounds that cross: {pair[0]} > {pair[1]}. Give (lower, upper).")
        entries += own
    return outputs, bounds_of(entries)


def read_thresholds(thresholds: Any, names: Names, maximize: tuple[bool, ...]) -> Bounds:
    """Return the bounds on the objectives, in the user's signs, that a user's `thresholds` set."""
    labels = names.of_objectives(len(maximize))
    if isinstance(thresholds := names.labelled(thresholds), Mapping):
        for name in [name for name in thresholds if name not in labels]:
            raise ValueError(
                f"thresholds names {name!r}, but the objectives are {listed(map(repr, labels), 30)}. Use those names; "
                "other outputs take limits=."
            )
        thresholds = [thresholds.get(name) for name in labels]
    thresholds = [None] * len(labels) if thresholds is None else thresholds
    if not (isinstance(thresholds, tuple | list) or np.ndim(thresholds) == 1) or len(thresholds) != len(labels):
        raise ValueError(
            f"thresholds must be a dict by the objectives' names, or a list of {len(labels)} with None for each free "
            f"one, but got {thresholds!r}."
        )
    entries = zip(range(len(labels)), np.where(maximize, -1, 1).tolist(), thresholds, strict=True)
    return bounds_of([own for own in entries if _given(f"thresholds[{labels[own[0]]!r}]", own[2], own[1] * np.inf)])
