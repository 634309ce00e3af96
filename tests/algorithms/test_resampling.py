"""The parts of `with_resampling` against NumPy and closed forms, and its search against the true values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given

import jaxmoea as jm
from jaxmoea.algorithms.resampling import luck, replicates
from jaxmoea.models import likelihood
from jaxmoea.models.sparse import fit_sparse, predict_sparse
from tests.support import parabolas, population, seeds

pooled, common_part = jax.jit(replicates.pooled), jax.jit(luck.common_part)


def told(pool, designs, f, now=0):
    x = jnp.asarray(designs, float)[:, None]
    rows = population(f, u=x / 100)._replace(x=x)
    return pooled(pool, rows, rows.f, replicates.Prior(*jnp.zeros((3, *f.shape))), now)


@given(seeds)
def test_replicates_are_pooled_as_numpy_does_it(seed):
    rng = np.random.default_rng(seed)
    designs, f = rng.integers(9, size=(5, 8)), rng.normal(size=(5, 8, 2))
    f[rng.random((5, 8)) < 0.2, 0] = np.nan
    pool = replicates.no_replicates(population(f[0]), 20)
    for now, batch in enumerate(zip(designs, f, strict=True)):
        pool = told(pool, *batch, now)
    valid, pool = ~np.isnan(f[..., 0]), jax.device_get(pool)
    assert sorted(pool.rows.x[pool.rows.mask, 0]) == np.unique(designs[valid]).tolist()
    for place in np.flatnonzero(pool.rows.mask):
        own = f[valid & (designs == pool.rows.x[place, 0])]
        assert pool.counts[place] == len(own)
        np.testing.assert_allclose(
            [pool.mean[place], pool.squares[place]], [own.mean(0), len(own) * own.var(0)], atol=1e-5
        )


def test_the_design_that_went_unused_the_longest_makes_way():
    pool = replicates.no_replicates(population(np.zeros((2, 2))), 4)
    for now, designs in enumerate(([0, 1], [2, 3], [0, 4], [2, 5])):
        pool = told(pool, designs, np.ones((2, 2)), now)
    assert dict(zip(pool.rows.x[:, 0].tolist(), pool.counts.tolist(), strict=True)) == {0: 2, 2: 2, 4: 1, 5: 1}


def test_an_outlier_moves_an_estimate_less_than_its_size_says():
    pool = told(replicates.no_replicates(population(np.zeros((3, 1))), 6), [0, 1, 2], np.array([[1.0], [5], [30]]))
    ones = jnp.ones_like(pool.mean)
    usual, odd, wild = replicates.posterior(pool._replace(prior=replicates.Prior(0 * ones, ones / 4, 4 * ones))).mean[
        :3, 0
    ]
    assert usual == pytest.approx(0.5, rel=0.05) and odd < 2.5 and wild < 4  # Gaussian noise would halve each.


def test_a_sparse_process_with_every_row_an_anchor_is_the_exact_one(float64):
    rng = np.random.default_rng(0)
    for n_var in (2, 20):
        x, y, noise, theta = (
            rng.random((15, n_var)),
            rng.normal(size=15),
            rng.random(15),
            np.append(np.zeros(n_var), [-3, 0]),
        )
        r = 5**0.5 * np.linalg.norm(x[:, None] - x[None], axis=2)
        kernel = (1 + np.exp(-3) + r + r**2 / 3) * np.exp(-r)
        inverse = np.linalg.inv(kernel + np.diag(noise))
        model, mean, variance = jax.jit(fit_sparse)(theta, x, np.ones(15, bool), x, y, noise)
        np.testing.assert_allclose(mean, y - inverse @ y / np.diag(inverse), atol=1e-5)
        np.testing.assert_allclose(variance + noise, 1 / np.diag(inverse), atol=1e-5)
        exact = kernel @ inverse @ y, np.diag(kernel - kernel @ inverse @ kernel)
        np.testing.assert_allclose(jax.jit(predict_sparse)(model, x, x), exact, atol=1e-5)


def test_a_fit_to_means_and_their_scatter_is_the_fit_to_all_replicates(float64):
    rng = np.random.default_rng(0)
    x = rng.random((12, 1))
    y = np.sin(5 * x) + 0.2 * rng.normal(size=(12, 3))

    @jax.jit
    def fit(x, y, loudness, scatter):
        targets = likelihood.Targets(y[None], jnp.zeros(1), jnp.ones(len(y), bool), 0.0, loudness, scatter)
        return likelihood.fit(x, targets, likelihood.prior_mean(1, float), 60, np.ones(3, bool))

    means, whole = fit(x, y.mean(1), 1 / 3, (3 * y.var(1).sum(), 24)), fit(np.repeat(x, 3, 0), y.ravel(), 1, (0, 0))
    np.testing.assert_allclose([*means.theta, means.scale], [*whole.theta, whole.scale], rtol=0.01)
    assert means.scale * np.exp(means.theta[-1] / 2) == pytest.approx(0.2, rel=0.25)


def test_a_seeds_luck_is_taken_out_only_where_the_designs_share_it():
    rng, record, left = np.random.default_rng(0), luck.no_luck(jnp.zeros(2)), []
    for _ in range(200):
        noise = np.column_stack([rng.normal() + 0.1 * rng.normal(size=10), rng.normal(size=10)])
        stored = noise - np.asarray(record.level)
        record, common = common_part(record, stored, np.ones((10, 2)))
        left.append(np.stack([stored - common, common]))
    rest, taken = np.array(left[100:]).transpose(1, 0, 2, 3)
    assert rest[..., 0].std() < 0.15 and taken[..., 1].std() < 0.1
    assert abs(record.level[0]) < 3 * record.variance[0] ** 0.5 < 0.6


def noisy(x, args, key):
    """`args` are the sizes of the noise that is a design's own, and of that which follows from the seed alone."""
    own = jax.random.fold_in(key, jax.lax.bitcast_convert_type(x[0] + 3 * x[1], jnp.uint32))
    return jnp.array(parabolas(x)) + args[0] * jax.random.normal(own, (2,)) + args[1] * jax.random.normal(key, (2,))


