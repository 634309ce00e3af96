"""The DF suite: problems that change with a time t. G is sin(pi t / 2).

Jiang et al. (2018), "Benchmark Problems for CEC2018 Competition on Dynamic Multiobjective Optimisation". DF8 and DF10
are known in several forms; these are pymoo's.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import frozen
from jaxmoea.core.problem import Problem
from jaxmoea.pareto.weights import thin
from jaxmoea.problems.benchmark import Benchmark, Bound

_SLACK = 1e-4


def _floor(value: jax.Array) -> jax.Array:
    """Many usual times give whole numbers, which rounding must not take a step down."""
    return jnp.floor(value + _SLACK)


def _wave(t: jax.Array) -> jax.Array:
    return jnp.sin(np.pi / 2 * t)


def _power(base: jax.Array, exponent: jax.Array) -> jax.Array:
    return jnp.maximum(base, 0) ** exponent


@dataclasses.dataclass(frozen=True)
class _Parts:
    """The objectives are `shape_fn(position, g, t)`, where g is 1 on the Pareto set."""

    shape_fn: Callable[..., Any]
    # Of the design and t: the best values of the variables after the position. The shape alone tells problems apart.
    optimum_fn: Callable[..., Any] = dataclasses.field(compare=False)
    n_position: int = 1

    def split(self, x: jax.Array, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        return x[: self.n_position], x[self.n_position :] - self.optimum_fn(x, t)

    def distance(self, offsets: jax.Array, t: jax.Array) -> jax.Array:
        return jnp.sum(offsets**2)

    def __call__(self, x: jax.Array, t: jax.Array) -> jax.Array:
        position, offsets = self.split(x, t)
        return jnp.stack(self.shape_fn(*position, 1 + self.distance(offsets, t), t))


class _Switching(_Parts):
    def split(self, x: jax.Array, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        return super().split(jnp.roll(x, -_floor((len(x) - 1) * jnp.abs(_wave(t))).astype(int)), t)


class _Rippled(_Parts):
    def distance(self, offsets: jax.Array, t: jax.Array) -> jax.Array:
        return jnp.sum(jnp.abs(_wave(t)) * offsets**2 + 20 * jnp.sin(np.pi * offsets) ** 2)


def _front(n_points: int, time: float, shape_fn: Callable[..., Any], n_position: int, bounds: Any) -> np.ndarray:
    import moocore

    size = 32 * max(n_points, 1000)
    positions = [np.linspace(bounds[0], bounds[1], size + 1)]
    if n_position == 2:  # One line is dense, for a front that has shrunk to a curve.
        grid = np.meshgrid(*[np.linspace(0, 1, round(size**0.5))] * 2)
        positions = [np.append(grid[0], 0 * positions[0]), np.append(grid[1], positions[0])]
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        f = np.unique(np.column_stack(shape_fn(*positions, 1.0, time)).round(12) + 0.0, axis=0)
    f = f[moocore.is_nondominated(f)]
    return f[np.sort(thin(f, n_points, np.unique(f.argmin(axis=0))[:n_points]))]


@frozen
class Dynamic(Benchmark):
    """A `Benchmark` whose `args` is a time."""

    def __init__(
        self, name: str, parts: _Parts, n_var: int, time: Any, first: Any = (0, 1), rest: Any = (-1, 1)
    ) -> None:
        n_rest = checks.count("n_var", n_var, parts.n_position + 1) - parts.n_position
        checks.number("time", time)
        lower, upper = np.array([first] * parts.n_position + [rest] * n_rest, float).T
        Problem.__init__(self, parts, lower, upper, args=time * 1.0, name=name)
        vars(self).update(_front_fn=Bound(_front, (parts.shape_fn, parts.n_position, first)))

    __repr__ = Problem.__repr__
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def pareto_front(self, n_points: int = 1000, args: float | None = None) -> np.ndarray:
        """Return `n_points` points of the true front at the time `args`; by default at the problem's own.

        They are the evenly thinned best of a grid.
        """
        front_fn: Any = self._front_fn
        return front_fn(checks.count("n_points", n_points), float(self.args if args is None else args))


def _level(x: jax.Array, t: jax.Array) -> jax.Array:
    return _wave(t)


def _high_level(x: jax.Array, t: jax.Array) -> jax.Array:
    return jnp.abs(_wave(t))


def _df1(a: Any, g: Any, t: Any) -> Any:
    return a, g * (1 - _power(a / g, 0.75 * _wave(t) + 1.25))


def df1(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF1, whose front turns from concave to convex: f1 = x_1, f2 = g (1 - (f1 / g)^H), H = 0.75 G + 1.25.

    In the whole DF suite (Jiang et al., CEC 2018), the `args` is a time t, and G is sin(pi t / 2). A severity of n
    moves t by 1 / n at each change. `pareto_front(n_points, args=t)` gives the front at any time.

    Examples:
        >>> df1().pareto_front(2, args=0.5).tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """
    return Dynamic("DF1", _Parts(_df1, _high_level), n_var, time, rest=(0, 1))


