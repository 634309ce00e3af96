"""The WFG suite: any number m of objectives, with x_j in [0, 2j].

The first `k` variables give the position on the front, and the others the distance from it. Transformations reduce
them to m - 1 positions p and one distance d, and then f_i = d + 2i h_i(p) for a shape h. `k` must be a multiple of
m - 1. It defaults to 2 (m - 1), or 4 with two objectives, as in pymoo.

Huband, Hingston, Barone and While (2006), "A Review of Multiobjective Test Problems and a Scalable Test Problem
Toolkit".
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.problems import fronts, shapes
from jaxmoea.problems import wfg_transforms as transforms
from jaxmoea.problems.benchmark import Benchmark, Bound
from jaxmoea.problems.parts import ArrayFn

_Parts = tuple[jax.Array, jax.Array]
"""The transformed position variables and distance variables."""


def _scales(size: int) -> np.ndarray:
    return 2.0 * np.arange(1, size + 1)


def _reduce(parts: _Parts, n_obj: int, reduce_fn: ArrayFn) -> _Parts:
    """Reduce the position variables in m - 1 equal groups, and the distance variables in one."""
    return reduce_fn(parts[0].reshape(n_obj - 1, -1)), reduce_fn(parts[1][None, :])[0]


def _split(y: jax.Array, k: int) -> _Parts:
    return y[:k], y[k:]


def _shifted(y: jax.Array, k: int) -> _Parts:
    return y[:k], transforms.shift_linear(y[k:])


def _wfg1(y: jax.Array, k: int, n_obj: int) -> _Parts:
    position, distance = _shifted(y, k)
    weights = jnp.asarray(_scales(len(y)), y.dtype)
    biased = jnp.concatenate([position, transforms.bias_flat(distance)]) ** 0.02
    totals, norms = (_reduce(_split(v, k), n_obj, transforms.reduce_mean) for v in (weights * biased, weights))
    return totals[0] / norms[0], totals[1] / norms[1]


def _wfg2(y: jax.Array, k: int, n_obj: int) -> _Parts:
    position, distance = _shifted(y, k)
    return _reduce((position, transforms.reduce_nonseparable(distance.reshape(-1, 2))), n_obj, transforms.reduce_mean)


def _wfg3(y: jax.Array, k: int, n_obj: int) -> _Parts:
    position, distance = _wfg2(y, k, n_obj)
    return jnp.concatenate([position[:1], 0.5 + distance * (position[1:] - 0.5)]), distance


def _wfg4(y: jax.Array, k: int, n_obj: int) -> _Parts:
    return _reduce(_split(transforms.shift_multimodal(y, 10), k), n_obj, transforms.reduce_mean)


def _wfg5(y: jax.Array, k: int, n_obj: int) -> _Parts:
    return _reduce(_split(transforms.shift_deceptive(y), k), n_obj, transforms.reduce_mean)


def _wfg6(y: jax.Array, k: int, n_obj: int) -> _Parts:
    return _reduce(_shifted(y, k), n_obj, transforms.reduce_nonseparable)


def _wfg7(y: jax.Array, k: int, n_obj: int) -> _Parts:
    return _reduce(_shifted(transforms.bias_by_later(y, k), k), n_obj, transforms.reduce_mean)


def _wfg8(y: jax.Array, k: int, n_obj: int) -> _Parts:
    return _reduce(_shifted(transforms.bias_by_earlier(y, k), k), n_obj, transforms.reduce_mean)


def _wfg9(y: jax.Array, k: int, n_obj: int) -> _Parts:
    position, distance = _split(transforms.bias_by_later(y, len(y) - 1), k)
    parts = transforms.shift_deceptive(position), transforms.shift_multimodal(distance, 95)
    return _reduce(parts, n_obj, transforms.reduce_nonseparable)


def _concave(position: jax.Array) -> jax.Array:
    return shapes.sphere(1 - position)


def _objectives(x: jax.Array, k: int, n_obj: int, transform_fn: Callable[..., _Parts], shape_fn: ArrayFn) -> jax.Array:
    position, distance = transform_fn(jnp.clip(x / _scales(len(x)), 0, 1), k, n_obj)
    return distance + _scales(n_obj) * shape_fn(jnp.clip(position, 0, 1))


def _front(n_points: int, n_obj: int, front_fn: Callable[..., np.ndarray], *settings: fronts.Curve) -> np.ndarray:
    return _scales(n_obj) * front_fn(n_points, n_obj, *settings)


_SHAPES = {
    "mixed": (Bound(shapes.bowl, (shapes.mixed,)), (fronts.bowl, shapes.mixed)),
    "disconnected": (Bound(shapes.bowl, (shapes.disconnected,)), (fronts.bowl, shapes.disconnected)),
    "line": (shapes.plane, (fronts.degenerate, shapes.plane)),
    "concave": (_concave, (fronts.sphere,)),
}
"""Each shape's function, and the function and settings of its front."""


