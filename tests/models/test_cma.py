"""CMA-ES, on a quadratic whose minimum and curvature are known."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.stats import ortho_group

from jaxmoea.models import cma
from tests.support import KEY, assert_same

N, SIZE = 6, 12
ROTATION = ortho_group.rvs(N, random_state=0)
HESSIAN = ROTATION @ np.diag(np.geomspace(1, 1e5, N)) @ ROTATION.T


def test_it_learns_a_rotated_valley_and_descends_it():
    def generation(gaussian, key):
        points = cma.sample(key, gaussian, SIZE)
        values = jnp.einsum("ij,jk,ik->i", points, jnp.asarray(HESSIAN), points)
        return cma.adapted(gaussian, points[jnp.argsort(values)], jnp.asarray(1.0 * SIZE)), None

    start = cma.round_gaussian(jnp.ones(N), jnp.asarray(0.5))
    end = jax.device_get(jax.lax.scan(generation, start, jax.random.split(KEY, 250))[0])
    assert end.mean @ HESSIAN @ end.mean < 1e-10
    assert np.linalg.cond(end.root.T @ HESSIAN @ end.root) < 20  # The covariance is nearly the inverse curvature.


def test_rows_past_the_count_change_nothing():
    start, adapted = cma.round_gaussian(jnp.zeros(N), jnp.asarray(0.5)), jax.jit(cma.adapted)
    points, is_real = np.random.default_rng(0).normal(size=(SIZE, N)), np.arange(SIZE)[:, None] < 7
    assert_same(*(adapted(start, np.where(is_real, points, garbage), 7.0) for garbage in (np.nan, 1e30)))
