import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given
from scipy.spatial.distance import cdist

from jaxmoea import indicators
from jaxmoea.pareto.volume import estimated_contributions
from tests.support import KEY, messy, seeds

pytestmark = pytest.mark.usefixtures("both_forms")


@pytest.mark.parametrize("n_obj", [2, 3, 4])
@given(seeds)
def test_indicators_equal_moocore(n_obj, seed):
    (f, mask), (other, other_mask) = messy(seed, 45, n_obj), messy(seed + 1, 45, n_obj)
    real, reference, point = f[mask], np.resize(other[other_mask], (20, n_obj)), np.full(n_obj, 0.625)
    for ours, theirs in (
        (indicators.igd, moocore.igd(real, reference)),
        (indicators.igd_plus, moocore.igd_plus(real, reference)),
        (indicators.gd, moocore.igd(reference, real)),
        (indicators.additive_epsilon, moocore.epsilon_additive(real, reference)),
        (indicators.coverage, (real[:, None] <= reference).all(axis=2).any(axis=0).mean()),
    ):
        assert float(ours(f, reference, mask=mask)) == pytest.approx(theirs, abs=1e-6)
    assert float(indicators.hypervolume(f, point, mask=mask)) == pytest.approx(
        moocore.hypervolume(real, ref=point), abs=1e-6
    )
    shares = np.asarray(indicators.hypervolume_contributions(f, point, mask=mask))
    front = moocore.is_nondominated(real, keep_weakly=True)
    total = moocore.hypervolume(real, ref=point)
    lost = [total - moocore.hypervolume(real[front & (np.arange(len(real)) != i)], ref=point) for i in range(len(real))]
    np.testing.assert_allclose(shares[mask], lost, atol=1e-6)
    assert not shares[~mask].any()


@pytest.mark.parametrize("variant", [jax.jit, lambda fn: fn], ids=["jit", "plain"])
def test_indicators_under_vmap(variant):
    f, mask = (np.stack(parts) for parts in zip(*(messy(seed, 45, 3) for seed in range(3)), strict=True))
    for fn, against in ((indicators.igd, np.eye(3)), (indicators.hypervolume, np.ones(3))):
        together = variant(jax.vmap(fn, (0, None, 0)))(f, against, mask)
        np.testing.assert_allclose(together, [fn(a, against, b) for a, b in zip(f, mask, strict=True)], rtol=1e-5)


@pytest.mark.parametrize(
    ("f", "point", "expected"),
    [
        (np.array([(1, 3), (2, 2), (3, 1)]), (4.5, 4.5), 9.25),
        (np.array([(1, 3), (3, 1)]), (4.5, 4.5), 8.25),
        (np.array([(1, 3), (3, 1), (3, 1)]), (4.5, 4.5), 8.25),
        ([(-1, -2, -3), (-3, -2, -1)], (0, 0, 0), 10),
        (np.zeros((0, 2)), (4, 4), 0),
        ([(5, 5)], (4, 4), 0),
        ([(1, 2)], (4, 4), 6),
        ([(1, 3), (3, 1)], (5, 5), 12),
        ([(2, 4), (4, 2)], (5, 5), 5),
        ([[3], [1], [1], [2]], [5], 4),
    ],
)
def test_hypervolume_edge_cases(f, point, expected):
    assert indicators.hypervolume(f, point) == expected


def test_igd_edge_cases():
    reference = [(0, 3), (4, 0)]
    assert indicators.igd([(4, 3)], reference) == indicators.igd([(4, 3), (np.nan, np.nan)], reference) == 3.5
    assert indicators.igd([(np.nan, np.nan)], reference) == indicators.igd(np.zeros((0, 2)), reference) == np.inf


def test_igd_in_blocks():
    f, reference = np.random.default_rng(0).random((2, 2500, 2))
    assert float(indicators.igd(f, reference)) == pytest.approx(cdist(reference, f).min(axis=1).mean(), rel=1e-4)


def test_measures_of_the_papers():
    f, reference = [(0, 4), (3, 0), (3, 5), (np.nan, 0), (15, -5)], np.array([(0, 3), (3, 0), (15, -7)])
    assert float(indicators.front_distance(f, reference)) == pytest.approx(1)
    assert float(indicators.diversity(f, reference)) == pytest.approx(1 + 2 + np.std([5, 13]))
    assert float(indicators.diversity([(0, 3)], reference[:2])) == pytest.approx(18**0.5)
    assert float(indicators.delineation([(0, 0), (1, 1)], [(1, 1)])) == 0
    assert float(indicators.hypervolume_ratio([(2, 4), (4, 2)], [(1, 3), (3, 1)], (5, 5))) == pytest.approx(7 / 12)
    assert indicators.hypervolume_difference([(2, 4), (4, 2)], [(1, 3), (3, 1)], (5, 5)) == 7
    assert float(indicators.mean_neighbor_distance([(0, 0), (0, 1), (0, 4), (np.nan, 0)])) == pytest.approx(5 / 3)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_hypervolume_gradient_equals_differences(n_obj):
    f, point = np.random.default_rng(1).dirichlet(np.ones(n_obj), 6), np.ones(n_obj)
    steps = 1e-6 * np.eye(f.size).reshape(-1, *f.shape)
    expected = [(moocore.hypervolume(f + s, ref=point) - moocore.hypervolume(f - s, ref=point)) / 2e-6 for s in steps]
    found = np.array(jax.grad(indicators.hypervolume)(np.vstack([f, f[:1], np.full(n_obj, np.nan)]), point))
    found[0] += found[6]  # A duplicate moves with its original.
    np.testing.assert_allclose(found[:6].ravel(), expected, atol=1e-5)
    assert not found[7].any()


@pytest.mark.parametrize("fn", [indicators.igd, indicators.igd_plus, indicators.gd, indicators.diversity])
def test_no_nan_gradient_from_padding_duplicates_or_zero_distances(fn):
    f = np.float32([(0, 3), (0, 3), (4, 1), (np.nan, np.inf)])
    gradient = np.asarray(jax.jit(jax.grad(fn))(f, np.float32([(0, 3), (4, 0)])))
    assert np.isfinite(gradient).all() and gradient[2, 1] > 0


def test_estimated_contributions_converge_to_moocore():
    f, point = np.random.default_rng(0).dirichlet(np.ones(5), 12), np.ones(5)
    found = jax.jit(estimated_contributions, static_argnums=3)(KEY, f, point, 40_000)
    np.testing.assert_allclose(found, moocore.hv_contributions(f, ref=point), rtol=0.12)


def test_errors():
    with pytest.raises(ValueError, match="ref_point must be 2 finite"):
        indicators.hypervolume([(1, 2)], (1, np.inf))
    with pytest.raises(ValueError, match="one column per objective"):
        indicators.igd([(1, 2)], [(1, 2, 3)])
    with pytest.raises(ValueError, match="up to three objectives"):
        jax.grad(indicators.hypervolume)(jnp.zeros((2, 4)), jnp.ones(4))
