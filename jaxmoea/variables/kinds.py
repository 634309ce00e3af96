"""The kinds of variable that a user declares."""

import numbers
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import is_traced
from jaxmoea.variables import fields
from jaxmoea.variables.options import Options


class Axes(NamedTuple):
    """A variable's axes of the search's box."""

    lower: Any
    upper: Any
    integer: bool = False
    log_scale: bool = False


class Variable:
    """A leaf of `variables=`."""

    _field: fields.Field
    _axes: Axes
    _text: str

    def __repr__(self) -> str:
        shape = self._field.shape if isinstance(self, Real | Integer | Binary | Ordered | Choice) else ()
        return f"{type(self).__name__}({', '.join(filter(None, (self._text, f'shape={shape}' * bool(shape))))})"


def _shape(shape: Any) -> tuple[int, ...]:
    sizes = (shape,) if isinstance(shape, numbers.Number | str) or shape is None else shape
    return tuple(checks.count("shape", size) for size in sizes)


def _flat(kind: str, shape: Any, **arrays: Any) -> tuple[tuple[int, ...], list[Any]]:
    """Return the shape, which is by default that of the arrays, and each array with one entry for each column."""
    xp, convert = (jnp, checks.floats) if is_traced(arrays) else (np, checks.real_array)
    values = [convert(f"{kind}'s {name}", value) for name, value in arrays.items()]
    wanted = None if shape is None else _shape(shape)
    try:
        wanted = np.broadcast_shapes(*(value.shape for value in values)) if wanted is None else wanted
        return wanted, [xp.broadcast_to(value, wanted).reshape(-1) for value in values]
    except ValueError:
        found = ", ".join(f"{name} {value.shape}" for name, value in zip(arrays, values, strict=True))
        raise ValueError(f"{kind} needs numbers or arrays of one shape, but got {found} and shape={shape}.") from None


def _bounds_text(lower: Any, upper: Any, log: bool) -> str:
    ends = ("..." if is_traced(end) or len(set(end)) != 1 else f"{end[0]:g}" for end in (lower, upper))
    return ", ".join(ends) + ", log=True" * log


class Real(Variable):
    """A real number, or an array of them.

    Args:
        lower: The least value: a number or an array, which may be traced.
        upper: The greatest value.
        log: Search its logarithm.
        step: Allow only `lower`, `lower + step` and so on. The steps must end at `upper`.
        shape: The array's shape; by default that of the bounds.

    Examples:
        >>> Real(1e-4, 1, log=True), Real(10, 12, step=0.1, shape=3)
        (Real(0.0001, 1, log=True), Real(10, 12, step=0.1, shape=(3,)))
    """

    def __init__(self, lower: Any, upper: Any, *, log: bool = False, step: Any = None, shape: Any = None) -> None:
        if step is None:
            shape, bounds = _flat("Real", shape, lower=lower, upper=upper)
            self._field, self._axes = fields.Field(shape), Axes(bounds[0], bounds[1], log_scale=bool(log))
            self._text = _bounds_text(bounds[0], bounds[1], bool(log))
            return
        if log or is_traced((lower, upper, step)):
            raise ValueError(
                "Real with step= takes neither log=True nor traced bounds. Leave step out, or list the values in "
                "jm.Ordered([...])."
            )
        shape, grid = _flat("Real", shape, lower=lower, upper=upper, step=step)
        self._field, counts = fields.SteppedField(shape, np.array(grid)), _count_steps(*grid)
        self._axes = Axes(0 * counts, counts, integer=True)
        self._text = f"{_bounds_text(grid[0], grid[1], False)}, step={step}"


def _count_steps(lower: np.ndarray, upper: np.ndarray, step: np.ndarray) -> np.ndarray:
    for j in np.flatnonzero(~(np.isfinite([lower, upper, step]).all(axis=0) & (step > 0) & (lower <= upper))):
        raise ValueError(
            f"Real needs finite numbers with lower <= upper and step > 0, but got lower={lower[j]:g}, "
            f"upper={upper[j]:g}, step={step[j]:g}."
        )
    counts = (upper - lower) / step
    for j in np.flatnonzero(abs(counts - np.round(counts)) > 1e-6 + 1e-14 * np.maximum(upper, -lower) / step):
        below = lower[j] + np.floor(counts[j]) * step[j]
        raise ValueError(
            f"Real's step={step[j]:g} does not fit between {lower[j]:g} and {upper[j]:g}. Make upper {below:g} or "
            f"{below + step[j]:g}, or use a step that divides {upper[j] - lower[j]:g}."
        )
    return np.round(counts)


class Integer(Variable):
    """A whole number from `lower` to `upper`, both included, or an array of them. The arguments are those of `Real`."""

    def __init__(self, lower: Any, upper: Any, *, log: bool = False, shape: Any = None) -> None:
        shape, (lower, upper) = _flat("Integer", shape, lower=lower, upper=upper)
        self._field, self._axes = fields.IntegerField(shape), Axes(lower, upper, True, bool(log))
        self._text = _bounds_text(lower, upper, bool(log))


class Binary(Variable):
    """A bool, or an array of them: `Binary(shape=40)` selects any of 40 items."""

    def __init__(self, shape: Any = ()) -> None:
        self._field, self._text = fields.BinaryField(_shape(shape)), ""
        self._axes = Axes(np.zeros(self._field.size), np.ones(self._field.size), integer=True)


class Ordered(Variable):
    """One of a list in which neighbours are alike, such as a catalogue of sizes. Its values are as for `Choice`."""

    def __init__(self, options: Any, *, shape: Any = ()) -> None:
        self._field = field = fields.OrderedField(_shape(shape), Options("Ordered", options))
        self._axes = Axes(np.zeros(field.size), np.full(field.size, len(field.options.values) - 1.0), integer=True)
        self._text = f"[{field.options}]"


class Choice(Variable):
    """One of a list that has no order. The options may be any Python objects.

    A black box and a result give the option itself. A JAX function gets it if all options are numbers, and otherwise
    its index. A file holds text, numbers, None, and tuples, lists and dicts of them; of other objects, only the name.

    Args:
        options: The list.
        shape: For an array of choices, each from that list.
    """

    def __init__(self, options: Any, *, shape: Any = ()) -> None:
        self._field = field = fields.ChoiceField(_shape(shape), Options("Choice", options))
        n_options = len(field.options.values)
        ones = np.ones(field.size * n_options)
        self._axes, self._text = Axes(ones * (n_options == 1), ones, integer=True), f"[{field.options}]"


class Permutation(Variable):
    """An order of the numbers 0 to `n - 1`, as an integer array: the towns of a tour, or the jobs of a schedule."""

    def __init__(self, n: int) -> None:
        self._field, self._text = fields.PermutationField((checks.count("Permutation's n", n),)), str(n)
        self._axes = Axes(np.zeros(n), np.full(n, n - 1.0), integer=True)


class Simplex(Variable):
    """An array of `n` shares that are not negative and sum to 1."""

    def __init__(self, n: int) -> None:
        self._field, self._text = fields.SimplexField((checks.count("Simplex's n", n, 2),)), str(n)
        self._axes = Axes(np.zeros(n), np.ones(n))
