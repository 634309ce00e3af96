"""Plain, vectorised NumPy versions of the algorithms. The tests compare with them, and the benchmark times them."""
