"""What was asked, run, measured and decided in a black box's run. It needs no JAX, and knows no algorithm."""
