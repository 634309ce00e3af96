"""Plots, which need the `plot` extra. Each takes and returns matplotlib axes."""

from jaxmoea.plot.fronts import attainment, density, front, parallel
from jaxmoea.plot.studies import box, convergence, targets

__all__ = ["attainment", "box", "convergence", "density", "front", "parallel", "targets"]
