"""Stop rules for `stop=`. Give one, or a list of which the first to fire wins."""

from jaxmoea.run.rules import PPR, Rule, Stagnation, Target, WallTime

__all__ = ["PPR", "Rule", "Stagnation", "Target", "WallTime"]
