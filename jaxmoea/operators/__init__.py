"""Variation and selection in the unit cube. Each operator is a small callable that takes a key first."""

from jaxmoea.operators.mating import tournament
from jaxmoea.operators.protocols import Crossover, Mutation
from jaxmoea.operators.variation import DE, PM, SBX, midpoint_repair

__all__ = ["DE", "PM", "SBX", "Crossover", "Mutation", "midpoint_repair", "tournament"]
