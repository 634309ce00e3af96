"""The MW suite: constraints that cut the front into pieces, or move it to the edge of a narrow feasible region.

The first m - 1 variables give the position. The others give a distance g >= 1, in one of three ways: biased, with local
minima, or linked to the variable before. The default sizes are the paper's.

Ma and Wang (2019), "Evolutionary Constrained Multiobjective Optimization: Test Suite Construction and Performance
Comparisons".
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.problems import shapes
from jaxmoea.problems.benchmark import Benchmark, Bound
from jaxmoea.problems.constrained import Scheme, constrained
from jaxmoea.problems.parts import ripples

_Values = tuple[list[Any], list[Any]]


def _places(x: jax.Array, first: int) -> jax.Array:
    return jnp.arange(first, len(x), dtype=x.dtype) / len(x)


def _biased(x: jax.Array, first: int) -> jax.Array:
    return 1 - jnp.sum(jnp.expm1(-10 * (x[first:] ** (len(x) - first - 1) - 0.5 - _places(x, first) / 2) ** 2))


def _multimodal(x: jax.Array, first: int) -> jax.Array:
    z = -jnp.expm1(-10 * (x[first:] - _places(x, first)) ** 2)
    return 1 + jnp.sum(0.1 / len(x) * z**2 + 1.5 * ripples(z, 2))


def _linked(x: jax.Array, first: int) -> jax.Array:
    return 1 + 2 * jnp.sum((x[first:] + (x[first - 1 : -1] - 0.5) ** 2 - 1) ** 2)


def _line(xp: Any, x: Any, g: Any, slope: float = 1) -> tuple[Any, Any, Callable[[float], Any]]:
    """Return the objectives, and a wave along the line."""
    f1, f2 = x[0], g - slope * x[0]
    return f1, f2, lambda frequency: xp.sin(frequency * np.pi * 2**0.5 * (f2 - f1))


def _arc(xp: Any, x: Any, g: Any, squared_radius: float = 1) -> tuple[Any, Any, Any]:
    """Return the objectives, and their angle."""
    f1, f2 = g * x[0], g * xp.sqrt(xp.maximum(squared_radius - x[0] ** 2, 0))
    return f1, f2, xp.arctan2(f2, f1)


def _between(f1: Any, f2: Any, *parabolas: tuple[float, float]) -> Any:
    """Return what is negative between two curves f2 = height - bend f1^2."""
    one, other = (height - bend * f1**2 - f2 for height, bend in parabolas)
    return one * other


def _mw1(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2, wave = _line(xp, x, g, 0.85)
    return [f1, f2], [f1 + f2 - 1 - 0.5 * wave(2) ** 8]


def _mw2(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2, wave = _line(xp, x, g)
    return [f1, f2], [g - 1 - 0.5 * wave(3) ** 8]


def _mw3(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2, wave = _line(xp, x, g)
    return [f1, f2], [g - 1.05 - 0.45 * wave(0.75) ** 6, 0.85 - g + 0.3 * wave(0.75) ** 2]


def _mw4(xp: Any, x: Any, g: Any) -> _Values:
    f = [g * share for share in shapes.plane(1 - xp.stack(x, axis=-1)).T]
    return f, [g - 1 - 0.4 * xp.sin(2.5 * np.pi * (2 * f[-1] - g)) ** 8]


def _mw5(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2, angle = _arc(xp, x, g)
    wave = xp.sin(6 * (np.pi / 2 - 2 * abs(angle - np.pi / 4)) ** 3)
    outer = g**2 - (1.7 - 0.2 * xp.sin(2 * angle)) ** 2
    return [f1, f2], [outer, (1 + 0.5 * wave) ** 2 - g**2, (1 - 0.45 * wave) ** 2 - g**2]


def _mw6(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2, angle = _arc(xp, x, g, 1.21)
    wave = xp.cos(6 * angle**4) ** 10
    return [f1, f2], [(f1 / (1 + 0.15 * wave)) ** 2 + (f2 / (1 + 0.75 * wave)) ** 2 - 1]


def _mw7(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2, angle = _arc(xp, x, g)
    wave = xp.sin(4 * angle) ** 8
    return [f1, f2], [g**2 - (1.2 + 0.4 * wave**2) ** 2, (1.15 - 0.2 * wave) ** 2 - g**2]


def _mw8(xp: Any, x: Any, g: Any) -> _Values:
    f = [g * share for share in shapes.sphere(xp.stack(x, axis=-1)).T]
    return f, [g**2 - (1.25 - 0.5 * xp.sin(3 * np.pi * x[0]) ** 2) ** 2]


def _mw9(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2 = g * x[0], g * (1 - x[0] ** 0.6)
    outer = (1.35**2 - (f1 + 0.35) ** 2 - f2) * (1.15**2 - (f1 + 0.15) ** 2 - f2)
    return [f1, f2], [xp.minimum(_between(f1, f2, (1, 0.64), (1, 0.36)), outer)]


def _mw10(xp: Any, x: Any, g: Any, n_var: int) -> _Values:
    f = [g * x[0] ** n_var, g * (1 - x[0] ** (2 * n_var))]
    bands = ((2, 4), (2, 8)), ((2, 2), (2, 16)), ((1, 1), (1.2, 1.2))
    return f, [sign * _between(f[0], f[1], *band) for sign, band in zip((-1, 1, 1), bands, strict=True)]


def _mw11(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2, _ = _arc(xp, x, g, 2)
    bands = ((3, 1), (3, 2)), ((3, 0.625), (3, 7)), ((1.62, 0.18), (1.125, 0.125)), ((2.07, 0.23), (0.63, 0.07))
    return [f1, f2], [sign * _between(f1, f2, *band) for sign, band in zip((-1, 1, -1, 1), bands, strict=True)]


def _mw12(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2 = g * x[0], g * (0.85 - 0.8 * x[0] - 0.08 * abs(xp.sin(3.2 * np.pi * x[0])))

    def below(height: float, slope: float, length: float = 1.6) -> Any:
        return height - slope * f1 - f2 + 0.08 * xp.sin(2 * np.pi * (f2 / height - f1 / length))

    return [f1, f2], [-below(1, 0.625) * below(1.4, 0.875), below(1, 0.8, 1.5) * below(1.8, 1.125)]


def _mw13(xp: Any, x: Any, g: Any) -> _Values:
    f1, f2 = g * x[0], g * (5 - xp.exp(x[0]) - 0.5 * abs(xp.sin(3 * np.pi * x[0])))
    room = 4 - 0.5 * xp.sin(3 * np.pi * f1) - f2
    return [f1, f2], [-(room - f1 - 0.5 * f1**2) * (room - 0.7 * f1), (room - xp.expm1(f1)) * (room - 0.4 * f1)]


def _mw14(xp: Any, x: Any, g: Any) -> _Values:
    position = xp.stack(x)
    waves = 1.5 * xp.sin(1.1 * np.pi * position**2)
    last = g * xp.mean(6 - xp.exp(position) - waves, axis=0)
    return [*x, last], [last - xp.mean(5.1 - position - 0.5 * position**2 - waves, axis=0)]


def _mw(number: int, n_var: int, g_fn: Any, values_fn: Any, upper: float = 1, n_obj: int = 2) -> Benchmark:
    n_obj = checks.size("n_obj", n_obj, "objectives", 2)
    n_var = checks.size("n_var", n_var, "variables", n_obj + 1)
    return constrained(f"MW{number}", n_var, Scheme(g_fn, values_fn, n_obj - 1, upper, least=1))


def mw1(n_var: int = 15) -> Benchmark:
    """Return MW1: pieces of a line, with a biased distance.

    Examples:
        >>> mw1().pareto_front(50).shape
        (50, 2)
    """
    return _mw(1, n_var, _biased, _mw1)


def mw2(n_var: int = 15) -> Benchmark:
    """Return MW2: a line that narrow feasible tongues lead to, with local minima of the distance."""
    return _mw(2, n_var, _multimodal, _mw2)


def mw3(n_var: int = 15) -> Benchmark:
    """Return MW3: a line, parts of which a constraint pushes out, with linked variables."""
    return _mw(3, n_var, _linked, _mw3)


def mw4(n_var: int = 15, n_obj: int = 3) -> Benchmark:
    """Return MW4: a plane that narrow feasible tongues lead to, with a biased distance."""
    return _mw(4, n_var, _biased, _mw4, n_obj=n_obj)


def mw5(n_var: int = 15) -> Benchmark:
    """Return MW5: single points and two short arcs of a circle, at the tips of feasible wedges."""
    return _mw(5, n_var, _biased, _mw5)


def mw6(n_var: int = 15) -> Benchmark:
    """Return MW6: pieces of a circle, with local minima of the distance. Variables lie in [0, 1.1]."""
    return _mw(6, n_var, _multimodal, _mw6, 1.1)


def mw7(n_var: int = 15) -> Benchmark:
    """Return MW7: a narrow wavy ring, with linked variables."""
    return _mw(7, n_var, _linked, _mw7)


def mw8(n_var: int = 15, n_obj: int = 3) -> Benchmark:
    """Return MW8: four belts of a sphere, with local minima of the distance."""
    return _mw(8, n_var, _multimodal, _mw8, n_obj=n_obj)


def mw9(n_var: int = 15) -> Benchmark:
    """Return MW9: the edge of a thin feasible crescent, with a biased distance."""
    return _mw(9, n_var, _biased, _mw9)


def mw10(n_var: int = 15) -> Benchmark:
    """Return MW10: two feasible islands, with a biased position and local minima of the distance."""
    return _mw(10, n_var, _multimodal, Bound(_mw10, (n_var,)))


def mw11(n_var: int = 15) -> Benchmark:
    """Return MW11: the edges of feasible islands, and the single point (1, 1). Variables lie in [0, sqrt(2)]."""
    return _mw(11, n_var, _linked, _mw11, 2**0.5)


def mw12(n_var: int = 15) -> Benchmark:
    """Return MW12: the edge of a thin wavy band behind an infeasible one, with a biased distance."""
    return _mw(12, n_var, _biased, _mw12)


def mw13(n_var: int = 15) -> Benchmark:
    """Return MW13: three pieces behind an infeasible band, with local minima. Variables lie in [0, 1.5]."""
    return _mw(13, n_var, _multimodal, _mw13, 1.5)


def mw14(n_var: int = 15, n_obj: int = 3) -> Benchmark:
    """Return MW14: 2^(m - 1) patches, with linked variables. Variables lie in [0, 1.5]."""
    return _mw(14, n_var, _linked, _mw14, 1.5, n_obj)
