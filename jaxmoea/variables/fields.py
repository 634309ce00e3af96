"""What each kind of variable is in a flat design: its columns there, and the values that a user sees."""

import dataclasses
import functools
import math
from fractions import Fraction
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base.text import as_number, folded
from jaxmoea.variables.options import Options, from_stored

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_ROUNDED_SUM = 0.021


@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    """A real variable, and the base of the others. It knows no bounds, since those may be traced.

    Methods take flat columns `(..., size)`.
    """

    shape: tuple[int, ...]
    kind: ClassVar[str] = "Real"
    dtype: ClassVar[Any] = None

    @property
    def size(self) -> int:
        """The number of columns."""
        return math.prod(self.shape)

    @property
    def expected(self) -> str:
        """What a value must be, for an error."""
        return "a number"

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
        """Return what a column holds for a value or a table's cell; None if it cannot be read."""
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


class IntegerField(Field):
    kind, dtype, expected = "Integer", int, "a whole number"

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x, x != np.round(x)


class BinaryField(Field):
    kind, dtype, expected = "Binary", bool, "True or False, or 1 or 0"

    def number(self, cell: Any) -> float | None:
        return _TRUTHS.get(folded(cell), as_number(cell))

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x, (x != 0) & (x != 1)


class PermutationField(Field):
    kind, dtype = "Permutation", int

    @property
    def expected(self) -> str:
        return f"part of an order that has each of 0 to {self.size - 1} once"

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        order, faulty = np.argsort(x, axis=1, kind="stable"), ~np.isin(x, np.arange(self.size))
        repeats = np.diff(np.take_along_axis(x, order, axis=1), axis=1) == 0
        faulty[np.nonzero(repeats)[0], order[:, 1:][repeats]] = True
        return x, faulty


class SimplexField(Field):
    kind, expected = "Simplex", "one of some shares that are not negative and sum to 1"

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        total = x.sum(axis=1, keepdims=True)
        near = abs(total - 1) < _ROUNDED_SUM
        return x / np.where(near & (abs(total - 1) > 1e-6), total, 1), (x < 0) | ~near


@dataclasses.dataclass(frozen=True, eq=False)
class SteppedField(Field):
    """`grid` has a row each of lower bounds, upper bounds and steps."""

    grid: np.ndarray
    kind: ClassVar[str] = "Stepped"

    @property
    def expected(self) -> str:
        return f"the lower bound plus whole steps of {' or '.join(f'{step:g}' for step in np.unique(self.grid[2]))}"

    @functools.cached_property
    def terms(self) -> np.ndarray:
        """Rows of start, step, scale and both bounds. Value k is (start + k step) / scale.

        Start and step are whole, so only the division rounds: 10 + 7 times 0.1 is the float that 10.7 stands for.
        """

        @functools.cache
        def whole(lower: float, upper: float, step: float) -> list[float]:
            exact = [Fraction(repr(value)) for value in (lower, step)]
            room = Fraction(2) ** math.floor(math.log2(2**51 / max(abs(lower), abs(upper), step)))
            scale = min(Fraction(math.lcm(*(value.denominator for value in exact))), room)
            return [*(float(round(value * scale)) for value in exact), float(scale), lower, upper]

        return np.array([whole(*column) for column in self.grid.T.tolist()]).T

    def shown(self, x: np.ndarray) -> np.ndarray:
        start, step, scale, lower, upper = self.terms
        return np.clip((start + np.round((x * scale - start) / step) * step) / scale, lower, upper)

    def cells(self, x: np.ndarray) -> np.ndarray:
        nearest, faulty = self.settled(x)  # Old data outside the bounds stays as it is.
        return np.where(faulty, self.shown(x), nearest)

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nearest, (lower, upper, step) = self.shown(x), self.grid
        close = abs(x - nearest) <= np.clip(1e-6 * abs(x), 1e-3 * step, step / 4)
        return np.where(close, nearest, x), ~close & (x >= lower) & (x <= upper)

    def is_exact_in(self, dtype: Any) -> bool:
        return bool((self.grid[2] > 4 * np.finfo(dtype).eps * abs(self.grid[:2]).max(axis=0)).all())

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"grid": self.grid.tolist()}


def nearest_index(x: Any, codes: Any) -> Any:
    """Return the index of the nearest of `codes`, which has one more axis than `x`. Infinities match themselves."""
    xp = jnp if isinstance(x, jax.Array) else np
    with np.errstate(invalid="ignore"):
        return xp.argmin(xp.where(x[..., None] == codes, 0, abs(x[..., None] - codes)), axis=-1)


@dataclasses.dataclass(frozen=True, eq=False)
class OrderedField(Field):
    options: Options
    kind: ClassVar[str] = "Ordered"

    @property
    def expected(self) -> str:
        return f"one of the options {self.options}"

    def in_jax(self, x: jax.Array) -> jax.Array:
        kind = self.options.array.dtype.kind
        return x if kind == "f" else x.astype(bool if kind == "b" else int)

    def shown(self, x: np.ndarray) -> np.ndarray:
        return self.options.array[nearest_index(x, self.options.codes)]

    def cells(self, x: np.ndarray) -> np.ndarray:
        return self.options.cells[nearest_index(x, self.options.codes)]

    def each(self, x: np.ndarray) -> list[Any]:
        if self.shape:
            return super().each(x)
        return [self.options.values[i] for i in nearest_index(x[:, 0], self.options.codes)]

    def number(self, cell: Any) -> float | None:
        index = self.options.find(cell)
        return None if index is None else float(self.options.codes[index])

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nearest = self.options.codes[nearest_index(x, self.options.codes)]
        return nearest, ~np.isclose(x, nearest, rtol=1e-6, atol=0)

    def is_exact_in(self, dtype: Any) -> bool:
        with np.errstate(over="ignore"):
            codes, rounded = self.options.codes, self.options.codes.astype(dtype)
        if self.options.array.dtype.kind in "iu":
            return bool((rounded == codes).all() and abs(codes).max() < 2.0 ** (8 * np.dtype(dtype).itemsize - 1))
        return len(set(rounded)) == len(codes) and np.allclose(rounded, codes, rtol=1e-6, atol=0)

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"options": self.options.stored()}


class ChoiceField(OrderedField):
    kind = "Choice"


_FIELDS = (Field, IntegerField, BinaryField, PermutationField, SimplexField, SteppedField, OrderedField, ChoiceField)


def stored_field(form: dict[str, Any]) -> Field:
    """Return what `Field.stored` stored."""
    more: list[Any] = [np.array(form["grid"], np.float64)] if "grid" in form else []
    more += [Options(form["kind"], map(from_stored, form["options"]))] if "options" in form else []
    return {field.kind: field for field in _FIELDS}[form["kind"]](tuple(form["shape"]), *more)
