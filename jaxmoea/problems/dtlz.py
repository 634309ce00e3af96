"""The DTLZ suite: any number m of objectives, on the unit cube.

The first m - 1 variables give the position on the front. The others, z, give the distance g from it.

Deb, Thiele, Laumanns and Zitzler (2005), "Scalable Test Problems for Evolutionary Multiobjective Optimization".
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.problems import fronts, shapes
from jaxmoea.problems.benchmark import Benchmark, Bound
from jaxmoea.problems.parts import ArrayFn, ripples

_ShapeFn = Callable[[jax.Array, jax.Array], jax.Array]


def _multimodal(z: jax.Array) -> jax.Array:
    return 100 * jnp.sum((z - 0.5) ** 2 + ripples(z - 0.5, 20))


def _squares(z: jax.Array) -> jax.Array:
    return jnp.sum((z - 0.5) ** 2)


def _roots(z: jax.Array) -> jax.Array:
    return jnp.sum(z**0.1)


def _mean(z: jax.Array) -> jax.Array:
    return 1 + 9 * jnp.mean(z)


def _plane(position: jax.Array, g: jax.Array) -> jax.Array:
    return (1 + g) / 2 * shapes.plane(position)


def _sphere(position: jax.Array, g: jax.Array) -> jax.Array:
    return (1 + g) * shapes.sphere(position)


def _biased_sphere(position: jax.Array, g: jax.Array) -> jax.Array:
    return _sphere(position**100, g)


def _arc(position: jax.Array, g: jax.Array) -> jax.Array:
    return _sphere(jnp.concatenate([position[:1], (0.5 + g * position[1:]) / (1 + g)]), g)


def _patches(position: jax.Array, g: jax.Array) -> jax.Array:
    return jnp.append(position, (1 + g) * (len(position) + 1) + jnp.sum(shapes.dip(position)))


def _plane_front(n_points: int, n_obj: int) -> np.ndarray:
    return fronts.simplex(n_points, n_obj) / 2


def _arc_front(n_points: int, n_obj: int) -> np.ndarray:
    return fronts.degenerate(n_points, n_obj, shapes.sphere)


def _objectives(x: jax.Array, n_obj: int, g_fn: ArrayFn, shape_fn: _ShapeFn) -> jax.Array:
    return shape_fn(x[: n_obj - 1], g_fn(x[n_obj - 1 :]))


def _dtlz(
    number: int,
    n_var: int | None,
    n_obj: int,
    g_fn: ArrayFn,
    shape_fn: _ShapeFn,
    front_fn: Callable[[int, int], np.ndarray],
    n_distance: int = 10,
) -> Benchmark:
    n_obj = checks.size("n_obj", n_obj, "objectives", 2)
    n_var = n_obj - 1 + n_distance if n_var is None else checks.size("n_var", n_var, "variables")
    if n_var < n_obj:
        raise ValueError(f"n_var must be at least n_obj={n_obj}, but got {n_var}. Raise it, or leave it out.")
    fn = Bound(_objectives, (n_obj, g_fn, shape_fn))
    return Benchmark(f"DTLZ{number}", fn, 0, np.ones(n_var), Bound(front_fn, (n_obj,)))


def dtlz1(n_var: int | None = None, n_obj: int = 3) -> Benchmark:
    """Return DTLZ1, whose front is the plane sum(f) = 1/2. `n_var` defaults to `n_obj + 4`.

    g = 100 sum((z - 1/2)^2 + 1 - cos(20 pi (z - 1/2)))
    """
    return _dtlz(1, n_var, n_obj, _multimodal, _plane, _plane_front, n_distance=5)


def dtlz2(n_var: int | None = None, n_obj: int = 3) -> Benchmark:
    """Return DTLZ2: a sphere of radius 1 + g, with g = sum((z - 1/2)^2). `n_var` defaults to `n_obj + 9`.

    Examples:
        >>> dtlz2(n_obj=5)
        Benchmark(name='DTLZ2', n_var=14, n_obj=5)
    """
    return _dtlz(2, n_var, n_obj, _squares, _sphere, fronts.sphere)


def dtlz3(n_var: int | None = None, n_obj: int = 3) -> Benchmark:
    """Return DTLZ3: DTLZ2 with the multimodal g of DTLZ1. `n_var` defaults to `n_obj + 9`."""
    return _dtlz(3, n_var, n_obj, _multimodal, _sphere, fronts.sphere)


def dtlz4(n_var: int | None = None, n_obj: int = 3) -> Benchmark:
    """Return DTLZ4: DTLZ2 with each position raised to the power 100. `n_var` defaults to `n_obj + 9`."""
    return _dtlz(4, n_var, n_obj, _squares, _biased_sphere, fronts.sphere)


def dtlz5(n_var: int | None = None, n_obj: int = 3) -> Benchmark:
    """Return DTLZ5: DTLZ2 with (1/2 + g x_i) / (1 + g) for each position but the first. `n_var` is as for DTLZ2.

    Warning:
        `pareto_front` is the usual arc at g = 0. With four or more objectives it is only part of the front: some
        designs with g > 0 are Pareto optimal too.
    """
    return _dtlz(5, n_var, n_obj, _squares, _arc, _arc_front)


def dtlz6(n_var: int | None = None, n_obj: int = 3) -> Benchmark:
    """Return DTLZ6: DTLZ5 with g = sum(z^0.1). `n_var` defaults to `n_obj + 9`.

    Warning:
        As for DTLZ5, `pareto_front` is only part of the front with four or more objectives.
    """
    return _dtlz(6, n_var, n_obj, _roots, _arc, _arc_front)


def dtlz7(n_var: int | None = None, n_obj: int = 3) -> Benchmark:
    """Return DTLZ7, whose front is 2^(m - 1) patches. `n_var` defaults to `n_obj + 19`.

    f_i = x_i for i < m, f_m = m (1 + g) - sum(f_i (1 + sin(3 pi f_i))), g = 1 + 9 mean(z)
    """
    return _dtlz(7, n_var, n_obj, _mean, _patches, fronts.patches, n_distance=20)