def _wfg(
    number: int, n_var: int, n_obj: int, k: int | None, transform_fn: Callable[..., _Parts], shape: str = "concave"
) -> Benchmark:
    n_var, n_obj = checks.size("n_var", n_var, "variables"), checks.size("n_obj", n_obj, "objectives", 2)
    k = max(4, 2 * (n_obj - 1)) if k is None else checks.count("k", k)
    if k % (n_obj - 1):
        raise ValueError(f"k must be a multiple of n_obj - 1 = {n_obj - 1}, but got {k}. Change it, or leave it out.")
    if n_var <= k:
        raise ValueError(f"n_var must exceed the k={k} position variables, but got {n_var}. Try n_var={k + 20}.")
    if transform_fn in (_wfg2, _wfg3) and (n_var - k) % 2:
        raise ValueError(f"n_var - k must be even for WFG{number}, but got {n_var} - {k}. Try n_var={n_var + 1}.")
    shape_fn, front = _SHAPES[shape]
    fn = Bound(_objectives, (k, n_obj, transform_fn, shape_fn))
    return Benchmark(f"WFG{number}", fn, 0, _scales(n_var), Bound(_front, (n_obj, *front)))


def wfg1(n_var: int = 24, n_obj: int = 3, k: int | None = None) -> Benchmark:
    """Return WFG1: flat regions and a strong bias, with a front that is partly convex and partly concave.

    Warning:
        Distances are raised to the power 0.02, so one rounding error in x_j / 2j = 0.35 counts as about 0.5 in float64
        and 0.7 in float32. `pareto_front` is the exact front, which a search in floating point will not reach.
    """
    return _wfg(1, n_var, n_obj, k, _wfg1, "mixed")


def wfg2(n_var: int = 24, n_obj: int = 3, k: int | None = None) -> Benchmark:
    """Return WFG2: non-separable, with a convex front in six pieces. `n_var - k` must be even."""
    return _wfg(2, n_var, n_obj, k, _wfg2, "disconnected")


def wfg3(n_var: int = 24, n_obj: int = 3, k: int | None = None) -> Benchmark:
    """Return WFG3: the transformations of WFG2, with a straight line as front. `n_var - k` must be even.

    Warning:
        `pareto_front` is the usual line at distance 0. With three or more objectives it is only part of the front:
        some designs at a positive distance are Pareto optimal too.
    """
    return _wfg(3, n_var, n_obj, k, _wfg3, "line")


def wfg4(n_var: int = 24, n_obj: int = 3, k: int | None = None) -> Benchmark:
    """Return WFG4: multimodal. Its front, like those of WFG5 to WFG9, is the ellipsoid sum((f_i / 2i)^2) = 1."""
    return _wfg(4, n_var, n_obj, k, _wfg4)


def wfg5(n_var: int = 24, n_obj: int = 3, k: int | None = None) -> Benchmark:
    """Return WFG5: deceptive, with each optimum in a narrow well."""
    return _wfg(5, n_var, n_obj, k, _wfg5)


def wfg6(n_var: int = 24, n_obj: int = 3, k: int | None = None) -> Benchmark:
    """Return WFG6: non-separable within each group of variables."""
    return _wfg(6, n_var, n_obj, k, _wfg6)


def wfg7(n_var: int = 24, n_obj: int = 3, k: int | None = None) -> Benchmark:
    """Return WFG7: each position variable is biased by the variables after it."""
    return _wfg(7, n_var, n_obj, k, _wfg7)


def wfg8(n_var: int = 24, n_obj: int = 3, k: int | None = None) -> Benchmark:
    """Return WFG8: each distance variable is biased by the variables before it."""
    return _wfg(8, n_var, n_obj, k, _wfg8)


def wfg9(n_var: int = 24, n_obj: int = 3, k: int | None = None) -> Benchmark:
    """Return WFG9: biased by later variables, deceptive, multimodal and non-separable."""
    return _wfg(9, n_var, n_obj, k, _wfg9)
