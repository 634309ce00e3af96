"""Kernels on `(k, m)` objectives to be minimised. They work under `jit` and `vmap`; those on sets take a `mask`."""

from jaxmoea.pareto.crowding import crowding_distance
from jaxmoea.pareto.fronts import is_nondominated, rank
from jaxmoea.pareto.losses import common_descent, smooth_tchebycheff
from jaxmoea.pareto.spread import maximin
from jaxmoea.pareto.survival import survive
from jaxmoea.pareto.weights import simplex_lattice

__all__ = [
    "common_descent",
    "crowding_distance",
    "is_nondominated",
    "maximin",
    "rank",
    "simplex_lattice",
    "smooth_tchebycheff",
    "survive",
]
