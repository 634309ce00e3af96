"""Multi-objective optimisation in JAX."""
