"""The LIR-CMOP suite: large infeasible regions, which hide the front or leave only a thin shell around it.

With two objectives, x_1 is the position. The odd variables after it add a distance to f1, and the even ones to f2. From
LIR-CMOP5 on, the best value of x_j turns with (j - 1) / n, as in the package `cmo`; the paper has j / n.

Fan, Li, Cai, Huang, Fang, You, Mo, Wei and Goodman (2019), "An improved epsilon constraint-handling method in MOEA/D
for CMOPs with large infeasible regions".
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.problems import shapes
from jaxmoea.problems.benchmark import Benchmark, Bound
from jaxmoea.problems.constrained import Scheme, constrained, outside_ellipse

_Values = tuple[list[Any], list[Any]]
_Ellipse = tuple[float, float, float, float]
_THREE = (1.2, 1.2, 2, 6), (2.25, 2.25, 2.5, 12), (3.5, 3.5, 2.5, 10)


def _two_distances(x: jax.Array, _: int, turns: bool) -> tuple[jax.Array, jax.Array]:
    angle = np.pi / 2 * x[0] * (jnp.arange(len(x), dtype=x.dtype) / len(x) if turns else 1)
    return jnp.sum((x - jnp.sin(angle))[2::2] ** 2), jnp.sum((x - jnp.cos(angle))[1::2] ** 2)


def _each(xp: Any, x: Any, distance: Any) -> tuple[Any, Any, Any]:
    """Return x_1 and both distances. A front is sought with one for both, and past an end of x_1 with uneven shares."""
    if isinstance(distance, tuple):
        return x[0], *distance
    return xp.clip(x[0], 0, 1), distance * xp.clip(1 + 4 * x[0], 0, 1), distance * xp.clip(5 - 4 * x[0], 0, 1)


def _outside(f: list[Any], ellipses: tuple[_Ellipse, ...]) -> list[Any]:
    return [outside_ellipse(f, p, q, a**2, b**2, 0.1) for p, q, a, b in ellipses]


def _shell(xp: Any, x: Any, distance: Any, power: float, is_cut: bool) -> _Values:
    x1, g1, g2 = _each(xp, x, distance)
    cuts = [0.5 - xp.sin(20 * np.pi * x1)] * is_cut
    return [x1 + g1, 1 - x1**power + g2], [*((g - 0.51) * (g - 0.5) for g in (g1, g2)), *cuts]


def _blocked(xp: Any, x: Any, distance: Any, power: float, ellipses: tuple[_Ellipse, ...]) -> _Values:
    x1, g1, g2 = _each(xp, x, distance)
    f = [x1 + 10 * g1 + 0.7057, 1 - x1**power + 10 * g2 + 0.7057]
    return f, _outside(f, ellipses)


def _combed(xp: Any, x: Any, distance: Any, power: float, ellipse: _Ellipse, offset: float) -> _Values:
    x1, g1, g2 = _each(xp, x, distance)
    f = [1.7057 * x1 * (10 * g1 + 1), 1.7057 * (1 - x1**power) * (10 * g2 + 1)]
    comb = offset - (f[0] + f[1]) / 2**0.5 + xp.sin(4 * np.pi * (f[0] - f[1]) / 2**0.5)
    return f, [*_outside(f, (ellipse,)), comb]


def _squares(x: jax.Array, first: int) -> jax.Array:
    return 10 * jnp.sum((x[first:] - 0.5) ** 2)


def _layered(xp: Any, x: Any, distance: Any, n_layers: int) -> _Values:
    radius, layers = 1.7057 + distance, ((2, 3), (1.8, 1.9), (1.6, 1.75))[:n_layers]
    f = [radius * share for share in shapes.sphere(xp.stack(x, axis=-1)).T]
    return f, [(radius**2 - inner**2) * (outer**2 - radius**2) for inner, outer in layers]


def _lircmop(number: int, n_var: int, values_fn: Any, *settings: Any) -> Benchmark:
    own = Bound(values_fn, settings)
    if values_fn is _layered:
        scheme = Scheme(_squares, own, n_position=2)
    else:
        scheme = Scheme(Bound(_two_distances, (values_fn is not _shell,)), own, least=0.5 * (values_fn is _shell))
    reach = 0.25 * (values_fn is _blocked)
    return constrained(f"LIR-CMOP{number}", checks.size("n_var", n_var, "variables", 3), scheme, reach)


def lircmop1(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP1: a concave front, where both distances must lie between 0.5 and 0.51."""
    return _lircmop(1, n_var, _shell, 2, False)


def lircmop2(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP2: LIR-CMOP1 with a convex front."""
    return _lircmop(2, n_var, _shell, 0.5, False)


def lircmop3(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP3: LIR-CMOP1, cut into ten pieces."""
    return _lircmop(3, n_var, _shell, 2, True)


def lircmop4(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP4: LIR-CMOP2, cut into ten pieces."""
    return _lircmop(4, n_var, _shell, 0.5, True)


def lircmop5(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP5: a convex front behind two infeasible ellipses."""
    return _lircmop(5, n_var, _blocked, 0.5, ((1.6, 1.6, 2, 4), (2.5, 2.5, 2, 8)))


def lircmop6(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP6: a concave front behind two infeasible ellipses."""
    return _lircmop(6, n_var, _blocked, 2, ((1.8, 1.8, 2, 8), (2.8, 2.8, 2, 8)))


def lircmop7(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP7: the front is the edge of the last of three ellipses, which covers a convex one."""
    return _lircmop(7, n_var, _blocked, 0.5, _THREE)


def lircmop8(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP8: as LIR-CMOP7, where the covered front is concave."""
    return _lircmop(8, n_var, _blocked, 2, _THREE)


def lircmop9(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP9: pieces of a concave front, between the teeth of a comb and behind an ellipse."""
    return _lircmop(9, n_var, _combed, 2, (1.4, 1.4, 1.5, 6), 2)


def lircmop10(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP10: pieces of a convex front, between the teeth of a comb and behind an ellipse."""
    return _lircmop(10, n_var, _combed, 0.5, (1.1, 1.2, 2, 4), 1)


def lircmop11(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP11: seven tiny pieces, at the tips of a comb's gaps."""
    return _lircmop(11, n_var, _combed, 0.5, (1.2, 1.2, 1.5, 5), 2.1)


def lircmop12(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP12: eight tiny pieces, at the tips of a comb's gaps."""
    return _lircmop(12, n_var, _combed, 2, (1.6, 1.6, 1.5, 6), 2.5)


def lircmop13(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP13: a sphere of three objectives, within two infeasible shells."""
    return _lircmop(13, n_var, _layered, 2)


def lircmop14(n_var: int = 30) -> Benchmark:
    """Return LIR-CMOP14: LIR-CMOP13 with a third shell, whose outer side is the front."""
    return _lircmop(14, n_var, _layered, 3)
