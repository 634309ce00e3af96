"""What several suites are assembled from: boxes, distance functions, and the two-objective scheme of ZDT."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.problems import fronts
from jaxmoea.problems.benchmark import Benchmark, Bound

ArrayFn = Callable[[jax.Array], jax.Array]


def box(n_var: int, rest: tuple[float, float], n_position: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return lower and upper bounds: [0, 1] for the first `n_position` variables, and `rest` for the others."""
    leading = np.arange(n_var) < n_position
    return np.where(leading, 0.0, rest[0]), np.where(leading, 1.0, rest[1])


def unchanged(x: jax.Array) -> jax.Array:
    """Return `x`."""
    return x


def skewed(x1: Any, xp: Any = jnp) -> Any:
    """Return ZDT6's f1 = 1 - exp(-4 x1) sin(6 pi x1)^6."""
    return 1 - xp.exp(-4 * x1) * xp.sin(6 * np.pi * x1) ** 6


_LEAST_SKEWED = float(skewed(np.arctan(9 * np.pi) / (6 * np.pi), np))


def ripples(y: jax.Array, frequency: float) -> jax.Array:
    """Return 1 - cos(frequency pi y), without the cancellation that would hide small `y` in float32."""
    return 2 * jnp.sin(frequency * np.pi / 2 * y) ** 2


def _objectives(x: jax.Array, f1_fn: ArrayFn, g_fn: ArrayFn, shape_fn: Callable[..., Any]) -> jax.Array:
    f1 = f1_fn(x[0])
    return jnp.stack([f1, shape_fn(f1, g_fn(x))])


def two_objective(
    name: str,
    n_var: int,
    g_fn: ArrayFn,
    shape_fn: Callable[..., Any],
    *,
    f1_fn: ArrayFn = unchanged,
    rest: tuple[float, float] = (0, 1),
) -> Benchmark:
    """Return the problem f1 = f1_fn(x_1), f2 = shape_fn(f1, g_fn(x)), whose front lies at g = 1."""
    lower, upper = box(checks.size("n_var", n_var, "variables", 2), rest)
    front_fn = Bound(fronts.curve, (shape_fn, _LEAST_SKEWED if f1_fn is skewed else 0.0))
    return Benchmark(name, Bound(_objectives, (f1_fn, g_fn, shape_fn)), lower, upper, front_fn)
