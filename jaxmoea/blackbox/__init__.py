"""The driver of everything that is not JAX code: sessions, pools, `BlackBox` and `Optimizer`."""
