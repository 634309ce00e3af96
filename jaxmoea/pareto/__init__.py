"""Kernels on `(k, m)` objectives to be minimised. Each takes a `mask`, and works under `jit` and `vmap`."""

from jaxmoea.pareto.crowding import crowding_distance
from jaxmoea.pareto.fronts import is_nondominated, rank
from jaxmoea.pareto.spread import maximin
from jaxmoea.pareto.survival import survive
from jaxmoea.pareto.weights import simplex_lattice

__all__ = ["crowding_distance", "is_nondominated", "maximin", "rank", "simplex_lattice", "survive"]
