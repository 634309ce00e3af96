"""Populations, problems and the interface of algorithms."""
