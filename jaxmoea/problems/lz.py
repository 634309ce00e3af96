"""The LZ suite: simple fronts whose Pareto sets x_j = p_j are winding curves.

With two objectives, f1 = x_1 + D(odd j >= 3) and f2 = 1 - sqrt(x_1) + D(even j). Unless stated, D(J) is twice the mean
over J of y_j^2, where y_j = x_j - p_j, and x_2..x_n lie in [-1, 1]. Below, theta_j = 6 pi x_1 + j pi / n.

Li and Zhang (2009), "Multiobjective Optimization Problems with Complicated Pareto Sets, MOEA/D and NSGA-II". jMetal's
LZ09 has the same fronts, but other values away from them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.problems import fronts, shapes
from jaxmoea.problems.benchmark import Benchmark, Bound
from jaxmoea.problems.parts import box, ripples

_SetFn = Callable[[jax.Array, np.ndarray, int], jax.Array]
"""`(x_1, j, n) -> p_j`, for indices `j` that are all odd or all even."""

_DistanceFn = Callable[[jax.Array, np.ndarray], jax.Array]
"""`(y_j, j) -> D`."""


def _theta(x1: jax.Array, j: np.ndarray, n: int) -> jax.Array:
    return 6 * np.pi * x1 + j * np.pi / n


def _power(x1: jax.Array, j: np.ndarray, n: int) -> jax.Array:
    return x1 ** (0.5 + 1.5 * (j - 2) / (n - 2))


def _wave(x1: jax.Array, j: np.ndarray, n: int) -> jax.Array:
    return jnp.sin(_theta(x1, j, n))


def _circle(theta: jax.Array, j: np.ndarray, slowdown: int = 1) -> jax.Array:
    return jnp.cos(theta / slowdown) if j[0] % 2 else jnp.sin(theta)


def _spiral(x1: jax.Array, j: np.ndarray, n: int) -> jax.Array:
    return 0.8 * x1 * _circle(_theta(x1, j, n), j)


def _uneven_spiral(x1: jax.Array, j: np.ndarray, n: int) -> jax.Array:
    return 0.8 * x1 * _circle(_theta(x1, j, n), j, slowdown=3)


def _petals(x1: jax.Array, j: np.ndarray, n: int) -> jax.Array:
    theta = _theta(x1, j, n)
    return (0.3 * x1**2 * jnp.cos(4 * theta) + 0.6 * x1) * _circle(theta, j)


def _square(y: jax.Array, j: np.ndarray) -> jax.Array:
    return 2 * jnp.mean(y**2)


def _cosine(y: jax.Array, j: np.ndarray) -> jax.Array:
    return 2 * jnp.mean(4 * y**2 + ripples(y, 8))


def _product(y: jax.Array, j: np.ndarray) -> jax.Array:
    return 2 / len(j) * (4 * jnp.sum(y**2) + 2 * (1 - jnp.prod(jnp.cos(20 * np.pi / np.sqrt(j) * y))))


def _two_objectives(x: jax.Array, set_fn: _SetFn, distance_fn: _DistanceFn, shape_fn: Callable[..., Any]) -> jax.Array:
    j = np.arange(1.0, len(x) + 1)
    odd, even = (distance_fn(x[i::2] - set_fn(x[0], j[i::2], len(x)), j[i::2]) for i in (2, 1))
    return jnp.stack([x[0] + odd, shape_fn(x[0]) + even])


def _three_objectives(x: jax.Array) -> jax.Array:
    j = np.arange(1.0, len(x) + 1)
    y = x - 2 * x[1] * jnp.sin(2 * np.pi * x[0] + j * np.pi / len(x))
    return shapes.sphere(x[:2]) + jnp.stack([_square(y[i::3], j[i::3]) for i in (3, 4, 2)])


def _lz(
    number: int,
    n_var: int,
    set_fn: _SetFn,
    distance_fn: _DistanceFn = _square,
    shape_fn: Callable[..., Any] = shapes.convex,
) -> Benchmark:
    lower, upper = box(checks.size("n_var", n_var, "variables", 3), (0, 1) if set_fn is _power else (-1, 1))
    fn = Bound(_two_objectives, (set_fn, distance_fn, shape_fn))
    return Benchmark(f"LZ{number}", fn, lower, upper, Bound(fronts.curve, (shape_fn,)))


def lz1(n_var: int = 30) -> Benchmark:
    """Return LZ1: p_j = x_1^(1/2 + 3 (j - 2) / (2 (n - 2))), on the unit cube."""
    return _lz(1, n_var, _power)


def lz2(n_var: int = 30) -> Benchmark:
    """Return LZ2: p_j = sin(theta_j)."""
    return _lz(2, n_var, _wave)


def lz3(n_var: int = 30) -> Benchmark:
    """Return LZ3: p_j = 0.8 x_1 cos(theta_j) for odd j, and 0.8 x_1 sin(theta_j) for even j."""
    return _lz(3, n_var, _spiral)


def lz4(n_var: int = 30) -> Benchmark:
    """Return LZ4: LZ3 with cos(theta_j / 3) for odd j."""
    return _lz(4, n_var, _uneven_spiral)


def lz5(n_var: int = 30) -> Benchmark:
    """Return LZ5: LZ3 with the radius 0.3 x_1^2 cos(4 theta_j) + 0.6 x_1 in place of 0.8 x_1."""
    return _lz(5, n_var, _petals)


def lz6(n_var: int = 10) -> Benchmark:
    """Return LZ6: the unit sphere in three objectives, plus D of j = 4, 7, ..., of j = 5, 8, ... and of j = 3, 6, ...

    p_j = 2 x_2 sin(2 pi x_1 + j pi / n), with x_3..x_n in [-2, 2]
    """
    lower, upper = box(checks.size("n_var", n_var, "variables", 5), (-2, 2), n_position=2)
    return Benchmark("LZ6", _three_objectives, lower, upper, Bound(fronts.sphere, (3,)))


def lz7(n_var: int = 10) -> Benchmark:
    """Return LZ7, multimodal: LZ1 with D(J) = 2 mean(4 y_j^2 + 1 - cos(8 pi y_j))."""
    return _lz(7, n_var, _power, _cosine)


def lz8(n_var: int = 10) -> Benchmark:
    """Return LZ8, multimodal: LZ1 with D(J) = 2 (4 sum(y_j^2) + 2 - 2 prod(cos(20 pi y_j / sqrt(j)))) / |J|."""
    return _lz(8, n_var, _power, _product)


def lz9(n_var: int = 30) -> Benchmark:
    """Return LZ9, concave: LZ2 with f2 = 1 - x_1^2 + D(even j)."""
    return _lz(9, n_var, _wave, shape_fn=shapes.concave)
