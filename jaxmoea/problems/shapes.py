"""The shapes that the suites share. Each takes JAX arrays, for objectives, or NumPy arrays, for float64 fronts."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def _namespace(values: Any) -> Any:
    return jnp if isinstance(values, jax.Array) else np


def convex(f1: Any, g: Any = 1.0) -> Any:
    """Return ZDT1's f2 = g (1 - sqrt(f1 / g))."""
    return g * (1 - _namespace(f1).sqrt(f1 / g))


def concave(f1: Any, g: Any = 1.0) -> Any:
    """Return ZDT2's f2 = g (1 - (f1 / g)^2)."""
    return g * (1 - (f1 / g) ** 2)


def rippled(f1: Any, g: Any = 1.0) -> Any:
    """Return ZDT3's f2 = g (1 - sqrt(f1 / g)) - f1 sin(10 pi f1)."""
    return convex(f1, g) - f1 * _namespace(f1).sin(10 * np.pi * f1)


def dip(x: Any) -> Any:
    """Return -x (1 + sin(3 pi x)), which each position adds to DTLZ7's last objective."""
    return -x * (1 + _namespace(x).sin(3 * np.pi * x))


def mixed(x: Any) -> Any:
    """Return WFG1's last shape, 1 - x + sin(10 pi x) / (10 pi), in a form that is exactly 0 at x = 1."""
    return 1 - x - _namespace(x).sin(10 * np.pi * (1 - x)) / (10 * np.pi)


def disconnected(x: Any) -> Any:
    """Return WFG2's last shape, 1 - x cos(5 pi x)^2."""
    return 1 - x * _namespace(x).cos(5 * np.pi * x) ** 2


def sine(x: Any) -> Any:
    """Return sin(pi x / 2). `sine(1 - x)` is the cosine, and unlike `cos` it is never negative at x = 1."""
    return _namespace(x).sin(np.pi / 2 * x)


def versine(x: Any) -> Any:
    """Return 1 - cos(pi x / 2), without cancellation near 0."""
    return 2 * sine(x / 2) ** 2


def _nested(a: Any, b: Any) -> Any:
    """Return (a_1 ... a_{m-1}, a_1 ... a_{m-2} b_{m-1}, ..., a_1 b_2, b_1) along the last axis."""
    xp = _namespace(a)
    one = xp.ones_like(a[..., :1])
    return (xp.concatenate([one, xp.cumprod(a, axis=-1)], axis=-1) * xp.concatenate([b, one], axis=-1))[..., ::-1]


def plane(position: Any) -> Any:
    """Map m - 1 positions in [0, 1] to the unit simplex, as DTLZ1 does."""
    return _nested(position, 1 - position)


def sphere(position: Any) -> Any:
    """Map m - 1 positions in [0, 1] to the non-negative part of the unit sphere, as DTLZ2 does."""
    return _nested(sine(1 - position), sine(position))


def bowl(position: Any, last_fn: Any) -> Any:
    """Map m - 1 positions in [0, 1] to WFG's convex shape, with `last_fn` of the first as the last objective."""
    closing = [last_fn(position[..., :1]), versine(1 - position[..., 1:])]
    return _nested(versine(position), _namespace(position).concatenate(closing, axis=-1))
