import jax
import numpy as np
import pytest

from jaxmoea.kernels.linalg import inverse_of_factor, solve


@pytest.mark.parametrize(("size", "width"), [(1, 1), (4, 7), (9, 2)])
def test_a_solve_that_must_exchange_rows_is_numpys(size, width):
    rng = np.random.default_rng(size)
    a = np.float32(np.roll(np.eye(size) + np.triu(rng.random((3, size, size))), 1, axis=1))  # The first pivot is zero.
    b = np.float32(rng.normal(size=(3, size, width)))
    np.testing.assert_allclose(jax.jit(jax.vmap(solve))(a, b), np.linalg.solve(a.astype(float), b), atol=1e-5)


@pytest.mark.parametrize("size", [1, 6, 7])
def test_the_inverse_of_a_factor_is_numpys(size):
    factor = np.float32(np.eye(size) + np.tril(np.random.default_rng(size).random((size, size))))
    np.testing.assert_allclose(jax.jit(inverse_of_factor)(factor), np.linalg.inv(factor.astype(float)), atol=1e-6)
