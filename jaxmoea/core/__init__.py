"""Populations, problems, the algorithm interface, and the JAX plumbing that they share."""
