"""Variation and selection in the unit cube. Each operator is a small callable that takes a key first."""

from jaxmoea.operators.mating import tournament
from jaxmoea.operators.repair import midpoint_repair
from jaxmoea.operators.variation import DE, PM, SBX

__all__ = ["DE", "PM", "SBX", "midpoint_repair", "tournament"]
