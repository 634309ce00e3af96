"""How a flat design lies in the search's box, where its kind needs more than one axis for each number.

A point of the box has *codes*: whole numbers on integer axes. Variables of one kind and size form a block, which is
computed at once. Methods take a block's own axes, `(k, axes)`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.kernels.elementary import divide
from jaxmoea.variables import fields

_COMPARE_UP_TO = 128


class Block:
    """Variables whose codes are their values. Other blocks override what differs."""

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


class Sets(Block):
    """Arrays of bools, all of one size."""

    def __init__(self, members: Sequence[fields.Field]) -> None:
        super().__init__(members)
        self.size = members[0].size

    def sample(self, draws: jax.Array) -> jax.Array:
        # Sets of all sizes are equally likely. Fair coins would make them all about half full.
        draws = draws.reshape(len(draws), self.n_axes // self.size, self.size)
        share = draws[:, :, :1]
        lots = draws.at[:, :, :1].set(share * 1024 % 1)
        return (lots < share).reshape(len(draws), self.n_axes).astype(draws.dtype)


class Steps(Block):
    def __init__(self, members: Sequence[fields.SteppedField]) -> None:
        super().__init__(members)
        self.terms = np.hstack([field.terms for field in members])

    def values(self, codes: jax.Array) -> jax.Array:
        start, step, scale, lower, upper = jnp.asarray(self.terms[:, None], codes.dtype)
        return jnp.clip(divide(start + codes * step, scale + 0 * codes), lower, upper)

    def codes(self, x: jax.Array) -> jax.Array:
        start, step, scale = jnp.asarray(self.terms[:3, None], x.dtype)
        return jnp.round(divide(x * scale - start, step + 0 * x))

    def bounds(self, of_codes: Any) -> Any:
        return self.terms[3:]


class Lists(Block):
    """The code is the option's index."""

    def __init__(self, members: Sequence[fields.OrderedField]) -> None:
        super().__init__(members)
        self.table = np.vstack([np.tile(field.options.codes, (field.size, 1)) for field in members])

    def values(self, codes: jax.Array) -> jax.Array:
        return jnp.take_along_axis(jnp.asarray(self.table.T, codes.dtype), codes.astype(jnp.int32), axis=0, mode="clip")

    def codes(self, x: jax.Array) -> jax.Array:
        return fields.nearest_index(x, jnp.asarray(self.table[None], x.dtype)).astype(x.dtype)

    def bounds(self, of_codes: Any) -> Any:
        return np.array([self.table.min(axis=1), self.table.max(axis=1)])


class Shares(Block):
    """The point of the cube is the design itself."""

    def nearest(self, u: jax.Array, codes: jax.Array) -> jax.Array:
        total = jnp.sum(u, axis=1, keepdims=True)
        # Shares that already sum to 1 keep their bits, so that a copy stays a copy; and yet have the derivative.
        divisor = jnp.where(abs(total - 1) < 4 * jnp.finfo(u.dtype).eps, 1 + (total - lax.stop_gradient(total)), total)
        return jnp.where(total > 1e-30, jnp.minimum(u / jnp.where(total > 1e-30, divisor, 1), 1), 1 / self.n_axes)

    def tangent(self, codes: jax.Array, change: jax.Array) -> jax.Array:
        return change - codes * jnp.sum(change, axis=1, keepdims=True)

    def sample(self, draws: jax.Array) -> jax.Array:
        lengths = -jnp.log1p(-jnp.minimum(draws, 1 - 2.0**-24))
        return lengths / jnp.maximum(jnp.sum(lengths, axis=1, keepdims=True), 1e-30)


class Choices(Lists):
    """Each option has an axis, and the greatest wins. So no two options are nearer than any others."""

    def __init__(self, members: Sequence[fields.OrderedField]) -> None:
        super().__init__(members)
        self.n_options, self.n_axes = self.table.shape[1], self.table.size
        self.n_designs = math.prod([float(self.n_options)] * self.n_columns)

    def chosen(self, u: jax.Array) -> jax.Array:
        """Return each variable's index, from codes or from points of the cube."""
        return jnp.argmax(u.reshape(len(u), self.n_columns, self.n_options), axis=2).astype(u.dtype)

    def one_hot(self, index: jax.Array) -> jax.Array:
        """Return the codes of indices."""
        hot = index[:, :, None] == np.arange(self.n_options, dtype=np.int32)[None, None]
        return hot.reshape(len(index), self.n_axes).astype(index.dtype)

    def digits(self, codes: jax.Array) -> tuple[jax.Array, np.ndarray]:
        """Return a digit for each axis, and its radix, such that all designs together have every number once."""
        leads = np.arange(self.n_axes) % self.n_options == 0
        digits = jnp.repeat(self.chosen(codes), self.n_options, axis=1)
        return jnp.where(leads[None], digits, 0), np.where(leads, self.n_options, 1)

    def nearest(self, u: jax.Array, codes: jax.Array) -> jax.Array:
        return self.one_hot(self.chosen(u))

    def values(self, codes: jax.Array) -> jax.Array:
        return super().values(self.chosen(codes))

    def codes(self, x: jax.Array) -> jax.Array:
        return self.one_hot(super().codes(x))

    def sample(self, draws: jax.Array) -> jax.Array:
        # From one number each, so that a Latin hypercube tries every option equally often.
        return self.one_hot(jnp.minimum(jnp.floor(draws[:, :: self.n_options] * self.n_options), self.n_options - 1))


