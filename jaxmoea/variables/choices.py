"""Variables that are one of a list, with an order or without."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import limits
from jaxmoea.kernels import random
from jaxmoea.variables.kind import Axes, Block, Field, Variable, checked_shape
from jaxmoea.variables.options import Options

_LEAN_TO_PARENT = 0.2


def nearest_index(x: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return the index of the nearest of `codes`, or 0 for NaN. Infinities match themselves."""
    order = np.argsort(codes)
    halves = np.nan_to_num(codes[order]) / 2
    return np.where(np.isnan(x), 0, order[np.searchsorted(halves[:-1] + halves[1:], x)])


class Ordered(Variable):
    """One of a list in which neighbours are alike, such as a catalogue of sizes. Its values are as for `Choice`."""

    def __init__(self, options: Any, *, shape: Any = (), when: Any = None) -> None:
        self._when = when
        self._field = field = OrderedField(checked_shape(shape), Options("Ordered", options))
        self._axes = Axes(np.zeros(field.size), np.full(field.size, len(field.options.values) - 1.0), integer=True)
        self._text = f"[{field.options}]"


@dataclasses.dataclass(frozen=True, eq=False)
class OrderedField(Field):
    options: Options
    kind: ClassVar[str] = "Ordered"
    is_listed = can_decide = True

    @property
    def expected(self) -> str:
        return f"one of the options {self.options}"

    @property
    def listed_options(self) -> Options:
        return self.options

    def resting(self, middle: Any) -> Any:
        return np.full(self.size, self.options.codes[(self.options.n_offered - 1) // 2])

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
        options, n = self.options.stored(), self.options.n_offered
        return super().stored() | {"options": options[:n]} | ({"dropped": options[n:]} if options[n:] else {})

    def block(self) -> tuple[type[Block], Any]:
        return Lists, self.options.n_offered


class Lists(Block):
    """The code is the option's index."""

    def __init__(self, members: Sequence[Any]) -> None:
        super().__init__(members)
        offered = [field.options.codes[: field.options.n_offered] for field in members]
        self.table = np.repeat(offered, [field.size for field in members], axis=0)

    def values(self, codes: jax.Array) -> jax.Array:
        return jnp.take_along_axis(jnp.asarray(self.table.T, codes.dtype), codes.astype(jnp.int32), axis=0, mode="clip")

    def codes(self, x: jax.Array) -> jax.Array:
        own, table = x[..., None], jnp.asarray(self.table[None], x.dtype)
        return jnp.argmin(jnp.where(own == table, 0, abs(own - table)), axis=-1).astype(x.dtype)

    def bounds(self, of_codes: Any) -> Any:
        return np.array([self.table.min(axis=1), self.table.max(axis=1)])


class Choice(Variable):
    """One of a list that has no order. The options may be any Python objects.

    A black box and a result give the option itself. A JAX function gets it if all options are numbers, and otherwise
    its index. A file holds text, numbers, None, and tuples, lists and dicts of them; of other objects, only the name.

    Args:
        options: The list.
        shape: For an array of choices, each from that list.
        when: As for `Real`.
    """

    def __init__(self, options: Any, *, shape: Any = (), when: Any = None) -> None:
        self._when = when
        self._field = field = ChoiceField(checked_shape(shape), Options("Choice", options))
        n_options = len(field.options.values)
        limits.check("Choice", field.size * n_options, "variables")
        ones = np.ones(field.size * n_options)
        self._axes, self._text = Axes(ones * (n_options == 1), ones, integer=True), f"[{field.options}]"


class ChoiceField(OrderedField):
    kind = "Choice"

    def block(self) -> tuple[type[Block], Any]:
        return Choices, self.options.n_offered


class Choices(Lists):
    """Each option has an axis, and the greatest wins. So no two options are nearer than any others."""

    is_unordered = True

    def __init__(self, members: Sequence[Any]) -> None:
        super().__init__(members)
        self.n_options = self.axes_per_move = self.table.shape[1]
        self.n_axes = self.table.size
        self.counts = np.full(self.n_columns, float(self.n_options))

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

    def inherited(self, u: jax.Array, parents: jax.Array, draws: jax.Array) -> jax.Array:
        # Ties go to the parent, or else to chance: never to the first on the list.
        return 0.7 * jnp.clip(u, 0, 1) + _LEAN_TO_PARENT * parents + 0.01 * draws

    def rearranged(self, codes: jax.Array, hits: jax.Array, draws: jax.Array) -> jax.Array:
        shift = hits[:, :: self.n_options] * (1 + random.to_index(draws[:, :: self.n_options], self.n_options - 1))
        return self.one_hot((self.chosen(codes) + shift) % self.n_options)
