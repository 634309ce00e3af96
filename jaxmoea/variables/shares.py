"""Variables that are shares of a whole."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxmoea.base import checks
from jaxmoea.variables.kind import Axes, Block, Field, Variable

_ROUNDED_SUM, _EXACT_SUM, _TINY = 0.021, 1e-9, 1e-30


class Simplex(Variable):
    """An array of `n` shares that are not negative and sum to 1.

    Args:
        n: The number of shares.
        lower: The least of each share; one number for all, or `n`.
        upper: The greatest.
        when: As for `Real`.
    """

    _takes_shape = False

    def __init__(self, n: int, lower: Any = 0.0, upper: Any = 1.0, *, when: Any = None) -> None:
        shape, self._when = (checks.size("Simplex's n", n, "variables", 2),), when
        low, high = bounds = _reachable(*(_each(name, v, shape) for name, v in (("lower", lower), ("upper", upper))))
        is_bounded = (low > 0).any() or (high < 1).any()
        self._field, self._axes = SimplexField(shape, bounds if is_bounded else None), Axes(low, high)
        self._text = f"{n}, lower={lower}, upper={upper}" if is_bounded else str(n)


def _each(name: str, value: Any, shape: tuple[int]) -> np.ndarray:
    array = checks.real_array(f"Simplex's {name}", value)
    if array.shape not in ((), shape) or not ((array >= 0) & (array <= 1)).all():
        raise ValueError(f"Simplex's {name} must be one number or {shape[0]}, from 0 to 1, but got {value!r}.")
    return np.broadcast_to(array, shape)


def _reachable(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the least and the greatest that each share can be, within its bounds and those of the others."""
    if (lower > upper).any() or lower.sum() > 1 + _EXACT_SUM or upper.sum() < 1 - _EXACT_SUM:
        raise ValueError(
            f"No shares from lower={lower.tolist()} to upper={upper.tolist()} sum to 1. Loosen the Simplex's bounds."
        )
    return np.clip(np.round([1 - upper.sum() + upper, 1 - lower.sum() + lower], 12), lower, upper)


def _balanced(x: Any, lower: Any, upper: Any) -> Any:
    """Return shares `(k, n)` within bounds `(1, n)` that sum to 1, in NumPy or in JAX.

    What each has above its least is scaled. What the greatest then cut off goes to the others, as they have room.
    """
    xp, room, rest = x.__array_namespace__(), upper - lower, 1 - lower.sum()

    def as_shares(parts: Any) -> Any:
        return parts / xp.maximum(parts.sum(axis=1, keepdims=True), _TINY)

    above = xp.minimum(as_shares(xp.maximum(x - lower, 0)) * rest, room)
    return xp.clip(lower + above + as_shares(room - above) * (rest - above.sum(axis=1, keepdims=True)), lower, upper)


@dataclasses.dataclass(frozen=True, eq=False)
class SimplexField(Field):
    bounds: Any = None  # `(2, n)`, if it has any.
    kind: ClassVar[str] = "Simplex"
    expected = "one of some shares that are not negative and sum to 1"
    is_whole = True

    def resting(self, middle: Any) -> Any:
        return (
            np.full(self.size, 1 / self.size)
            if self.bounds is None
            else _balanced(middle[None], *self.bounds[:, None])[0]
        )

    def settled(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x, (x < 0) | ~(abs(x.sum(axis=1, keepdims=True) - 1) < _ROUNDED_SUM)

    def normalized(self, x: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
        """Return shares that sum to 1. If only some are `fixed`, the others make up the rest."""
        if fixed is not None and 0 < np.isnan(fixed).sum() < self.size:
            lower, upper = np.where(np.isnan(fixed), [[0], [1]] if self.bounds is None else self.bounds, fixed)
            if lower.sum() > 1 + _EXACT_SUM or upper.sum() < 1 - _EXACT_SUM:
                raise ValueError(
                    f"fixed holds the shares {fixed.tolist()}, which the free ones cannot bring to a sum of 1."
                )
            return _balanced(x, lower[None], upper[None])
        total = x.sum(axis=1, keepdims=True)
        is_rounded = (abs(total - 1) > 1e-6) & (abs(total - 1) < _ROUNDED_SUM)
        if self.bounds is None:
            return x / np.where(is_rounded, total, 1)
        is_within = (abs(x - np.clip(x, *self.bounds)) < _EXACT_SUM).all(axis=1, keepdims=True)
        return np.where(is_rounded & is_within, _balanced(x, *self.bounds[:, None]), x)

    def stored(self) -> dict[str, Any]:
        return super().stored() | ({} if self.bounds is None else {"bounds": self.bounds.tolist()})

    def block(self) -> tuple[type[Block], Any]:
        return Shares if self.bounds is None else BoundedShares, object()


class Shares(Block):
    """The point of the cube is the design itself."""

    is_normalized = True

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


class BoundedShares(Shares):
    """Each axis of the cube goes from the least of its share to the greatest."""

    def __init__(self, members: Sequence[Any]) -> None:
        super().__init__(members)
        self._lower, self._upper = members[0].bounds[:, None]
        self._rest = 1 - self._lower.sum()

    def nearest(self, u: jax.Array, codes: jax.Array) -> jax.Array:
        shares = _balanced(codes, *(jnp.asarray(bound, codes.dtype) for bound in (self._lower, self._upper)))
        is_exact = abs(jnp.sum(codes, axis=1, keepdims=True) - 1) < 4 * jnp.finfo(codes.dtype).eps
        return jnp.where(is_exact, lax.stop_gradient(codes) + (shares - lax.stop_gradient(shares)), shares)

    def tangent(self, codes: jax.Array, change: jax.Array) -> jax.Array:
        return super().tangent((codes - self._lower.astype(codes.dtype)) / max(float(self._rest), _TINY), change)

    def sample(self, draws: jax.Array) -> jax.Array:
        # They fill a simplex that stands on the least shares or hangs from the greatest, whichever is smaller.
        room = np.maximum(self._upper - self._lower, 1e-12)
        size = min(self._rest, room.sum() - self._rest)
        u = super().sample(draws) * (size / room).astype(draws.dtype)
        return u if size == self._rest else 1 - u
