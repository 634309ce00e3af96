"""The ZZJ suite: ZDT and DTLZ problems with linked variables, so that the Pareto set is a slanted or bent manifold.

The linkage y_j is x_j - x_1 (linear) or x_j^2 - x_1 (nonlinear), and the Pareto set has y_j = 0. Sums run over
j = 2..n unless shown. `variant="table"` gives the published formulas. The authors' Matlab code differs on ZZJ6, ZZJ9
and ZZJ10, and `variant="matlab"` follows it; on the other problems it changes nothing.

Zhang, Zhou and Jin (2008), "RM-MEDA: A Regularity Model-Based Multiobjective Estimation of Distribution Algorithm".
"""

from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.base import checks
from jaxmoea.problems import fronts, shapes
from jaxmoea.problems.benchmark import Benchmark, Bound
from jaxmoea.problems.parts import ArrayFn, ripples, skewed, two_objective, unchanged

Variant = Literal["table", "matlab"]


def _linear(x: jax.Array) -> jax.Array:
    return x[1:] - x[0]


def nonlinear(x: jax.Array) -> jax.Array:
    """Return the linkage x_j^2 - x_1 for j = 2..n."""
    return x[1:] ** 2 - x[0]


def mean_square(x: jax.Array, link_fn: ArrayFn) -> jax.Array:
    """Return g = 1 + 9 sum(y_j^2) / (n - 1)."""
    return 1 + 9 * jnp.mean(link_fn(x) ** 2)


def _root_square(x: jax.Array, link_fn: ArrayFn) -> jax.Array:
    return 1 + 9 * (jnp.sum(link_fn(x) ** 2) / 9) ** 0.25


def _griewank(x: jax.Array, sign: int) -> jax.Array:
    y = nonlinear(x)
    return 2 + jnp.sum(y**2) / 4000 + sign * jnp.prod(jnp.cos(y / np.sqrt(np.arange(1, len(x)))))


def _rastrigin(x: jax.Array, divisor: int) -> jax.Array:
    y = nonlinear(x)
    return 1 + jnp.sum(y**2 / divisor + 10 * ripples(y, 2))


def _sphere(x: jax.Array, link_fn: ArrayFn) -> jax.Array:
    return (1 + jnp.sum(link_fn(x)[1:] ** 2)) * shapes.sphere(x[:2])


def _three_objective(name: str, n_var: int, link_fn: ArrayFn) -> Benchmark:
    upper = np.ones(checks.size("n_var", n_var, "variables", 3))
    return Benchmark(name, Bound(_sphere, (link_fn,)), 0, upper, Bound(fronts.sphere, (3,)))


def _name(number: int, variant: Variant) -> str:
    """Check `variant`, and return a name that shows it where it matters."""
    checks.choice("variant", variant, get_args(Variant))
    return f"ZZJ{number}-matlab" if variant == "matlab" and number in (6, 9, 10) else f"ZZJ{number}"


def zzj1(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ1: ZDT1 with linear linkage, g = 1 + 9 sum(y_j^2) / (n - 1)."""
    return two_objective(_name(1, variant), n_var, Bound(mean_square, (_linear,)), shapes.convex)


def zzj2(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ2: ZDT2 with the g of ZZJ1."""
    return two_objective(_name(2, variant), n_var, Bound(mean_square, (_linear,)), shapes.concave)


def zzj3(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ3: ZDT6 with linear linkage, g = 1 + 9 (sum(y_j^2) / 9)^0.25. The divisor is 9 for every n."""
    return two_objective(_name(3, variant), n_var, Bound(_root_square, (_linear,)), shapes.concave, f1_fn=skewed)


def zzj4(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ4: three-objective DTLZ2 with linear linkage, g = sum(y_j^2) over j = 3..n."""
    return _three_objective(_name(4, variant), n_var, _linear)


def zzj5(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ5: ZZJ1 with nonlinear linkage."""
    return two_objective(_name(5, variant), n_var, Bound(mean_square, (nonlinear,)), shapes.convex)


def zzj6(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ6: ZZJ2 with nonlinear linkage and f1 = sqrt(x_1). The Matlab variant keeps f1 = x_1."""
    f1_fn = unchanged if variant == "matlab" else jnp.sqrt
    return two_objective(_name(6, variant), n_var, Bound(mean_square, (nonlinear,)), shapes.concave, f1_fn=f1_fn)


def zzj7(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ7: ZZJ3 with nonlinear linkage."""
    return two_objective(_name(7, variant), n_var, Bound(_root_square, (nonlinear,)), shapes.concave, f1_fn=skewed)


def zzj8(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ8: ZZJ4 with nonlinear linkage."""
    return _three_objective(_name(8, variant), n_var, nonlinear)


def zzj9(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ9: ZZJ5 with g = 2 + sum(y_j^2) / 4000 - prod(cos(y_j / sqrt(j - 1))) and x_2..x_n in [0, 10].

    Warning:
        The Matlab variant adds the product. Its best g is about 1.0025, at y_2 near pi, so `pareto_front`, which
        lies at g = 1 for both variants, is approached but never reached.
    """
    g_fn = Bound(_griewank, (1 if variant == "matlab" else -1,))
    return two_objective(_name(9, variant), n_var, g_fn, shapes.convex, rest=(0, 10))


def zzj10(n_var: int = 30, variant: Variant = "table") -> Benchmark:
    """Return ZZJ10: ZZJ5 with g = 1 + sum(y_j^2 + 10 - 10 cos(2 pi y_j)) and x_2..x_n in [0, 10].

    The Matlab variant divides y_j^2 by 4000.
    """
    g_fn = Bound(_rastrigin, (4000 if variant == "matlab" else 1,))
    return two_objective(_name(10, variant), n_var, g_fn, shapes.convex, rest=(0, 10))
