"""Pytrees whose arrays all have the same leading axes, as `vmap` gives them."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxmoea.base.pytree import is_traced


class Stacked:
    """`len`, indexing and iteration go over those axes, as they do for an array."""

    _HAS_NO_AXIS: ClassVar[str]

    @property
    def _leading(self) -> tuple[int, ...]:
        """The sizes of the leading axes."""
        raise NotImplementedError

    def _by_axis(self, index: Any) -> tuple[Any, ...]:
        """Return an index with an entry for each axis."""
        parts, axes = list(index) if isinstance(index, tuple) else [index], (len(self), *self._leading[1:])
        gap = next((place for place, part in enumerate(parts) if part is Ellipsis), len(parts))
        before, after = parts[:gap], parts[gap + 1 :]
        if (n_free := len(axes) - len(before) - len(after)) < 0:
            raise IndexError(f"The index {index} has more entries than the leading axes, which are {axes}.")
        pairs = zip([*before, *[slice(None)] * n_free, *after], axes, strict=True)
        # JAX would move an index that is out of range.
        return tuple(own if isinstance(own, slice) or is_traced(own) else np.arange(size)[own] for own, size in pairs)

    def __len__(self) -> int:
        if not self._leading:
            raise TypeError(self._HAS_NO_AXIS)
        return self._leading[0]

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: Any) -> Self:
        parts = self._by_axis(index)
        return jax.tree.map(lambda leaf: leaf[parts], self)

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))
