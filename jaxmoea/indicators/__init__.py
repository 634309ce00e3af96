"""Measures of a front's quality, on `(k, m)` objectives to be minimised, under `jit` and `vmap`."""

from jaxmoea.indicators.distance import additive_epsilon, coverage, gd, igd, igd_plus
from jaxmoea.indicators.spread import delineation, diversity, front_distance, mean_neighbor_distance
from jaxmoea.indicators.volume import hypervolume, hypervolume_contributions, hypervolume_difference, hypervolume_ratio

__all__ = [
    "additive_epsilon",
    "coverage",
    "delineation",
    "diversity",
    "front_distance",
    "gd",
    "hypervolume",
    "hypervolume_contributions",
    "hypervolume_difference",
    "hypervolume_ratio",
    "igd",
    "igd_plus",
    "mean_neighbor_distance",
]
