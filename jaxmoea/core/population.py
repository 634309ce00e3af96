"""Evaluated points as fixed-shape arrays and a mask."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxmoea.kernels.lanes import take_rows

VARIANCE = "variance"
"""Under this name, a noisy black box's rows carry that of each of their `f`, `g` and `h`; NaN where it is unknown."""


class Population(NamedTuple):
    """Evaluated points, one per row. A padded row may hold anything, NaN included.

    An algorithm reads the first four fields, and moves whole rows with `take`, `join` and `put`.

    Attributes:
        u: The designs in the unit cube, `(k, n)`.
        f: The objectives, all to be minimised, `(k, m)`.
        violation: 0 if feasible, positive if not, and infinite for a failed evaluation, `(k,)`.
        mask: False for padding, `(k,)`.
        x: The designs exactly as they were evaluated, in the user's units.
        g: The inequality constraints; then the limits and thresholds, in that form.
        h: The equality constraints.
        seed: The key data of a stochastic problem's evaluation.
        carried: Whatever else is known of the evaluations, such as named outputs. It only moves with its row.
    """

    u: jax.Array
    f: jax.Array
    violation: jax.Array
    mask: jax.Array
    x: jax.Array
    g: jax.Array
    h: jax.Array
    seed: jax.Array
    carried: Any = None

    @property
    def size(self) -> int:
        """The number of rows, padding included."""
        return self.mask.shape[-1]

    @property
    def valid(self) -> jax.Array:
        """Which rows are real and did not fail. Only these may reach a model."""
        return self.mask & (self.violation < jnp.inf)

    @property
    def feasible(self) -> jax.Array:
        """Which rows are real and meet every constraint."""
        return self.mask & (self.violation <= 0)

    def take(self, index: Any) -> "Population":
        """Return the rows at `index`: an array of row numbers, or a slice."""
        if isinstance(index, slice):
            return jax.tree.map(lambda field: field[index], self)
        return take_rows(self, index)

    def join(self, other: "Population") -> "Population":
        """Return these rows, followed by those of `other`."""
        return jax.tree.map(lambda *pair: jnp.concatenate(pair), self, other)

    def put(self, index: jax.Array, other: "Population") -> "Population":
        """Return a copy with the rows of `other` at `index`. Rows sent past the end are dropped."""
        return jax.tree.map(lambda old, new: old.at[index].set(new, mode="drop"), self, other)

    def only(self, keep: jax.Array) -> "Population":
        """Return a copy in which rows outside `keep` are padding."""
        return self._replace(mask=self.mask & keep)

    def padding(self, size: int) -> "Population":
        """Return `size` padded rows with the same columns."""
        return jax.tree.map(lambda field: jnp.zeros((size, *field.shape[1:]), field.dtype), self)


class Estimates(NamedTuple):
    """What is known of the designs of a noisy problem.

    Attributes:
        rows: The designs, with estimates of their means. A violation is 0 only if that is sure enough. Thresholds
            are no part of it, or of `g`.
        error: The standard error of each objective.
        counts: The evaluations of each design.
        raw: One true evaluation of each.
    """

    rows: Population
    error: jax.Array
    counts: jax.Array
    raw: Population


def lean(rows: Population, *kept: str) -> Population:
    """Return the rows for a store that needs only their `f`, `violation`, `mask` and the `kept` fields."""
    unused = (name for name in ("u", "x", "g", "h", "seed") if name not in kept)
    return rows._replace(carried=None, **{name: getattr(rows, name)[:, :0] for name in unused})


def map_populations(fn: Callable[[Population], Population], state: Any) -> Any:
    """Return a state with `fn` of each `Population` in it. So a wrapper revises rows, and need not know its host."""

    def is_rows(node: Any) -> bool:
        return isinstance(node, Population)

    return jax.tree.map(lambda node: fn(node) if is_rows(node) else node, state, is_leaf=is_rows)
