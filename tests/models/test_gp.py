"""The Gaussian process, against scikit-learn's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import minimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

import jaxmoea as jm
from tests.support import seeds

pytestmark = pytest.mark.usefixtures("both_forms")

SIZE, UNITS = 40, np.array([1.0, 1e3, 1e-3])


def sample(seed, noise=0.05):
    rng = np.random.default_rng(seed)
    u = rng.random((SIZE, 3))
    return (u + 2) * UNITS, 5 + np.sin(5 * u[:, 0]) + u[:, 1] ** 2 + noise * rng.normal(size=SIZE), rng


def theirs(x, y, lengths, roughness, noise, mean, scale):
    kernel = Matern(lengths, nu=2.5) + ConstantKernel(roughness) * Matern(lengths / np.sqrt(5), nu=0.5)
    return GaussianProcessRegressor(ConstantKernel(scale**2) * kernel, alpha=noise * scale**2, optimizer=None).fit(
        x, y - mean
    )


def settings(gp):
    return [np.asarray(value) for value in (gp.lengths, gp.roughness, gp.noise, gp.mean, gp.scale)]


@given(seeds)
def test_predictions_equal_scikit_learns_whatever_the_padding(seed):
    x, y, rng = sample(seed)
    keep, points = rng.random(SIZE) < 0.8, (rng.random((9, 3)) + 2) * UNITS
    spoiled_x, spoiled_y = np.where(keep[:, None], x, 1e30), np.where(keep, y, np.nan)
    with jax.enable_x64(True):
        gp = jm.models.fit_gp(spoiled_x, spoiled_y, keep | (rng.random(SIZE) < 0.5))
        mean, deviation = map(np.asarray, gp.predict(points))
    expected = theirs(x[keep], y[keep], *settings(gp)).predict(points, return_std=True)
    np.testing.assert_allclose(mean, expected[0] + settings(gp)[3], rtol=1e-6)
    np.testing.assert_allclose(deviation, expected[1], rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_fit_is_the_most_probable(seed, float64):
    """SciPy, on scikit-learn's likelihood times our prior, finds nothing better from there."""
    x, y, _ = sample(seed)
    span = np.ptp(x, axis=0)
    center, width = np.array([np.log(3**0.5 / 2)] * 3 + [-8, -9]), np.array([0.8] * 3 + [5, 4])

    def loss(v):
        model = theirs(x, y, np.exp(v[:3]) * span, np.exp(v[3]), np.exp(v[4]), v[5], np.exp(v[6]))
        return np.sum(((v[:5] - center) / width) ** 2) / 2 - model.log_marginal_likelihood_value_

    lengths, roughness, noise, mean, scale = settings(jm.models.fit_gp(x, y))
    ours = np.array([*np.log(lengths / span), np.log(roughness), np.log(noise), mean, np.log(scale)])
    assert loss(ours) < minimize(loss, ours).fun + 0.01
    assert lengths[2] / span[2] > 3 * lengths[0] / span[0]  # The third variable does nothing.
    assert 0.025 < scale * noise**0.5 < 0.1


def test_given_settings_are_kept(float64):
    x, y, _ = sample(0)
    gp = jm.models.fit_gp(x, y, lengths=UNITS / 2, roughness=0, noise=0.01)
    np.testing.assert_allclose([*gp.lengths, gp.noise], [*UNITS / 2, 0.01], rtol=1e-6)
    plain = GaussianProcessRegressor(Matern(UNITS / 2, nu=2.5), alpha=0.01, optimizer=None).fit(x, y - float(gp.mean))
    np.testing.assert_allclose(gp(x * 1.01), plain.predict(x * 1.01) + gp.mean, rtol=1e-6)


def test_it_maps_over_data_sets_and_outputs_and_has_a_slope():
    x = np.stack([np.random.default_rng(seed).random((SIZE, 2)) for seed in range(2)]).astype(np.float32)
    y = np.stack([1e12 * x[..., 0] ** 2, 1e-9 * x[..., 1], np.full((2, SIZE), 7)], axis=-1)

    def at_the_middle(x, y):
        gp = jm.models.fit_gp(x, y, jnp.arange(SIZE) > 2)
        return *gp.predict(jnp.full(2, 0.5)), jax.grad(lambda p: gp(p)[0])(jnp.full(2, 0.5))

    mean, deviation, slope = jax.jit(jax.vmap(at_the_middle))(x, y.astype(np.float32))
    np.testing.assert_allclose(mean, [[0.25e12, 0.5e-9, 7]] * 2, rtol=0.01)
    assert (deviation < 0.03 * mean).all()
    np.testing.assert_allclose(slope / 1e12, [[1, 0]] * 2, atol=0.03)


@pytest.mark.parametrize("n_kept", [0, 1, SIZE])
def test_repeated_rows_or_none_give_finite_answers(n_kept):
    gp = jm.models.fit_gp(np.ones((SIZE, 3)), np.arange(SIZE) % 2 + 3, np.arange(SIZE) < n_kept)
    mean, deviation = gp.predict([1, 1, 1])
    assert np.isfinite(deviation) and abs(mean - {0: 0, 1: 3, SIZE: 3.5}[n_kept]) < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": np.zeros(3)}, "y needs one row"),
        ({"lengths": [1, 2]}, "lengths must be one positive number, or 3"),
        ({"lengths": 0}, "lengths must be"),
        ({"noise": -1}, "noise must be"),
        ({"x": np.zeros((9000, 1)), "y": np.zeros(9000)}, "Fit a sample"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jm.models.fit_gp(**{"x": np.zeros((4, 3)), "y": np.zeros(4)} | options)
