"""Declared variables, apart from their bounds: the map between a design's pytree and its flat row."""

import collections
import functools
import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.variables import choices, numeric, permutations, shares
from jaxmoea.variables.coding import Coding
from jaxmoea.variables.conditions import Condition, active_columns
from jaxmoea.variables.kind import Field
from jaxmoea.variables.options import Options, from_stored
from jaxmoea.variables.tree import Node, stored_node
from jaxmoea.variables.unbounded import UnboundedField

_FIELDS = (Field, UnboundedField, numeric.IntegerField, numeric.BinaryField, numeric.SteppedField, shares.SimplexField)
_LISTED_FIELDS = (choices.OrderedField, choices.ChoiceField, permutations.PermutationField)


class Layout:
    """It is a static part of programs, so two that were declared alike are equal.

    Attributes:
        tree: The pytree's shape.
        fields: Its leaves.
        conditions: Those of all variables, with parents first.
        width: The length of a flat design.
    """

    def __init__(self, tree: Node, fields: Sequence[Field], conditions: Sequence[Condition] = ()) -> None:
        self.tree, self.fields, self.conditions = tree, tuple(fields), tuple(conditions)
        self._starts = np.cumsum([0, *(field.size for field in fields)]).tolist()
        self.width: int = self._starts[-1]
        self._key = json.dumps(self.stored()), tree, tuple(map(id, self.objects))
        self._hash = hash(self._key[0])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._key == other._key

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.tree, self.fields, self.conditions)  # The ids and the hash belong to one process.

    def __repr__(self) -> str:
        return f"Layout({', '.join(self.names)})"

    @property
    def objects(self) -> list[Any]:
        """The options that a file cannot hold."""
        lists = filter(None, (field.listed_options for field in self.fields))
        return [value for options in lists for value in options.objects.values()]

    @functools.cached_property
    def coding(self) -> Coding:
        """How flat designs lie in the search's box."""
        return Coding(self.fields)

    @functools.cached_property
    def names(self) -> list[str]:
        """The name of each leaf, such as "rate", "beam.width" or "layers[0].bias". Without a key, it begins with x."""

        def name(path: tuple[Any, ...]) -> str:
            head = f"x{path[0][0]}" if isinstance(path[0], list) else str(path[0])
            return head + "".join(str(key) if isinstance(key, list) else f".{key}" for key in path[1:])

        return [name(path) if path else "x" for path in self.tree.paths()]

    @functools.cached_property
    def columns(self) -> list[str]:
        """The name of each column, such as "rate" or "route[3]". A lone array has x0, x1 and so on."""
        if self.tree.form == "leaf":
            return [f"x{j}" for j in range(self.width)]
        pairs = zip(self.names, self.fields, strict=True)
        return [name + "".join(f"[{i}]" for i in index) for name, field in pairs for index in np.ndindex(field.shape)]

    @property
    def listed(self) -> np.ndarray:
        """Which columns stand for an option or an item, so that a nearby number is something else."""
        return np.repeat([field.is_listed for field in self.fields], self.sizes)

    @functools.cached_property
    def unbounded(self) -> np.ndarray:
        """Which axes of the search's box have no bounds."""
        return np.repeat([field.is_unbounded for field in self.fields], self.sizes)[self.coding.owners]

    def parts(self) -> Iterator[tuple[Field, slice]]:
        """Yield each field with its columns."""
        return zip(self.fields, map(slice, self._starts, self._starts[1:]), strict=False)

    @property
    def sizes(self) -> list[int]:
        """The number of columns of each leaf."""
        return [field.size for field in self.fields]

    @property
    def conditional(self) -> np.ndarray:
        """Which columns can be idle."""
        return np.repeat(np.isin(np.arange(len(self.fields)), [own.variable for own in self.conditions]), self.sizes)

    def active(self, x: Any) -> Any:
        """Return which entries of flat designs are not idle."""
        return active_columns(self.conditions, self.sizes, x) if self.conditions else np.ones(x.shape, bool)

    @functools.cached_property
    def _dropped_codes(self) -> list[tuple[slice, np.ndarray]]:
        pairs = ((own, field.listed_options) for field, own in self.parts())
        return [(own, o.codes[o.n_offered :]) for own, o in pairs if o is not None and o.n_offered < len(o.codes)]

    def dropped(self, x: np.ndarray) -> np.ndarray:
        """Return which entries of flat designs are options that have been dropped."""
        flags = np.zeros(x.shape, bool)
        for own, codes in self._dropped_codes:
            flags[..., own] = np.isin(x[..., own], codes)
        return flags

    def normalized(self, x: np.ndarray, fixed: np.ndarray | None = None) -> np.ndarray:
        """Return flat designs whose shares sum to 1. The entries of `fixed` that are not NaN take their places."""
        x = x if fixed is None else np.where(np.isnan(fixed), x, fixed)
        for field, own in self.parts():
            if isinstance(field, shares.SimplexField):
                x = x.copy()
                x[:, own] = field.normalized(x[:, own], None if fixed is None else fixed[own])
        return x

    def in_jax(self, x: jax.Array) -> Any:
        """Return flat designs `(..., width)` as a JAX function gets them."""
        parts = jnp.split(x, self._starts[1:-1], axis=-1)  # The gradient of slices would pad each to the whole width.
        pairs = zip(self.fields, parts, strict=True)
        leaves = (field.in_jax(part).reshape(x.shape[:-1] + field.shape) for field, part in pairs)
        return self.tree.build(leaves)

    def shown(self, x: np.ndarray) -> Any:
        """Return flat designs `(..., width)` as a pytree of NumPy arrays with those leading axes. Idle is None."""
        idle, conditional = ~self.active(x), self.conditional

        def leaf(field: Field, own: slice) -> np.ndarray:
            values = field.shown(x[..., own])
            values = np.where(idle[..., own], None, values) if conditional[own].any() else values  # type: ignore[call-overload]
            return values.reshape(x.shape[:-1] + field.shape)

        return self.tree.build(itertools.starmap(leaf, self.parts()))

    def each(self, x: np.ndarray) -> list[Any]:
        """Return flat designs `(k, width)` as a list of pytrees of plain values."""
        values = [field.each(x[:, own]) for field, own in self.parts()]
        for row, i in np.argwhere(~self.active(x)[:, self._starts[:-1]]).tolist() if self.conditions else ():
            values[i][row] = None
        return [self.tree.build(iter(leaves)) for leaves in zip(*values, strict=True)]

    def check_precision(self, dtype: Any) -> None:
        """Refuse options or steps that a precision cannot hold."""
        for name, field in zip(self.names, self.fields, strict=True):
            if not field.is_exact_in(dtype):
                raise ValueError(
                    f"{np.dtype(dtype)} cannot hold or tell apart the values of the variable {name!r}. Use fewer "
                    "digits or other units, or call jax.config.update('jax_enable_x64', True) first."
                )

    def stored(self, with_dropped: bool = True) -> list[Any]:
        """Return JSON. Dropped options can be left out only where they change no other's code."""
        fields = [field.stored() for field in self.fields]
        for form, field in () if with_dropped else zip(fields, self.fields, strict=True):
            if (own := field.listed_options) and own.is_numeric == Options("", own.values[: own.n_offered]).is_numeric:
                form.pop("dropped", None)
        conditions = [[own.variable, own.parent, list(own.codes)] for own in self.conditions]
        return [self.tree.stored(), fields, *[conditions] * bool(conditions)]


def _stored_field(form: dict[str, Any]) -> Field:
    """Return what `Field.stored` stored."""
    more: list[Any] = [np.array(form[name], np.float64) for name in ("grid", "bounds") if name in form]
    lists = ([*map(from_stored, form.get(name, ()))] for name in ("options", "dropped"))
    more += [Options(form["kind"], *lists)] if "options" in form else []
    return {field.kind: field for field in _FIELDS + _LISTED_FIELDS}[form["kind"]](tuple(form["shape"]), *more)


def stored_layout(form: Any) -> Layout | None:
    """Return what `Layout.stored` stored, or None for None."""
    if form is None:
        return None
    conditions = [Condition(i, parent, tuple(codes)) for part in form[2:] for i, parent, codes in part]
    return Layout(stored_node(form[0]), [_stored_field(field) for field in form[1]], conditions)


@functools.lru_cache(maxsize=64)
def flat_layout(width: int) -> Layout:
    """Return the layout of a problem that declares no variables."""
    return Layout(Node("leaf"), [Field((width,))])


def doubled(names: Sequence[str]) -> list[str]:
    """Return the names that occur more than once."""
    return [name for name, count in collections.Counter(names).items() if count > 1]
