import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from scipy.spatial.distance import cdist

from jaxmoea import models
from tests.oracles import modelling
from tests.support import seeds

pytestmark = pytest.mark.usefixtures("both_forms")

lstsq_qr = jax.jit(models.lstsq_qr)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(seeds)
def test_lstsq_equals_numpy_for_any_rank(dtype, seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(-8, 9, (6, 8, 3)).astype(dtype), rng.normal(size=(6, 8)).astype(dtype)
    a[1, :, 2], a[2, :, 0], a[3] = 2 * a[1, :, 0], 0, 0
    mask = np.arange(8) < np.array([8, 8, 8, 8, 2, 1])[:, None]
    expected = [
        np.linalg.lstsq(m[k].astype(float), v[k].astype(float), 1e-10)[0] for m, v, k in zip(a, b, mask, strict=True)
    ]
    with jax.enable_x64(dtype == np.float64):
        found = lstsq_qr(np.where(mask[..., None], a, np.nan), b, mask)
    np.testing.assert_allclose(found, expected, atol=500 * np.finfo(dtype).eps)


@pytest.mark.parametrize(("size", "k"), [(20, 1), (500, 3), (500, 4), (60, 9), (9000, 3)])
@given(seeds)
def test_knn_equals_numpy(size, k, seed):
    rng = np.random.default_rng(seed)
    x, queries, labels = rng.random((size, 4)) + 100, rng.random((70, 4)) + 100, rng.choice([-1, 1], size)
    x, queries, mask = x.astype(np.float32), queries.astype(np.float32), rng.permutation(size) < 0.8 * size
    expected = labels[mask][cdist(queries, x[mask]).argsort(axis=1)[:, :k]].sum(axis=1) >= 0
    found = models.knn_classify(np.where(mask[:, None], x, np.nan), labels, queries, k, mask=mask)
    np.testing.assert_array_equal(found, np.where(expected, 1, -1))


def test_knn_without_queries():
    assert models.knn_classify(np.zeros((500, 2)), np.ones(500), np.zeros((0, 2))).shape == (0,)


def test_knn_with_fewer_points_than_voters():
    assert models.knn_classify([[0], [1], [2]], [-1, 1, 1], [[2]], 3, mask=np.arange(3) < 1).tolist() == [-1]


@pytest.mark.parametrize(("n_var", "n_dims"), [(6, 1), (6, 2), (90, 1)])
def test_local_pca_fits_its_clusters_as_eigh_does(n_var, n_dims):
    rng = np.random.default_rng(0)
    pieces = [
        rng.uniform(-1, 1, (40, n_dims)) * [1, 0.4][:n_dims] @ np.eye(n_var)[i : i + n_dims] + 3 * i for i in (0, 2)
    ]
    x = np.vstack(pieces) + 0.01 * rng.normal(size=(80, n_var))
    padded, keys = np.vstack([x, np.full((3, n_var), np.nan)]), jax.random.split(jax.random.key(1), 8)
    patches, labels = jax.device_get(jax.vmap(lambda key: models.local_pca(key, padded, 2, n_dims))(keys))
    assert (labels[:, 80:] == 2).all()
    separated = [run for run in range(8) if labels[run, :80].tolist() in ([0] * 40 + [1] * 40, [1] * 40 + [0] * 40)]
    assert len(separated) >= 3  # Like k-means, it can end in a local optimum.
    for run in separated:
        mean, axes, low, high, variance = modelling.patches(x, labels[run, :80] == np.arange(2)[:, None], n_dims)
        np.testing.assert_allclose(patches.mean[run], mean, atol=1e-5)
        np.testing.assert_allclose(abs((patches.axes[run] * axes).sum(axis=-1)), 1, atol=1e-4)
        np.testing.assert_allclose(patches.high[run] - patches.low[run], high - low, rtol=1e-3)
        np.testing.assert_allclose(patches.variance[run], variance, rtol=1e-2)


@pytest.fixture
def samples():
    rng = np.random.default_rng(0)
    p = rng.dirichlet(np.ones(3), 60)
    return p, np.column_stack([np.sin(4 * p[:, 0]), 0.5 + 0.05 * rng.normal(size=60)])


def numpy_rbf(p, y, sigma, ridge, queries, mean):
    def kernel(a):
        return np.exp(-cdist(a, p, "sqeuclidean") / (2 * sigma**2))

    return mean + kernel(queries) @ np.linalg.solve(kernel(p) + ridge * np.eye(len(p)), y - mean)


def test_rbf_equals_the_closed_form_and_its_error_is_leave_one_out(float64, samples):
    p, y = samples
    padded = np.vstack([p, p[:1], p[:1] * np.nan]), np.vstack([y, y[:1], y[:1]])
    network = models.fit_rbf(*padded, width=5, ridge=1e-6)
    sigma, mean = 5 * np.sort(cdist(p, p))[:, 1].mean(), y.mean(axis=0)
    np.testing.assert_allclose(network(np.eye(3)), numpy_rbf(p, y, sigma, 1e-6, np.eye(3), mean), atol=1e-6)
    misses = [numpy_rbf(np.delete(p, i, 0), np.delete(y, i, 0), sigma, 1e-6, p[[i]], mean)[0] - y[i] for i in range(60)]
    np.testing.assert_allclose(network.error, np.sqrt(np.mean(np.square(misses), axis=0)), rtol=1e-5)


def test_default_rbf_follows_signal_and_smooths_noise(samples):
    network, queries = models.fit_rbf(*samples), np.random.default_rng(1).dirichlet(3 * np.ones(3), 200)
    assert network.ridge[0] < network.ridge[1]
    np.testing.assert_allclose(network(queries), np.column_stack([np.sin(4 * queries[:, 0]), [0.5] * 200]), atol=0.03)
    lone = models.fit_rbf(*samples, mask=np.arange(60) == 3)
    np.testing.assert_allclose(lone(queries[:1])[0], samples[1][3], rtol=1e-6)
    assert np.isnan(lone.error).all()


def test_training_improves_a_small_network():
    p = np.random.default_rng(0).dirichlet(np.ones(3), 600)
    y = np.sin(7 * p[:, :1]) * p[:, 1:2]
    before, after = (models.train_rbf(p, y, n_centers=15, steps=steps) for steps in (0, 150))
    assert after.centers.shape == (15, 3)
    assert jnp.std(after(p) - y) < jnp.std(before(p) - y) < 0.2 * y.std()
    assert 0.5 < float(after.error[0] / jnp.std(after(p) - y)) < 2
    with pytest.raises(ValueError, match="train_rbf"):
        models.fit_rbf(np.zeros((9000, 2)), np.zeros((9000, 1)))
