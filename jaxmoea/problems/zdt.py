"""The ZDT suite: two objectives, with the Pareto set at x_2 = ... = x_n = 0. Sums run over j = 2..n.

Zitzler, Deb and Thiele (2000), "Comparison of Multiobjective Evolutionary Algorithms: Empirical Results".
"""

import jax
import jax.numpy as jnp

from jaxmoea.problems import shapes
from jaxmoea.problems.benchmark import Benchmark
from jaxmoea.problems.parts import ripples, skewed, two_objective


def _mean(x: jax.Array) -> jax.Array:
    return 1 + 9 * jnp.mean(x[1:])


def _rastrigin(x: jax.Array) -> jax.Array:
    return 1 + jnp.sum(x[1:] ** 2 + 10 * ripples(x[1:], 4))


def _root_mean(x: jax.Array) -> jax.Array:
    return 1 + 9 * jnp.mean(x[1:]) ** 0.25


def zdt1(n_var: int = 30) -> Benchmark:
    """Return ZDT1, convex: f1 = x_1, f2 = g (1 - sqrt(f1 / g)), g = 1 + 9 sum(x_j) / (n - 1).

    Examples:
        >>> zdt1().pareto_front(2).tolist()
        [[0.0, 1.0], [1.0, 0.0]]
    """
    return two_objective("ZDT1", n_var, _mean, shapes.convex)


def zdt2(n_var: int = 30) -> Benchmark:
    """Return ZDT2, concave: ZDT1 with f2 = g (1 - (f1 / g)^2)."""
    return two_objective("ZDT2", n_var, _mean, shapes.concave)


def zdt3(n_var: int = 30) -> Benchmark:
    """Return ZDT3, in five pieces: ZDT1 with f2 = g (1 - sqrt(f1 / g)) - f1 sin(10 pi f1)."""
    return two_objective("ZDT3", n_var, _mean, shapes.rippled)


def zdt4(n_var: int = 10) -> Benchmark:
    """Return ZDT4, multimodal: ZDT1 with g = 1 + sum(x_j^2 + 10 - 10 cos(4 pi x_j)) and x_2..x_n in [-5, 5]."""
    return two_objective("ZDT4", n_var, _rastrigin, shapes.convex, rest=(-5, 5))


def zdt6(n_var: int = 10) -> Benchmark:
    """Return ZDT6, biased: ZDT2 with f1 = 1 - exp(-4 x_1) sin(6 pi x_1)^6, g = 1 + 9 (sum(x_j) / (n - 1))^0.25."""
    return two_objective("ZDT6", n_var, _root_mean, shapes.concave, f1_fn=skewed)
