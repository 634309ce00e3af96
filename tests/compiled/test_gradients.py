import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm


def wells(x, a):
    """The Pareto set runs from 0 to (a, 0), so the hypervolume below (4, 4) is 16 - a^4 / 6."""
    return jnp.sum(x**2), (x[0] - a) ** 2 + x[1] ** 2


def volume(result):
    return jm.indicators.hypervolume(result.f_minimized, [4, 4], result.front_mask)


def test_hypervolume_gradient_of_a_sweep_equals_the_closed_form(optimized):
    def mean_volume(a):
        runs = jm.sweep(jm.Problem(wells, [-2, -2], [2, 2], args=a), jm.NSGA2(), key=0, n_seeds=2, max_evals=6000)
        return jax.vmap(volume)(runs).mean()

    a = jnp.array([1.0, 1.5])
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(mean_volume)))(a), -4 * a**3 / 6, rtol=0.05)


def test_a_closed_over_value_is_differentiated_and_failures_and_padding_add_no_nan():
    def total(a):
        def objectives(x):
            return x[0], -a * jnp.sqrt(a * (x[0] - 0.5))  # NaN on the left half.

        problem = jm.Problem(objectives, [0], [1], constraints=lambda x: a - 9, maximize=[False, True])
        result = jm.minimize(problem, jm.FastPGA(12, n_offspring=1, base_size=9), key=0, max_evals=13)
        return jnp.sum(jnp.where(result.violation == 0, result.f[:, 1] + result.g[:, 0], 0)), result

    gradient, result = jax.grad(total, has_aux=True)(4.0)
    x = np.asarray(result.x[result.violation == 0, 0])
    assert np.isinf(result.violation).any() and not result.mask.all()
    assert gradient == pytest.approx(np.sum(1 - 3 * np.sqrt(x - 0.5)), rel=1e-4)


def test_jvp_reuses_each_rows_key_and_holds_x_constant():
    def noisy(x, a, key):
        return x[0], a * (1 - x[0] + jax.random.normal(key))

    def run(a):
        problem = jm.Problem(noisy, [0], [1], args=a, stochastic=True)
        result = jm.minimize(problem, jm.NSGA2(8), key=0, max_evals=40, history=2, archive=5)
        return result.x, result.f, result.history.f, result.archive.f

    (x, *fs), (dx, *dfs) = jax.jvp(run, (2.0,), (1.0,))
    assert not np.any(dx) and np.std(fs[0][:, 1] - 2 * (1 - x[:, 0])) > 0.1
    for f, df in zip(fs, dfs, strict=True):
        np.testing.assert_allclose(df[..., 1], np.nan_to_num(f[..., 1]) / 2, rtol=1e-5)
