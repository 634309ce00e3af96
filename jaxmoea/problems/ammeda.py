"""The six problems of the AM-MEDA paper. Four are ZZJ problems under another name.

Zhou, Zhang, Jin and Sendhoff, "Adaptive Modelling Strategy for Continuous Multi-objective Optimization".
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.base.pytree import replace
from jaxmoea.problems import shapes, zzj
from jaxmoea.problems.benchmark import Benchmark, Bound
from jaxmoea.problems.parts import two_objective


def _fon(x: jax.Array) -> jax.Array:
    centre = len(x) ** -0.5
    return -jnp.expm1(-jnp.stack([jnp.sum((x - centre) ** 2), jnp.sum((x + centre) ** 2)]))


def _fon_front(n_points: int) -> np.ndarray:
    s = np.linspace(1, -1, n_points)
    return -np.expm1(-(np.column_stack([s - 1, s + 1]) ** 2))


def fon(n_var: int = 30) -> Benchmark:
    """Return Fonseca and Fleming's problem on [-2, 2]^n: f1, f2 = 1 - exp(-sum((x_j -+ 1 / sqrt(n))^2)).

    The Pareto set is x_j = s / sqrt(n) for s in [-1, 1], and `pareto_front` is even in s.

    Warning:
        Other sources use [-4, 4]^n. At 30 variables the problem needs float64: in float32 both objectives round to 1
        at nearly every random design, which leaves selection nothing to use.
    """
    return Benchmark("FON", _fon, -2, np.full(checks.size("n_var", n_var, "variables"), 2.0), _fon_front)


def ammeda_f1(n_var: int = 30) -> Benchmark:
    """Return F1, which is `fon`. It needs float64."""
    return replace(fon(n_var), name="AMMEDA-F1")


def ammeda_f2(n_var: int = 30) -> Benchmark:
    """Return F2, which is ZZJ5."""
    return replace(zzj.zzj5(n_var), name="AMMEDA-F2")


def ammeda_f3(n_var: int = 30) -> Benchmark:
    """Return F3, which is ZZJ6 with f1 = sqrt(x_1)."""
    return replace(zzj.zzj6(n_var), name="AMMEDA-F3")


def ammeda_f4(n_var: int = 30) -> Benchmark:
    """Return F4, which is ZDT3 with the g of ZZJ5."""
    return two_objective("AMMEDA-F4", n_var, Bound(zzj.mean_square, (zzj.nonlinear,)), shapes.rippled)


def ammeda_f5(n_var: int = 30) -> Benchmark:
    """Return F5, which is ZZJ7."""
    return replace(zzj.zzj7(n_var), name="AMMEDA-F5")


def ammeda_f6(n_var: int = 30) -> Benchmark:
    """Return F6, which is ZZJ8."""
    return replace(zzj.zzj8(n_var), name="AMMEDA-F6")