def ranks(keys: jax.Array) -> jax.Array:
    """Return the place of each entry in its sorted row. For short rows, comparing all pairs is quicker than a sort."""
    if keys.shape[1] > _COMPARE_UP_TO:
        return jnp.argsort(jnp.argsort(keys, axis=1), axis=1).astype(keys.dtype)
    own, other = keys[:, None], keys[:, :, None]
    earlier = np.triu(np.ones((keys.shape[1],) * 2, bool), 1)[None]
    return jnp.sum(jnp.where(earlier, other <= own, other < own), axis=1, dtype=keys.dtype)


class Order(Block):
    """Each item has an axis, whose code is its place. So near points of the cube put the items in near places."""

    def __init__(self, members: Sequence[fields.PermutationField]) -> None:
        super().__init__(members)
        self.n_designs = math.prod(map(float, range(1, self.n_axes + 1)))

    def digits(self, codes: jax.Array) -> tuple[jax.Array, np.ndarray]:
        """Return what `Choices.digits` does: each item's place among those before it, where the orders are few."""
        if self.n_designs > 2**32:
            return codes, np.full(self.n_axes, self.n_axes)
        earlier = np.triu(np.ones((self.n_axes,) * 2, bool), 1)[None]
        before = earlier & (codes[:, :, None] < codes[:, None])
        return jnp.sum(before, axis=1, dtype=codes.dtype), np.arange(1, self.n_axes + 1)

    def nearest(self, u: jax.Array, codes: jax.Array) -> jax.Array:
        return ranks(u)

    def values(self, codes: jax.Array) -> jax.Array:
        items = jnp.broadcast_to(jnp.arange(self.n_axes, dtype=codes.dtype), codes.shape)
        return jnp.put_along_axis(0 * items, codes.astype(jnp.int32), items, axis=1, inplace=False, mode="drop")

    def codes(self, x: jax.Array) -> jax.Array:
        return self.values(x)  # The inverse of the inverse.


_BLOCKS = {"Stepped": Steps, "Ordered": Lists, "Simplex": Shares, "Choice": Choices, "Permutation": Order}


def _group(field: fields.Field, number: int) -> tuple[type[Block], int | None]:
    """Return a field's kind of block, and what it has in common with the others in that block."""
    if field.kind == "Binary" and field.size > 1:
        return Sets, field.size
    block = _BLOCKS.get(field.kind, Block)
    if isinstance(field, fields.OrderedField):
        return block, len(field.options.values)
    return block, number if block in (Shares, Order) else None


class Coding:
    """All blocks of a design.

    Attributes:
        blocks: Each block, with its axes of the box.
        order: The numbers of the fields, in the order of those axes.
        columns: The column of the flat design that each of the blocks' columns is.
    """

    def __init__(self, all_fields: Sequence[fields.Field]) -> None:
        groups: dict[Any, list[int]] = {}
        for i, field in enumerate(all_fields):
            groups.setdefault(_group(field, i), []).append(i)
        self.order = [i for members in groups.values() for i in members]
        starts = np.cumsum([0, *(field.size for field in all_fields)])
        self.columns = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in self.order])
        blocks = [block([all_fields[i] for i in members]) for (block, _), members in groups.items()]
        self.blocks = list(zip(blocks, _slices([block.n_axes for block in blocks]), strict=True))

    def map(self, fn: Callable[..., jax.Array], *arrays: jax.Array) -> jax.Array:
        """Return `fn(block, *its axes of the arrays)` for all blocks, side by side. Any leading axes may come first."""
        rows = [array.reshape(-1, array.shape[-1]) for array in arrays]
        joined = jnp.concatenate([fn(block, *(v[:, own] for v in rows)) for block, own in self.blocks], axis=1)
        return joined.reshape(*arrays[0].shape[:-1], joined.shape[1])

    def column_of(self, axis: int) -> int:
        """Return the column of the flat design that an axis belongs to."""
        repeats = [np.full(block.n_columns, block.n_axes // max(block.n_columns, 1)) for block, _ in self.blocks]
        return int(np.repeat(self.columns, np.concatenate(repeats))[axis])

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