def _df2(a: Any, g: Any, t: Any) -> Any:
    return a, g * (1 - jnp.sqrt(a / g))


def df2(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF2, with a fixed convex front, in which one variable after another is the position."""
    return Dynamic("DF2", _Switching(_df2, _high_level), n_var, time, rest=(0, 1))


def _df3(a: Any, g: Any, t: Any) -> Any:
    return a, g * (1 - _power(a / g, _wave(t) + 1.5))


def df3(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF3, with linked variables: the Pareto set is x_j = G + x_1^H, where H = G + 1.5."""
    parts = _Parts(_df3, lambda x, t: _wave(t) + _power(x[0], _wave(t) + 1.5))
    return Dynamic("DF3", parts, n_var, time, rest=(-1, 2))


def _df4_end(t: Any) -> Any:
    return _wave(t) + 1 + jnp.abs(_wave(t + 1))


def _df4(a: Any, g: Any, t: Any) -> Any:
    return tuple(g * jnp.abs(a - own) ** (_wave(t) + 1.5) for own in (_wave(t), _df4_end(t)))


def df4(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF4, whose Pareto set changes its place and its length. At times the bounds cut it short."""

    def optimum(x: jax.Array, t: jax.Array) -> jax.Array:
        return _wave(t) * (x[0] / jnp.maximum(jnp.abs(_wave(t)), _df4_end(t))) ** 2 / jnp.arange(2.0, len(x) + 1)

    return Dynamic("DF4", _Parts(_df4, optimum), n_var, time, (-2, 2), (-2, 2))


def _df5(a: Any, g: Any, t: Any) -> Any:
    ripple = 0.02 * jnp.sin(_floor(10 * _wave(t)) * np.pi * a)
    return g * (a + ripple), g * (1 - a + ripple)


def df5(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF5, whose front has a changing number of knees."""
    return Dynamic("DF5", _Parts(_df5, _level), n_var, time)


def _df6(a: Any, g: Any, t: Any) -> Any:
    ripple, exponent = 0.1 * jnp.sin(3 * np.pi * a), 0.2 + 2.8 * jnp.abs(_wave(t))
    return g * _power(a + ripple, exponent), g * _power(1 - a + ripple, exponent)


def df6(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF6, multimodal, with long tails."""
    return Dynamic("DF6", _Rippled(_df6, _level), n_var, time)


def _df7(a: Any, g: Any, t: Any) -> Any:
    return g * (1 + t) / a, g * a / (1 + t)


def df7(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF7, whose objectives change their scales, while the Pareto set turns about its centre."""
    parts = _Parts(_df7, lambda x, t: jax.nn.sigmoid(5 * _wave(t + 1) * (2.5 - x[0])))
    return Dynamic("DF7", parts, n_var, time, (1, 4), (0, 1))


def _df8(a: Any, g: Any, t: Any) -> Any:
    ripple = 0.1 * jnp.sin(3 * np.pi * a)
    return g * (a + ripple), g * _power(1 - a + ripple, 2.25 + 2 * jnp.cos(2 * np.pi * t))


def df8(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF8, whose Pareto set is a wave of changing height about a fixed centre."""
    parts = _Parts(_df8, lambda x, t: _wave(t) * jnp.sin(4 * np.pi * x[0]) / (1 + jnp.abs(_wave(t))))
    return Dynamic("DF8", parts, n_var, time)


def _df9(a: Any, g: Any, t: Any) -> Any:
    n_gaps = 1 + _floor(10 * jnp.abs(_wave(t)))
    bump = jnp.maximum((0.1 + 0.5 / n_gaps) * jnp.sin(2 * n_gaps * np.pi * a), 0)
    return g * (a + bump), g * (1 - a + bump)


def df9(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF9, whose front has a changing number of pieces. Each variable depends on the one before it."""
    return Dynamic("DF9", _Parts(_df9, lambda x, t: jnp.cos(4 * t + x[0] + x[:-1])), n_var, time)


def _sphere(a: Any, b: Any) -> tuple[Any, Any, Any]:
    """Return the point of the unit sphere at two shares of a right angle."""
    return _wave(a), _wave(b) * _wave(1 - a), _wave(1 - b) * _wave(1 - a)


def _df10(a: Any, b: Any, g: Any, t: Any) -> Any:
    return tuple(g * _power(own, 2.25 + 2 * _wave(t + 1)) for own in _sphere(a, b))


def df10(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF10, with three objectives, whose front turns from convex to concave."""
    parts = _Parts(_df10, lambda x, t: jnp.sin(4 * np.pi * (x[0] + x[1])) / (1 + jnp.abs(_wave(t))), 2)
    return Dynamic("DF10", parts, n_var, time)


def _df11(a: Any, b: Any, g: Any, t: Any) -> Any:
    level = jnp.abs(_wave(t))
    return tuple((g + level) * own for own in _sphere(*(level / 3 + (1 - 2 * level / 3) * v for v in (a, b))))


def df11(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF11, with three objectives, whose front is a patch of a sphere that shrinks and moves out."""
    return Dynamic("DF11", _Parts(_df11, lambda x, t: jnp.abs(_wave(t)) * x[0] / 2, 2), n_var, time, rest=(0, 1))


def _df12(a: Any, b: Any, g: Any, t: Any) -> Any:
    odd = [_floor(10 * _wave(2 * t) * (2 * own - 1)) % 2 for own in (a, b)]
    return tuple((g + odd[0] * odd[1]) * own for own in _sphere(a, b)[::-1])


def df12(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF12, with three objectives, whose front is a sphere with a changing number of holes."""
    return Dynamic("DF12", _Parts(_df12, lambda x, t: jnp.sin(t * x[0]), 2), n_var, time)


def _df13(a: Any, b: Any, g: Any, t: Any) -> Any:
    heights = (_wave(v) ** 2 + _wave(v) * jnp.cos(_floor(6 * _wave(t)) * np.pi * v) ** 2 for v in (a, b))
    return g * _wave(1 - a) ** 2, g * _wave(1 - b) ** 2, g * sum(heights)


def df13(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF13, with three objectives, whose front has a changing number of pieces."""
    return Dynamic("DF13", _Parts(_df13, _level, 2), n_var, time)


def _df14(a: Any, b: Any, g: Any, t: Any) -> Any:
    y = 0.5 + _wave(t) * (a - 0.5)
    on_y, on_b = (0.05 * jnp.sin(6 * np.pi * own) for own in (y, b))
    return g * (1 - y + on_y), g * (1 - b + on_b) * (y + on_y), g * (b + on_b) * (y + on_y)


def df14(n_var: int = 10, time: float = 0.0) -> Dynamic:
    """Return DF14, with three objectives, whose front shrinks to a curve whenever G is 0."""
    return Dynamic("DF14", _Parts(_df14, _level, 2), n_var, time)
