"""Real, stepped, integer and binary variables."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks, limits
from jaxmoea.base.pytree import is_traced
from jaxmoea.base.text import as_number, folded
from jaxmoea.kernels.elementary import divide
from jaxmoea.variables.kind import Axes, Block, Field, Variable, checked_shape

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def flat_arrays(kind: str, shape: Any, **arrays: Any) -> tuple[tuple[int, ...], list[Any]]:
    """Return the shape, which is by default that of the arrays, and each array with one entry for each column."""
    xp = jnp if is_traced(arrays) else np
    values = [checks.bounds(f"{kind}'s {name}", value, xp is jnp) for name, value in arrays.items()]
    wanted = None if shape is None else checked_shape(shape)
    try:
        wanted = np.broadcast_shapes(*(value.shape for value in values)) if wanted is None else wanted
        values = [xp.broadcast_to(value, wanted) for value in values]
    except ValueError:
        found = ", ".join(f"{name} {value.shape}" for name, value in zip(arrays, values, strict=True))
        raise ValueError(f"{kind} needs numbers or arrays of one shape, but got {found} and shape={shape}.") from None
    limits.check(kind, math.prod(wanted), "variables")
    return wanted, [value.reshape(-1) for value in values]


def numbers_text(first: Any, second: Any, log: bool = False) -> str:
    """Return a variable's first arguments, for its `repr`."""
    each = ("..." if is_traced(v) or not len(v) or (v != v[0]).any() else f"{v[0]:g}" for v in (first, second))
    return ", ".join(each) + ", log=True" * log


class Real(Variable):
    """A real number, or an array of them.

    Args:
        lower: The least value: a number or an array, which may be traced.
        upper: The greatest value.
        log: Search its logarithm.
        step: Allow only `lower`, `lower + step` and so on. The steps must end at `upper`.
        shape: The array's shape; by default that of the bounds.
        when: The options of other variables under which it matters, as in `{"solver": ["sgd", "rmsprop"]}`. Otherwise
            it is idle: None for a black box, blank in a frame, and one fixed value in JAX. Every kind takes this.

    Examples:
        >>> Real(1e-4, 1, log=True), Real(10, 12, step=0.1, shape=3)
        (Real(0.0001, 1, log=True), Real(10, 12, step=0.1, shape=(3,)))
    """

    def __init__(
        self, lower: Any, upper: Any, *, log: bool = False, step: Any = None, shape: Any = None, when: Any = None
    ) -> None:
        self._when = when
        if step is None:
            shape, bounds = flat_arrays("Real", shape, lower=lower, upper=upper)
            self._field, self._axes = Field(shape), Axes(bounds[0], bounds[1], log_scale=bool(log))
            self._text = numbers_text(bounds[0], bounds[1], bool(log))
            return
        if log or is_traced((lower, upper, step)):
            raise ValueError(
                "Real with step= takes neither log=True nor traced bounds. Leave step out, or list the values in "
                "jm.Ordered([...])."
            )
        shape, grid = flat_arrays("Real", shape, lower=lower, upper=upper, step=step)
        self._field, counts = SteppedField(shape, np.array(grid)), _count_steps(*grid)
        self._axes = Axes(0 * counts, counts, integer=True)
        self._text = f"{numbers_text(grid[0], grid[1])}, step={step}"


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


@dataclasses.dataclass(frozen=True, eq=False)
class SteppedField(Field):
    """`grid` has a row each of lower bounds, upper bounds and steps."""

    grid: np.ndarray
    kind: ClassVar[str] = "Stepped"
    can_decide = True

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

    def resting(self, middle: Any) -> Any:
        return self.shown(self.grid[0] / 2 + self.grid[1] / 2)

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

    def block(self) -> tuple[type[Block], Any]:
        return Steps, None


class Steps(Block):
    def __init__(self, members: Sequence[Any]) -> None:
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


class Integer(Variable):
    """A whole number from `lower` to `upper`, both included, or an array of them. The arguments are those of `Real`."""

    def __init__(self, lower: Any, upper: Any, *, log: bool = False, shape: Any = None, when: Any = None) -> None:
        self._when = when
        shape, (lower, upper) = flat_arrays("Integer", shape, lower=lower, upper=upper)
        self._field, self._axes = IntegerField(shape), Axes(lower, upper, True, bool(log))
        self._text = numbers_text(lower, upper, bool(log))


class IntegerField(Field):
    kind, dtype, expected, can_decide = "Integer", int, "a whole number", True

    def resting(self, middle: Any) -> Any:
        return middle.round()

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x, x != np.round(x)


class Binary(Variable):
    """A bool, or an array of them: `Binary(shape=40)` selects any of 40 items."""

    def __init__(self, shape: Any = (), *, when: Any = None) -> None:
        self._field, self._text, self._when = BinaryField(checked_shape(shape)), "", when
        self._axes = Axes(np.zeros(self._field.size), np.ones(self._field.size), integer=True)


class BinaryField(Field):
    kind, dtype, expected, can_decide = "Binary", bool, "True or False, or 1 or 0", True

    def resting(self, middle: Any) -> Any:
        return np.zeros(self.size)

    def number(self, cell: Any) -> float | None:
        return _TRUTHS.get(folded(cell), as_number(cell))

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x, (x != 0) & (x != 1)

    def block(self) -> tuple[type[Block], Any]:
        return (Sets, self.size) if self.size > 1 else (Block, None)


class Sets(Block):
    """Arrays of bools, all of one size."""

    def __init__(self, members: Sequence[Any]) -> None:
        super().__init__(members)
        self.size = members[0].size

    def sample(self, draws: jax.Array) -> jax.Array:
        # Sets of all sizes are equally likely. Fair coins would make them all about half full.
        draws = draws.reshape(len(draws), self.n_axes // self.size, self.size)
        share = draws[:, :, :1]
        lots = draws.at[:, :, :1].set(share * 1024 % 1)
        return (lots < share).reshape(len(draws), self.n_axes).astype(draws.dtype)
