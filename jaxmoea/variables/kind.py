"""What each kind of variable has: a `Variable` to declare it, a `Field` in flat designs, a `Block` in the box.

A point of the search's box has *codes*: whole numbers on integer axes. Each kind's file has all three of its classes.
"""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxmoea.base import checks, limits
from jaxmoea.base.text import as_number
from jaxmoea.variables.options import Options


class Block:
    """Variables of one kind and size, computed at once. Methods take their own axes of the box, `(k, axes)`.

    Here the codes are the values. Other blocks override what differs.
    """

    is_unordered = False  # Whether near codes are no more alike than any. Such a block has `counts` and `digits`.
    is_normalized = False  # Whether `nearest` changes continuous axes too.
    axes_per_move = 1  # So many axes share one chance of a random move.

    def __init__(self, members: Sequence[Any]) -> None:
        self.n_columns = self.n_axes = sum(field.size for field in members)

    def nearest(self, u: jax.Array, codes: jax.Array) -> jax.Array:
        """Return the allowed codes for points of the cube, given those that each axis has by itself."""
        return codes

    def values(self, codes: jax.Array) -> jax.Array:
        """Return the columns of flat designs."""
        return codes

    def codes(self, x: jax.Array) -> jax.Array:
        """Undo `values`."""
        return x

    def tangent(self, codes: jax.Array, change: jax.Array) -> jax.Array:
        """Return how the columns change with a small change of the codes, which is 0 on integer axes."""
        return change[:, : self.n_columns]

    def bounds(self, of_codes: Any) -> Any:
        """Return the least and greatest value of each column, from those of the codes `(2, axes)`."""
        return of_codes

    def sample(self, draws: jax.Array) -> jax.Array:
        """Return points of the cube whose designs are evenly spread, from uniform numbers."""
        return draws

    def inherited(self, u: jax.Array, parents: jax.Array, draws: jax.Array) -> jax.Array:
        """Return candidates with what they must keep of their parents, which operators for real numbers lose."""
        return u

    def rearranged(self, codes: jax.Array, hits: jax.Array, draws: jax.Array) -> jax.Array:
        """Return the codes of an unordered block after a random move wherever it is hit."""
        return codes


@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    """A real variable, and the base of the others. It knows no bounds, since those may be traced.

    Methods take flat columns `(..., size)`.
    """

    shape: tuple[int, ...]
    kind: ClassVar[str] = "Real"
    dtype: ClassVar[Any] = None
    is_listed: ClassVar[bool] = False  # Whether a column stands for an option or an item.
    is_whole: ClassVar[bool] = False  # Whether its entries can only change together.
    is_unbounded: ClassVar[bool] = False
    can_decide: ClassVar[bool] = False  # Whether `when` may name it.
    can_blend: ClassVar[bool] = True  # Whether a point between two good designs tends to be good.

    @property
    def size(self) -> int:
        """The number of columns."""
        return math.prod(self.shape)

    @property
    def expected(self) -> str:
        """What a value must be, for an error."""
        return "a number"

    @property
    def listed_options(self) -> Options | None:
        """Its options, if it is one of a list."""
        return None

    def block(self) -> tuple[type[Block], Any]:
        """Return its kind of block, and what the fields that share one have in common."""
        return Block, None

    def resting(self, middle: Any) -> Any:
        """Return its columns while it is idle, given the middle of its first axes."""
        return middle

    def in_jax(self, x: jax.Array) -> jax.Array:
        """Return the values that a JAX function gets."""
        return x if self.dtype is None else x.astype(self.dtype)

    def shown(self, x: np.ndarray) -> np.ndarray:
        """Return the values that a result gives."""
        return x if self.dtype is None else x.astype(self.dtype)

    def cells(self, x: np.ndarray) -> np.ndarray:
        """Return the values for a table."""
        return self.shown(x)

    def each(self, x: np.ndarray) -> list[Any]:
        """Return the value in each of the designs `(k, size)`: a Python one, or an array if it has a shape."""
        values = self.shown(x).reshape(len(x), *self.shape)
        return [value.copy() for value in values] if self.shape else values.tolist()

    def number(self, cell: Any) -> float | None:
        """Return the number in a cell, or None. `listed_options` are found by their own rule."""
        return as_number(cell)

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `x` with rounding undone, and which of its entries this kind does not allow."""
        return x, np.zeros(x.shape, bool)

    def is_exact_in(self, dtype: Any) -> bool:
        """Return whether its values can be told apart at a precision."""
        return True

    def stored(self) -> dict[str, Any]:
        """Return JSON."""
        return {"kind": self.kind, "shape": list(self.shape)}


class Axes(NamedTuple):
    """A variable's axes of the search's box."""

    lower: Any
    upper: Any
    integer: bool = False
    log_scale: bool = False


class Variable:
    """A leaf of `variables=`."""

    _field: Field
    _axes: Axes
    _text: str
    _when: Any
    _takes_shape = True

    def __repr__(self) -> str:
        shape = self._field.shape * self._takes_shape
        parts = self._text, f"shape={shape}" * bool(shape), f"when={self._when}" * bool(self._when)
        return f"{type(self).__name__}({', '.join(filter(None, parts))})"


def checked_shape(shape: Any) -> tuple[int, ...]:
    """Return a user's `shape` as a tuple."""
    sizes = (shape,) if isinstance(shape, numbers.Number | str) or shape is None else shape
    shape = tuple(checks.count("shape", size, most=math.inf) for size in sizes)
    limits.check(f"shape={shape}", math.prod(shape), "variables")
    return shape