def limit(x, args, key):
    return x[0] - 0.7 + args[2] * jax.random.normal(jax.random.fold_in(key, (1e6 * x[1]).astype(jnp.int32)))


def runs_with(own, common, on_limit=0.0, algorithm=None):
    problem = jm.Problem(noisy, [-1, -1], 2, args=(own, common, on_limit), constraints=limit, stochastic=True)
    algorithm = algorithm or jm.with_resampling(jm.NSGA2(20), n_remembered=256)
    runs = jax.device_get(jm.sweep(problem, algorithm, key=0, n_seeds=7, max_evals=800))
    true = np.stack(parabolas(np.moveaxis(runs.x, -1, 0)), axis=-1)
    return runs, true


def median_volume(f, runs):
    return np.median([jm.indicators.hypervolume(*one) for one in zip(f, [[1, 1.1]] * 7, runs.front_mask, strict=True)])


BEST = 1.1 - (0.7**2 - 4 / 3 * 0.7**3 + 0.7**4 / 2) - 0.09 * 0.51  # The area above the front, which ends at x = 0.7.


def in_sweeps(test):
    return pytest.mark.slow(pytest.mark.usefixtures("optimized")(test))


@in_sweeps
@pytest.mark.parametrize("sizes", [(0.1, 0.0), (0.02, 0.1)])
def test_the_front_is_good_and_is_what_it_claims(sizes):
    runs, true = runs_with(*sizes)
    assert median_volume(true, runs) > 0.96 * BEST and abs(median_volume(runs.f, runs) / BEST - 0.98) < 0.04
    assert np.mean((abs(runs.f - true) < 2 * runs.f_error)[runs.front_mask]) > 0.8 and np.median(runs.f_error) < 0.035
    assert (runs.n_evals == 800).all() and (runs.n_repeats >= 1).all() and runs.n_repeats.max() > 2


@in_sweeps
def test_without_resampling_it_is_as_released():
    runs, true = runs_with(0.1, 0.0, algorithm=jm.NSGA2(20))
    assert runs.f_error is runs.n_repeats is None and median_volume(runs.f, runs) > 1.2 * median_volume(true, runs)


@in_sweeps
def test_where_there_is_no_noise_values_are_exact_and_repeats_are_few():
    runs, true = runs_with(0.0, 0.0)
    np.testing.assert_allclose(runs.f, true, atol=1e-6)
    assert runs.f_error.max() < 1e-6 and (runs.n_repeats - 1).sum(axis=1).max() < 25
    assert median_volume(true, runs) > 0.98 * BEST and np.median(runs.x[..., 0].max(axis=1)) > 0.69


@in_sweeps
def test_a_noisy_constraint_is_met_in_the_mean():
    runs, _ = runs_with(0.0, 0.0, 0.2)
    farthest = np.max(runs.x[..., 0], axis=1, where=runs.front_mask, initial=0)
    assert 0.62 < np.median(farthest) < 0.7 and np.mean(runs.x[..., 0][runs.front_mask] > 0.7) < 0.03
    assert (runs.g[runs.front_mask] < 0).all()
