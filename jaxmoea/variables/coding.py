"""How flat designs lie in the search's box."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.variables.kind import Field


class Coding:
    """All blocks of a design.

    Attributes:
        blocks: Each block, with its axes of the box.
        order: The numbers of the fields, in the order of those axes.
        columns: The column of the flat design that each of the blocks' columns is.
    """

    def __init__(self, all_fields: Sequence[Field]) -> None:
        groups: dict[Any, list[int]] = {}
        for i, field in enumerate(all_fields):
            groups.setdefault(field.block(), []).append(i)
        self.order = [i for members in groups.values() for i in members]
        starts = np.cumsum([0, *(field.size for field in all_fields)])
        # JAX remembers how it has narrowed a 64-bit array, and a later trace in float64 would get that form.
        self.columns = np.concatenate([np.arange(starts[i], starts[i + 1], dtype=np.int32) for i in self.order])
        blocks = [block([all_fields[i] for i in members]) for (block, _), members in groups.items()]
        self.blocks = list(zip(blocks, _slices([block.n_axes for block in blocks]), strict=True))

    def map(self, fn: Callable[..., jax.Array], *arrays: jax.Array) -> jax.Array:
        """Return `fn(block, *its axes of the arrays)` for all blocks, side by side. Any leading axes may come first."""
        rows = [array.reshape(-1, array.shape[-1]) for array in arrays]
        joined = jnp.concatenate([fn(block, *(v[:, own] for v in rows)) for block, own in self.blocks], axis=1)
        return joined.reshape(*arrays[0].shape[:-1], joined.shape[1])

    @property
    def owners(self) -> np.ndarray:
        """The column of the flat design that each axis belongs to."""
        repeats = [np.full(block.n_columns, block.n_axes // max(block.n_columns, 1)) for block, _ in self.blocks]
        return np.repeat(self.columns, np.concatenate(repeats))

    def in_order(self, columns: Any) -> Any:
        """Return the blocks' columns in the order of the flat design."""
        return columns[..., np.argsort(self.columns)]

    def codes(self, x: jax.Array) -> jax.Array:
        """Return the codes of flat designs."""
        rows, blocks = x.reshape(-1, x.shape[-1])[:, self.columns], [block for block, _ in self.blocks]
        own_columns = _slices([block.n_columns for block in blocks])
        codes = jnp.concatenate([block.codes(rows[:, own]) for block, own in zip(blocks, own_columns, strict=True)], 1)
        return codes.reshape(*x.shape[:-1], codes.shape[1])


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]
