import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from tests.support import RandomSearch


def wells(x, a):
    """The Pareto set runs from 0 to (a, 0), so the hypervolume below (4, 4) is 16 - a^4 / 6."""
    return jnp.sum(x**2), (x[0] - a) ** 2 + x[1] ** 2


def volume(result):
    return jm.indicators.hypervolume(result.f_minimized, [4, 4], result.front_mask)


@pytest.mark.slow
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


@pytest.mark.slow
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


def moving(rates, a):
    """The front is (t, 1 - t + lift). Each rate brings in, and moves with `a`, one thing that can hold it."""
    end, floor, hump, near, lower, least = rates

    def constraints(x, a):
        under_the_hump = hump * a - x[1] - 4 * (x[0] - 0.5) ** 2 - (hump == 0)
        ends = 1e6 * (end * a - x[0] - (end == 0))
        return ends, 2 * ends, 1e-4 * (floor * a - x[1] - (floor == 0)), under_the_hump, near * (x[2] - 0.77 + a)

    def objectives(x, a):
        return x[0], 1 - x[0] + x[1] + 10 * (x[2] - 0.5) ** 2 + near * a * x[0] + (x[3] - 2) ** 2

    bounds = jnp.array([least * a, lower * a, 0, 0]), [1, 1, 1, 4]
    return jm.Problem(objectives, *bounds, constraints=constraints, args=a, integer=[False, False, False, True])


@jax.jit
def slopes_of_the_volume(rates):
    def volume(a):
        result = jm.minimize(moving(rates, a), jm.NSGA2(200), key=0, max_evals=20_000, archive=7)
        return jm.indicators.hypervolume(result.f, [1.2, 1.2], result.front_mask), result

    (_, result), along = jax.linearize(volume, 0.25)
    return *along(1.0), jax.linear_transpose(lambda step: along(step)[0], 1.0)(1.0)[0], result


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        pytest.param((1, 0, 0, 0, 0, 0), -0.45, id="end"),
        pytest.param((0, 1, 0, 0, 0, 0), -1.15, id="whole"),
        pytest.param((0, 0, 1, 0, 0, 0), -0.375, id="part"),
        pytest.param((0, 0, 0, 1, 0, 0), -0.7, id="near"),
        pytest.param((0, 0, 0, 0, 0.5, 0), -0.6, id="on-a-bound"),
        pytest.param((0, 0, 0, 0, 0, 1), -0.45, id="ends-at-a-bound"),
        pytest.param((1, 0.5, 0, 0, 0, 0), -0.8, id="unlike-units"),
    ],
)
@pytest.mark.slow
def test_hypervolume_gradient_follows_what_binds(rates, expected, optimized):
    """The expected values are derivatives of the areas above the closed-form fronts, at a = 0.25."""
    forward, changes, reverse, result = slopes_of_the_volume(jnp.array(rates, float))
    assert forward == pytest.approx(expected, rel=0.05) and reverse == pytest.approx(float(forward), rel=1e-4)
    assert not np.any(changes.x) and np.isfinite(changes.f).all() and np.isfinite(changes.archive.g).all()
    np.testing.assert_allclose(changes.violation[result.front_mask], 0)


@pytest.mark.slow
def test_a_captured_value_moves_dependent_equalities_under_vmap_with_padding():
    def mean_height(a):
        def equalities(x):
            return x[1] - a**2, -3 * (x[1] - a**2)

        problem = jm.Problem(lambda x: (x[0], x[0] - x[1]), [0, 0], 1, equalities=equalities, maximize=[False, True])
        result = jm.minimize(problem, jm.NSGA2(12), key=0, max_evals=24, archive=40)
        return jnp.mean(result.archive.f[:, 1], where=result.archive.mask), result.archive.mask

    slopes, mask = jax.vmap(jax.grad(mean_height, has_aux=True))(jnp.array([0.3, 0.7]))
    np.testing.assert_allclose(slopes, [-0.6, -1.4], rtol=1e-3)
    assert not mask.all()


def cut(**options):
    line = jm.Problem(lambda x: (x[0], 1 - x[0] + x[1]), [0, 0], [1, 1], **options)
    return jm.minimize(line, RandomSearch(), key=0, max_evals=12).hypervolume([1, 1])


def test_derivatives_that_would_be_wrong_are_refused():
    with pytest.raises(TypeError, match="no second derivative"):
        jax.make_jaxpr(jax.grad(jax.grad(lambda a: cut(constraints=lambda x: a - x[0]))))(0.5)
    with pytest.raises(TypeError, match="a value that repair reads"):
        jax.make_jaxpr(jax.grad(lambda a: cut(repair=lambda x: x.at[0].max(a))))(0.5)


def test_a_repair_that_stands_still_is_no_obstacle():
    def total(a):
        problem = jm.Problem(lambda x, a: a * x, [0, 0], 1, args=a, repair=lambda x, a: x.at[0].max(0.5))
        return jm.minimize(problem, RandomSearch(), key=0, max_evals=6).f.sum()

    value, slope = jax.value_and_grad(total)(2.0)
    assert slope == pytest.approx(value / 2)
