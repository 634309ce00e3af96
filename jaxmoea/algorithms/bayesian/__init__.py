"""`Bayesian`, the default for small budgets, and its parts."""
