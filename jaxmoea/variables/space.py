"""The box of designs, and its map to and from the unit cube."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen, is_traced
from jaxmoea.kernels.elementary import divide
from jaxmoea.variables.coding import Coding
from jaxmoea.variables.conditions import count_designs
from jaxmoea.variables.kind import Block
from jaxmoea.variables.layout import Layout, flat_layout
from jaxmoea.variables.shares import BoundedShares
from jaxmoea.variables.unbounded import WIDTH, bent, slope, straightened

_MORE_PRECISION = "Use a real variable or other units, or call jax.config.update('jax_enable_x64', True) first"


@frozen
class Space:
    """What an algorithm may know of a problem: `n_var`, `n_obj`, and each variable's `levels`.

    `n_var` counts the axes of the unit cube, of which a `Choice` has one for each option.
    """

    lower: Any  # Of the box, whose points are called codes. Most kinds of variable are their own codes.
    upper: Any
    n_obj: int
    integer: tuple[bool, ...]
    log_scale: tuple[bool, ...]
    single: Any  # Both bounds, rounded inwards to float32, so that no design lies outside the user's own numbers.
    variables: Layout | None = dataclasses.field(default=None, metadata={"static": True})
    resting: Any = None  # The flat design that idle variables take their values from, if any can be idle.
    seeded: bool = False  # Whether the run chooses the seeds of a noisy problem.
    n_thresholds: int = 0  # So many of the last columns of `g` stand for the run's thresholds.
    noisy: bool = False
    equality_tol: Any = None  # Of a noisy problem's equalities, which are judged by their estimates.
    costs: tuple[float, ...] = ()  # Of each cheaper source, in full evaluations. A related study has 0.

    @property
    def n_var(self) -> int:
        """The number of axes."""
        return len(self.integer)

    @property
    def width(self) -> int:
        """The length of a flat design."""
        return self.n_var if self.variables is None else self.variables.width

    @property
    def layout(self) -> Layout:
        """The variables, declared or not."""
        return self.variables or flat_layout(self.n_var)

    @property
    def coding(self) -> Coding:
        """The map between codes and flat designs."""
        return self.layout.coding

    @property
    def _is_plain(self) -> bool:
        return self.variables is None or all(type(block) is Block for block, _ in self.coding.blocks)

    @property
    def unordered(self) -> list[tuple[Any, slice]]:
        """The blocks of choices and of permutations, with their axes."""
        return [(block, own) for block, own in self.coding.blocks if block.is_unordered]

    @property
    def unbounded(self) -> np.ndarray:
        """Which axes have no bounds. There, `lower` is the start, and `upper` lies one scale above it."""
        return self.layout.unbounded

    @property
    def discrete(self) -> np.ndarray:
        """Which columns of a flat design are not continuous."""
        return self.by_column(np.array(self.integer))

    @property
    def logarithmic(self) -> np.ndarray:
        """Which columns of a flat design are searched by their logarithm."""
        return self.by_column(np.array(self.log_scale))

    def by_column(self, values: Any) -> Any:
        """Return a value for each column of a flat design, from one for each axis. Those of a choice mean nothing."""
        parts = [values[own][: block.n_columns] for block, own in self.coding.blocks]
        return self.coding.in_order(values.__array_namespace__().concatenate(parts))

    @property
    def bounds(self) -> tuple[Any, Any]:
        """The least and the greatest value of each column of a flat design."""
        return self.ranges(np.inf)

    def ranges(self, n_scales: float = WIDTH / 2) -> tuple[Any, Any]:
        """Return `bounds`, in which an unbounded variable goes so many scales each way from its start."""
        if self._is_plain and not self.unbounded.any():
            return self.lower, self.upper
        xp = jnp if is_traced(self) else np
        reach = n_scales * xp.where(self.unbounded, self.upper - self.lower, 1)
        ends = (self.lower - reach, self.lower), (self.lower + reach, self.upper)
        both = xp.stack([xp.where(self.unbounded, *pair) for pair in ends])
        by_block = [block.bounds(both[:, own]) for block, own in self.coding.blocks]
        lower, upper = self.coding.in_order(xp.hstack(by_block))
        return lower, upper

    @property
    def levels(self) -> jax.Array:
        """The number of values on each axis: 1 if it is fixed, infinity if it is continuous."""
        return self._levels(jnp, *self.limits())

    def _levels(self, xp: Any, lower: Any, upper: Any) -> Any:
        n_whole = xp.floor(upper) - xp.ceil(lower) + 1
        return xp.where(np.array(self.integer), n_whole, xp.where(lower == upper, 1, np.inf))

    def _counts(self) -> Any:
        """Return factors, by column, whose product over a variable is the number of its values."""
        xp = jnp if is_traced(self) else np
        levels = self._levels(xp, xp.asarray(self.lower), xp.asarray(self.upper))
        parts = [block.counts if block.is_unordered else levels[own] for block, own in self.coding.blocks]
        return self.coding.in_order(xp.concatenate(parts).astype(levels.dtype))

    @property
    def n_combinations(self) -> Any:
        """How many designs there would be if no variable were idle, as a float."""
        with np.errstate(over="ignore"):
            return self._counts().prod()

    @property
    def n_designs(self) -> Any:
        """How many designs there are, as a float."""
        if self.resting is None:
            return self.n_combinations
        with np.errstate(over="ignore"):
            return count_designs(self.layout.conditions, self.layout.sizes, self._counts())

    def at_rest(self, x: Any) -> Any:
        """Return flat designs, in NumPy or in JAX, with each idle variable at its resting value."""
        if self.resting is None:
            return x
        xp = jnp if isinstance(x, jax.Array) or is_traced(self) else np
        return xp.where(self.layout.active(x), x, xp.broadcast_to(xp.asarray(self.resting, x.dtype), x.shape))

    def point_at_rest(self, u: jax.Array) -> jax.Array:
        """Return points of the cube with the axes of idle variables where their resting values lie."""
        if self.resting is None:
            return u
        x = self.decode(u)
        return jnp.where(self.layout.active(x)[..., self.coding.owners], u, self.encode(x))

    def limits(self) -> tuple[jax.Array, jax.Array]:
        """Return the least and greatest code of each axis."""
        dtype = checks.float_dtype()
        bounds = self.single if dtype == np.float32 and self.single is not None else (self.lower, self.upper)
        lower, upper = (jnp.asarray(bound, dtype) for bound in bounds)
        return _where(self.integer, jnp.ceil, lower), _where(self.integer, jnp.floor, upper)

    def _ends(self) -> tuple[jax.Array, jax.Array]:
        """Return where the cube's faces lie on each axis's scale. Every integer gets a cell of width 1."""
        lower, upper = self.limits()
        lower, upper = _where(self.integer, lambda v: v - 0.5, lower), _where(self.integer, lambda v: v + 0.5, upper)
        return _where(self.log_scale, jnp.log, lower), _where(self.log_scale, jnp.log, upper)

    @checks.standard_promotion()
    def clip(self, x: jax.Array) -> jax.Array:
        """Return the nearest codes that each axis allows: inside the bounds, and whole where they must be."""
        lower, upper = (jnp.broadcast_to(limit, x.shape) for limit in self.limits())
        return self._if_unbounded(lambda: x, jnp.clip(_where(self.integer, jnp.round, x), lower, upper))

    def _if_unbounded(self, fn: Callable[[], jax.Array], others: jax.Array) -> jax.Array:
        """Return `fn()` on the unbounded axes, and `others` on the rest."""
        if not self.unbounded.any():
            return others
        return fn() if self.unbounded.all() else jnp.where(np.broadcast_to(self.unbounded, others.shape), fn(), others)

    def straight(self, u: jax.Array) -> jax.Array:
        """Return points of the cube in coordinates without tails, in which an unbounded axis is the whole line."""
        return self._if_unbounded(lambda: 0.5 + straightened(u), u)

    def from_straight(self, points: jax.Array) -> jax.Array:
        """Undo `straight`."""
        return self._if_unbounded(lambda: bent(points - 0.5), points)

    def codes_at(self, u: jax.Array) -> jax.Array:
        """Return the codes of the designs at points of the unit cube."""
        start, end = (jnp.broadcast_to(face, u.shape) for face in self._ends())
        on_scale = start * (1 - u) + end * u  # end - start can overflow.
        on_scale = self._if_unbounded(lambda: start + WIDTH * (end - start) * straightened(u), on_scale)
        codes = self.clip(_where(self.log_scale, jnp.exp, on_scale))
        return self._allowed(u, codes)

    def _allowed(self, u: jax.Array, codes: jax.Array) -> jax.Array:
        if self._is_plain:
            return codes
        codes = self.coding.map(lambda block, *own: block.nearest(*own), u, codes)
        is_bounded = any(isinstance(block, BoundedShares) for block, _ in self.coding.blocks)
        return self.clip(codes) if is_bounded else codes  # In float32, their bounds are rounded inwards.

    def codes_of(self, x: jax.Array) -> jax.Array:
        """Return the codes of flat designs."""
        return x if self._is_plain else self.coding.codes(jnp.asarray(x))

    def position(self, codes: jax.Array, clipped: bool = True) -> jax.Array:
        """Return the points of the unit cube at which codes lie. A fixed variable lies at 0.5."""
        start, end = (jnp.broadcast_to(face, codes.shape) for face in self._ends())
        # Halves keep the widest box finite. The barrier stops XLA from factoring them out again.
        halves = _where(self.log_scale, jnp.log, codes) / 2, start / 2, end / 2
        value, start, end = jax.lax.optimization_barrier(halves)
        width = end - start
        u = divide(value - start, jnp.where(width > 0, width, 1))
        u = self._if_unbounded(lambda: bent(u / WIDTH), u)
        if not clipped:
            return jnp.where((width > 0) | (value == start), jnp.where(width > 0, u, 0.5), jnp.inf)
        return jnp.where(width > 0, jnp.clip(u, 0, 1), 0.5)

    @checks.standard_promotion()
    def decode(self, u: jax.Array) -> jax.Array:
        """Return the flat designs, in the user's units, at points of the unit cube."""
        return self.at_rest(self._designs(self.codes_at(u)))

    def _designs(self, codes: jax.Array) -> jax.Array:
        if self._is_plain:
            return codes
        return self.coding.in_order(self.coding.map(lambda block, codes: block.values(codes), codes))

    def nearest(self, x: jax.Array) -> jax.Array:
        """Return the nearest flat designs that the variables allow. Allowed real numbers keep their bits."""
        codes = self.clip(self.codes_of(x))
        return self.at_rest(self._designs(self._allowed(self.position(codes), codes)))

    @checks.standard_promotion()
    def encode(self, x: jax.Array) -> jax.Array:
        """Return the points of the unit cube at which flat designs lie."""
        return self.position(self.codes_of(x))

    @checks.standard_promotion()
    def snap(self, u: jax.Array) -> jax.Array:
        """Return the points at which the designs of `u` lie: inside the cube, on levels, and at 0.5 where fixed."""
        u = jnp.where(jnp.isnan(u) | jnp.broadcast_to(self.levels == 1, u.shape), 0.5, jnp.clip(u, 0, 1))
        bound = np.array(self.integer)
        for block, own in self.coding.blocks:
            bound[own] |= block.is_normalized
        return self.point_at_rest(_where(bound, lambda v: self.position(self.codes_at(v)), u))

    @checks.standard_promotion()
    def sample(self, draws: jax.Array) -> jax.Array:
        """Return the points of evenly spread designs, from uniform numbers `(k, n_var)`."""
        draws = self.from_straight(draws)
        return self.snap(draws if self._is_plain else self.coding.map(lambda block, own: block.sample(own), draws))

    @property
    def movable(self) -> jax.Array:
        """Which axes are continuous and not fixed."""
        return self.levels == jnp.inf

    def room(self, u: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the least and the greatest smooth step from one point of the cube."""
        return jnp.where(self.movable, -u, 0), jnp.where(self.movable, 1 - u, 0)

    def _rates(self, codes: jax.Array) -> jax.Array:
        """Return the derivative of codes by the position. A fixed variable counts as having a range of 1."""
        start, end = (jnp.broadcast_to(face, codes.shape) for face in self._ends())
        width = jnp.where(end > start, jnp.minimum(end - start, jnp.finfo(codes.dtype).max), 1)
        stretch = jnp.where(np.broadcast_to(self.log_scale, codes.shape), codes, 1)
        stretch = self._if_unbounded(lambda: WIDTH * slope((codes - start) / (WIDTH * width)), stretch)
        return _where(self.integer, jnp.zeros_like, width * stretch)

    def tangent(self, x: jax.Array, step: jax.Array) -> jax.Array:
        """Return how flat designs change with small steps in the cube. It is linear, and ignores the bounds."""
        codes = self.codes_of(x)
        change = self._rates(codes) * step
        if not self._is_plain:
            change = self.coding.in_order(self.coding.map(lambda block, *own: block.tangent(*own), codes, change))
        return change if self.resting is None else jnp.where(self.layout.active(x), change, 0)

    def face_moves(self, lower_change: jax.Array, upper_change: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Return the steps in the cube that follow small changes of the bounds."""
        rates = (jnp.where(self.unbounded, 0, self._rates(limit)) for limit in self.limits())
        lower, upper = (jnp.where(own > 0, 1 / own, 0) for own in rates)
        return lower * lower_change.astype(lower.dtype), upper * upper_change.astype(upper.dtype)

    def check_bounds(self, dtype: Any) -> None:
        """Refuse bounds that leave a variable no value at the precision `dtype`."""
        self.layout.check_precision(dtype)
        if is_traced(self):
            return
        lower, upper, largest = np.asarray(self.lower), np.asarray(self.upper), float(np.finfo(dtype).max)
        integer, log_scale = np.array(self.integer), np.array(self.log_scale)
        whole, log = ("integer=True", "log_scale=True") if self.variables is None else ("an Integer", "log=True")
        faults = {
            f"both must be finite in {np.dtype(dtype)}. Give the widest range that makes sense": ~(
                (np.abs(lower) <= largest) & (np.abs(upper) <= largest)
            ),
            "lower must not exceed upper. Swap them, or make them equal to fix the variable": lower > upper,
            f"{whole} needs a whole number between them": integer & (np.ceil(lower) > np.floor(upper)),
            f"{np.dtype(dtype)} cannot give every whole number between them. {_MORE_PRECISION}": integer
            & (np.maximum(upper / 2 - lower / 2, np.maximum(-lower, upper) / 4) > 0.5 / np.finfo(dtype).eps),
            f"{log} needs lower > 0": log_scale & (lower < np.finfo(dtype).tiny),
        }
        for cure, faulty in faults.items():
            for j in np.flatnonzero(faulty):
                name = j if self.variables is None else repr(self.layout.columns[self.coding.owners[j]])
                raise ValueError(f"Variable {name} has the bounds lower={lower[j]:g}, upper={upper[j]:g}, but {cure}.")
        coarse = ~integer & (lower < upper) & (upper / 2 - lower / 2 < 50 * np.finfo(dtype).eps * np.abs(upper))
        for j in np.flatnonzero(self.unbounded & (upper - lower < 2 * np.finfo(dtype).eps * np.abs(lower))):
            raise ValueError(
                f"Variable {self.layout.columns[self.coding.owners[j]]!r} has start={lower[j]:g}, which a step of its "
                f"scale hardly changes in {np.dtype(dtype)}. Raise scale, or search for the offset from the start."
            )
        for j in np.flatnonzero(coarse)[:1]:
            warnings.warn(
                f"{np.dtype(dtype)} has few values between the bounds lower={lower[j]} and upper={upper[j]}. Search "
                "for the offset from one of them, or call jax.config.update('jax_enable_x64', True) first.",
                stacklevel=3,
            )


def _where(flags: Any, fn: Any, values: jax.Array) -> jax.Array:
    """Apply `fn` to the flagged columns. The others never reach it, so they cause no NaN gradient."""
    if not any(flags):
        return values
    flagged = np.broadcast_to(flags, values.shape)
    return jnp.where(flagged, fn(jnp.where(flagged, values, 1)), values)
