"""JAX plumbing that knows no optimisation: pytrees, lanes, folds, random numbers and checks."""
