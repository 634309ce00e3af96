"""The DAS-CMOP suite, whose three kinds of constraint can each be made harder.

A `difficulty` is three numbers from 0 to 1. The first cuts the front into narrower pieces. The second leaves a thinner
feasible shell, at a distance of 0.5. The third enlarges the obstacles on the way. A whole number from 1 to 16 is one of
the paper's triples.

Fan, Li, Cai, Li, Wei, Zhang, Deb and Goodman (2020), "Difficulty Adjustable and Scalable Constrained Multiobjective
Test Problem Toolkit".
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.problems import shapes
from jaxmoea.problems.benchmark import Benchmark, Bound
from jaxmoea.problems.constrained import Scheme, constrained, outside_ellipse
from jaxmoea.problems.parts import ripples

Difficulty = int | tuple[float, float, float]
_TRIPLES = (
    *(triple for s in (0.25, 0.5, 0.75) for triple in ((s, 0, 0), (0, s, 0), (0, 0, s), (s, s, s))),
    *((0, 1, 0), (0.5, 1, 0), (0, 1, 0.5), (0.5, 1, 0.5)),
)
_ELLIPSES = tuple((p, total - p + 0.5) for total in (1, 2, 3) for p in range(total + 1))
_BALLS = (1, 0, 0), (0, 1, 0), (0, 0, 1), (3**-0.5,) * 3


def _linked(x: jax.Array, first: int) -> jax.Array:
    return jnp.sum((x[first:] - shapes.sine(x[0])) ** 2)


def _multimodal(x: jax.Array, first: int) -> jax.Array:
    return jnp.sum((x[first:] - 0.5) ** 2 + ripples(x[first:] - 0.5, 20))


def _turning(x: jax.Array, first: int) -> jax.Array:
    places = jnp.arange(first + 1, len(x) + 1, dtype=x.dtype) / len(x)
    return jnp.sum((x[first:] - jnp.cos(np.pi / 4 * places * (x[0] + x[1]))) ** 2)


def _concave(xp: Any, x: Any) -> list[Any]:
    return [x[0], shapes.concave(x[0])]


def _convex(xp: Any, x: Any) -> list[Any]:
    return [x[0], shapes.convex(x[0])]


def _humped(xp: Any, x: Any) -> list[Any]:
    return [x[0], shapes.convex(x[0]) + 0.5 * abs(xp.sin(5 * np.pi * x[0]))]


def _plane(xp: Any, x: Any) -> list[Any]:
    return list(shapes.plane(xp.stack(x[::-1], axis=-1)).T)


def _sphere(xp: Any, x: Any) -> list[Any]:
    return list(shapes.sphere(xp.stack(x, axis=-1)).T)


def _values(xp: Any, x: Any, g: Any, shape_fn: Any, cut: float, thin: float, blocked: float) -> Any:
    f, radius = [value + g for value in shape_fn(xp, x)], blocked / 2
    pieces = [2 * cut - 1 - wave(20 * np.pi * value) for wave, value in zip((xp.sin, xp.cos), x, strict=False)]
    inner, outer = (0.5, 0.5 - math.log(thin)) if thin else (0, 1e30)
    shell = abs(g - 0.5) - 1e-4 if thin == 1 else (g - outer) * (g - inner)
    if len(f) == 2:
        return f, [*pieces, shell, *(outside_ellipse(f, p, q, 0.3, 1.2, radius) for p, q in _ELLIPSES)]
    balls = (radius**2 - sum((value - at) ** 2 for value, at in zip(f, center, strict=True)) for center in _BALLS)
    return f, [*pieces, shell, *balls]


def _dascmop(number: int, n_var: int, difficulty: Difficulty, g_fn: Any, shape_fn: Any) -> Benchmark:
    if np.ndim(difficulty) == 0:
        difficulty = _TRIPLES[checks.count("difficulty", difficulty, 1, len(_TRIPLES)) - 1]
    triple = checks.real_array("difficulty", difficulty)
    if triple.shape != (3,) or not ((triple >= 0) & (triple <= 1)).all():
        raise ValueError(f"difficulty must be a number from 1 to 16, or three from 0 to 1, but got {difficulty!r}.")
    n_position, least = 1 + (number > 6), 0 if triple[1] == 0 else 0.5 - 0.99e-4 * (triple[1] == 1)
    scheme = Scheme(g_fn, Bound(_values, (shape_fn, *triple.tolist())), n_position, least=least)
    return constrained(f"DAS-CMOP{number}", checks.size("n_var", n_var, "variables", n_position + 1), scheme)


def dascmop1(n_var: int = 30, difficulty: Difficulty = 1) -> Benchmark:
    """Return DAS-CMOP1: a concave front, with linked variables.

    `difficulty` is one of the paper's 16, or three numbers from 0 to 1: for narrower pieces of the front, a thinner
    feasible shell, and larger obstacles. The first of the paper's is (0.25, 0, 0).
    """
    return _dascmop(1, n_var, difficulty, _linked, _concave)


def dascmop2(n_var: int = 30, difficulty: Difficulty = 1) -> Benchmark:
    """Return DAS-CMOP2: a convex front, with linked variables."""
    return _dascmop(2, n_var, difficulty, _linked, _convex)


def dascmop3(n_var: int = 30, difficulty: Difficulty = 1) -> Benchmark:
    """Return DAS-CMOP3: a broken front, with linked variables."""
    return _dascmop(3, n_var, difficulty, _linked, _humped)


def dascmop4(n_var: int = 30, difficulty: Difficulty = 1) -> Benchmark:
    """Return DAS-CMOP4: a concave front, with many local minima of the distance."""
    return _dascmop(4, n_var, difficulty, _multimodal, _concave)


def dascmop5(n_var: int = 30, difficulty: Difficulty = 1) -> Benchmark:
    """Return DAS-CMOP5: a convex front, with many local minima of the distance."""
    return _dascmop(5, n_var, difficulty, _multimodal, _convex)


def dascmop6(n_var: int = 30, difficulty: Difficulty = 1) -> Benchmark:
    """Return DAS-CMOP6: a broken front, with many local minima of the distance."""
    return _dascmop(6, n_var, difficulty, _multimodal, _humped)


def dascmop7(n_var: int = 30, difficulty: Difficulty = 1) -> Benchmark:
    """Return DAS-CMOP7: a plane of three objectives, with many local minima of the distance."""
    return _dascmop(7, n_var, difficulty, _multimodal, _plane)


def dascmop8(n_var: int = 30, difficulty: Difficulty = 1) -> Benchmark:
    """Return DAS-CMOP8: a sphere of three objectives, with many local minima of the distance."""
    return _dascmop(8, n_var, difficulty, _multimodal, _sphere)


def dascmop9(n_var: int = 30, difficulty: Difficulty = 1) -> Benchmark:
    """Return DAS-CMOP9: a sphere of three objectives, with linked variables."""
    return _dascmop(9, n_var, difficulty, _turning, _sphere)
