"""The one type of an evaluation, from a user's function to a file. It imports no JAX, and holds either's arrays."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Widths = Mapping[str, int]
"""The number of columns of each field. One that is not named has none."""
VALUES = ("f", "g", "outputs", "h")
"""The fields that a user's function gives."""
DONE, FAILED, PARTIAL = "done", "failed", "partial"
"""The statuses of a finished row. A partial one is an old row with only some of its values."""
TRUTH = -1
"""The source of a row that is neither of a cheap level nor of a related study."""
HAS_VALUES = "but have values, which are taken. If they are not meant, erase them."


class Rows(NamedTuple):
    """Evaluations as floats, in the user's units and signs. The last axis of each field is that of its columns.

    The axes before it count the rows, so a single row has none. Tables and files have the fields in this order.

    Attributes:
        x: The flat designs.
        f: The objectives.
        g: The inequality constraints.
        outputs: The limited outputs, and then the numbers that a JAX function records.
        h: The equality constraints.
    """

    x: Any
    f: Any
    g: Any
    outputs: Any
    h: Any

    @property
    def widths(self) -> dict[str, int]:
        """The number of columns of each field."""
        return {name: field.shape[-1] for name, field in self._asdict().items()}

    @property
    def values(self) -> Any:
        """All that the user's function gave, side by side."""
        return self.f.__array_namespace__().concatenate([getattr(self, name) for name in VALUES], axis=-1)

    @property
    def numbers(self) -> np.ndarray:
        """The design and its `values`, which are all that two records of one evaluation must agree in."""
        return np.concatenate([self.x, self.values], axis=-1)

    @property
    def carried(self) -> dict[str, Any] | None:
        """The fields that no algorithm reads, by name, as far as they have columns; or None."""
        others = (pair for pair in self._asdict().items() if pair[0] not in ("x", "f", "g", "h"))
        return {name: field for name, field in others if field.shape[-1]} or None

    def failed(self, limited: Iterable[int] = ()) -> Any:
        """Return which rows have an objective that is not finite, or NaN in a constraint or a `limited` output."""
        xp = self.f.__array_namespace__()
        judged = xp.concatenate([self.g, self.h, *(self.outputs[..., j : j + 1] for j in limited)], axis=-1)
        return ~xp.isfinite(self.f).all(axis=-1) | xp.isnan(judged).any(axis=-1)

    def map(self, fn: Callable[..., Any], *others: "Rows") -> "Rows":
        """Return the rows with `fn` of each field, and of that field of the `others`."""
        return Rows(*map(fn, self, *others))

    def take(self, index: Any) -> "Rows":
        """Return the rows at any index."""
        return self.map(lambda field: field[index])

    def widened(self, widths: Widths) -> "Rows":
        """Return the rows with NaN in the fields that they lack, as those of an older file may."""
        given = {name: field for name, field in self._asdict().items() if field.shape[-1]}
        return blank_rows(widths, *self.x.shape[:-1], **given)

    def with_values(self, values: Any) -> "Rows":
        """Return the rows with other `values`."""
        ends = np.cumsum([self.widths[name] for name in VALUES[:-1]])
        return Rows(self.x, *np.split(np.asarray(values, float), ends, axis=-1))

    def each(self) -> list["Rows"]:
        """Return the single rows."""
        return list(itertools.islice(map(Rows, *self), len(self.x)))  # An array is slow to say that it has ended.


def make_rows(x: Any, carried: Mapping[str, Any] | None = None, **fields: Any) -> Rows:
    """Return rows with the given fields, and with no columns in the others."""
    fields |= carried or {}
    nothing = np.zeros((*x.shape[:-1], 0), x.dtype)  # A slice of `x` would be traced in any trace.
    return Rows(x, *(fields.get(name, nothing) for name in Rows._fields[1:]))


def blank_rows(widths: Widths, *shape: int, **given: Any) -> Rows:
    """Return rows that hold only NaN, but for the `given` fields."""
    blanks = {name: np.full((*shape, widths.get(name, 0)), np.nan) for name in Rows._fields if name not in given}
    return Rows(**given, **blanks)


def joined_rows(widths: Widths, rows: Sequence[Rows]) -> Rows:
    """Undo `Rows.each`."""
    return Rows(*map(np.array, zip(*rows, strict=True))) if rows else blank_rows(widths, 0)


def read_rows(widths: Widths, fields: Mapping[str, Any], *shape: int) -> Rows:
    """Return the rows that a file holds by field. Raise `KeyError` or `ValueError` unless they have this shape."""
    sizes = {name: widths.get(name, 0) for name in Rows._fields}
    return Rows(*(np.array(fields[name] if n else (), np.float64).reshape(*shape, n) for name, n in sizes.items()))
