"""Kinds of variable, and their map to the unit cube."""
