"""The box of designs, and its map to and from the unit cube."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, is_traced


@frozen
class Space:
    """What an algorithm may know of a problem: `n_var`, `n_obj`, and each variable's `levels`."""

    lower: Any
    upper: Any
    n_obj: int
    integer: tuple[bool, ...]
    log_scale: tuple[bool, ...]
    single: Any  # Both bounds, rounded inwards to float32, so that no design lies outside the user's own numbers.

    @property
    def n_var(self) -> int:
        """The number of variables."""
        return len(self.integer)

    @property
    def levels(self) -> jax.Array:
        """The number of values that each variable can take: 1 if it is fixed, infinity if it is continuous."""
        lower, upper = self._limits()
        return jnp.where(np.array(self.integer), upper - lower + 1, jnp.where(lower == upper, 1, jnp.inf))

    def _limits(self) -> tuple[jax.Array, jax.Array]:
        """Return the least and greatest value of each variable."""
        dtype = checks.float_dtype()
        bounds = self.single if dtype == np.float32 and self.single is not None else (self.lower, self.upper)
        lower, upper = (jnp.asarray(bound, dtype) for bound in bounds)
        return _where(self.integer, jnp.ceil, lower), _where(self.integer, jnp.floor, upper)

    def _ends(self) -> tuple[jax.Array, jax.Array]:
        """Return where the cube's faces lie on each variable's scale. Every integer gets a cell of width 1."""
        lower, upper = self._limits()
        lower, upper = _where(self.integer, lambda v: v - 0.5, lower), _where(self.integer, lambda v: v + 0.5, upper)
        return _where(self.log_scale, jnp.log, lower), _where(self.log_scale, jnp.log, upper)

    def clip(self, x: jax.Array) -> jax.Array:
        """Return the nearest allowed designs: inside the bounds, and whole where they must be."""
        lower, upper = (jnp.broadcast_to(limit, x.shape) for limit in self._limits())
        return jnp.clip(_where(self.integer, jnp.round, x), lower, upper)

    def decode(self, u: jax.Array) -> jax.Array:
        """Return the designs, in the user's units, at points of the unit cube."""
        start, end = (jnp.broadcast_to(face, u.shape) for face in self._ends())
        return self.clip(_where(self.log_scale, jnp.exp, start * (1 - u) + end * u))  # end - start can overflow.

    def encode(self, x: jax.Array) -> jax.Array:
        """Return the points of the unit cube at which designs lie. A fixed variable lies at 0.5."""
        start, end = (jnp.broadcast_to(face, x.shape) for face in self._ends())
        # Halves keep the widest box finite. The barrier stops XLA from factoring them out again.
        value, start, end = jax.lax.optimization_barrier((_where(self.log_scale, jnp.log, x) / 2, start / 2, end / 2))
        width = end - start
        return jnp.where(width > 0, jnp.clip((value - start) / jnp.where(width > 0, width, 1), 0, 1), 0.5)

    def snap(self, u: jax.Array) -> jax.Array:
        """Return `u` inside the cube, with integer variables on a level and fixed ones at 0.5."""
        u = jnp.where(jnp.isnan(u) | jnp.broadcast_to(self.levels == 1, u.shape), 0.5, jnp.clip(u, 0, 1))
        return _where(self.integer, lambda v: self.encode(self.decode(v)), u)

    def check_bounds(self, dtype: Any) -> None:
        """Refuse bounds that leave a variable no value at the precision `dtype`."""
        if is_traced(self):
            return
        lower, upper, largest = np.asarray(self.lower), np.asarray(self.upper), float(np.finfo(dtype).max)
        integer, log_scale = np.array(self.integer), np.array(self.log_scale)
        faults = {
            f"both must be finite in {np.dtype(dtype)}. Give the widest range that makes sense": ~(
                (np.abs(lower) <= largest) & (np.abs(upper) <= largest)
            ),
            "lower must not exceed upper. Swap them, or make them equal to fix the variable": lower > upper,
            "integer=True needs a whole number between them": integer & (np.ceil(lower) > np.floor(upper)),
            "log_scale=True needs lower > 0": log_scale & (lower < np.finfo(dtype).tiny),
        }
        for cure, faulty in faults.items():
            for j in np.flatnonzero(faulty):
                raise ValueError(f"Variable {j} has the bounds lower={lower[j]:g}, upper={upper[j]:g}, but {cure}.")


def _where(flags: tuple[bool, ...], fn: Any, values: jax.Array) -> jax.Array:
    """Apply `fn` to the flagged columns. The others never reach it, so they cause no NaN gradient."""
    if not any(flags):
        return values
    flagged = np.broadcast_to(flags, values.shape)
    return jnp.where(flagged, fn(jnp.where(flagged, values, 1)), values)


def _rounded_inwards(lower: Any, upper: Any) -> np.ndarray:
    """Return float32 bounds within the given ones; or the nearest, where no float32 lies between them."""
    with np.errstate(over="ignore"):
        low, high = nearest = np.array([lower, upper], np.float32)
        low = np.where(low < lower, np.nextafter(low, np.float32(np.inf)), low)
        high = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
    return np.where(low <= high, [low, high], nearest)


def make_space(lower: Any, upper: Any, n_obj: int, integer: Any, log_scale: Any) -> Space:
    """Return a checked `Space` from a user's arguments."""
    xp, convert = (jnp, checks.floats) if is_traced((lower, upper)) else (np, checks.real_array)
    low, high = xp.atleast_1d(convert("lower", lower)), xp.atleast_1d(convert("upper", upper))
    scalar = xp.ndim(convert("lower", lower)) == 0 or xp.ndim(convert("upper", upper)) == 0
    if low.ndim > 1 or high.ndim > 1 or not (low.size and high.size) or not (scalar or low.shape == high.shape):
        raise ValueError(
            f"lower and upper must each be one number per variable (or one of them a scalar), "
            f"but their shapes are {low.shape} and {high.shape}."
        )
    low, high = (xp.array(bound) for bound in xp.broadcast_arrays(low, high))
    n_var = len(low)
    integer = checks.flags("integer", integer, n_var, "variable")
    log_scale = checks.flags("log_scale", log_scale, n_var, "variable")
    space = Space(low, high, n_obj, integer, log_scale, _rounded_inwards(low, high) if xp is np else None)
    space.check_bounds(np.float64)
    return space
