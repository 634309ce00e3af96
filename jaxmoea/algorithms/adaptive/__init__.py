"""`Adaptive` and `with_surrogate`, the default for larger budgets, and their parts."""
