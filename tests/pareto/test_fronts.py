import itertools

import jax
import moocore
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

import jaxmoea as jm
from jaxmoea.kernels import ordering
from jaxmoea.pareto.blocks import blocked_levels
from tests.oracles import selection
from tests.support import KEY, messy, seeds

pytestmark = pytest.mark.usefixtures("both_forms")

blocked = jax.jit(blocked_levels)


def moocore_rank(f):
    return np.unique(moocore.pareto_rank(f) if f.shape[1] > 1 else f[:, 0], return_inverse=True)[1]


@pytest.mark.parametrize("n_obj", [1, 2, 3, 5])
@given(seeds)
def test_every_method_equals_moocore(n_obj, seed):
    f, mask = messy(seed, 150, n_obj)
    expected = np.full(150, 150)
    expected[mask] = moocore_rank(f[mask])
    np.testing.assert_array_equal(jm.pareto.rank(f, mask=mask), expected)
    np.testing.assert_array_equal(blocked(f, mask), expected)
    np.testing.assert_array_equal(jm.pareto.is_nondominated(f, mask=mask), expected == 0)


@pytest.mark.parametrize("n_obj", [2, 3, 4])
@settings(max_examples=4)
@given(seeds)
def test_large_sets_equal_moocore(n_obj, seed):
    f, mask = messy(seed, 3001, n_obj)
    np.testing.assert_array_equal(np.asarray(jm.pareto.rank(f, mask=mask))[mask], moocore_rank(f[mask]))


@pytest.mark.parametrize(
    "method", [*map(jax.jit, [ordering.order_by_counting, ordering.order_by_digits, ordering.order_by_sorting])]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(seeds)
def test_all_orderings_equal_lexsort(method, dtype, seed):
    rng = np.random.default_rng(seed)
    tier = rng.integers(3, size=77).astype(np.int32)
    cost = rng.choice([-np.inf, -0.0, 0.0, np.inf, 1 + 1e-12, 1, *rng.normal(size=20)], 77).astype(dtype)
    with jax.enable_x64(dtype == np.float64):
        np.testing.assert_array_equal(method(tier, cost), np.lexsort((cost, tier)))


def test_every_shuffle_is_as_likely():
    rounds = jax.jit(jax.vmap(ordering.shuffled))(jax.random.bits(KEY, (24_000, 4), np.uint32))
    found, counts = np.unique(rounds, axis=0, return_counts=True)
    assert list(map(tuple, found)) == list(itertools.permutations(range(4))) and stats.chisquare(counts).pvalue > 0.001


def test_crowding_over_the_whole_range_of_floats():
    f = np.float32([[-3, 3], [-1, 2], [2, -1], [3, -3]]) * np.float32(1e38)
    np.testing.assert_allclose(jm.pareto.crowding_distance(f), [np.inf, 1.5, 1.5, np.inf], rtol=1e-5)


@pytest.mark.parametrize("variant", [jax.jit, lambda fn: fn], ids=["jit", "plain"])
def test_kernels_under_vmap(variant):
    f, mask = (np.stack(parts) for parts in zip(*(messy(seed, 40, 2) for seed in range(3)), strict=True))
    for kernel in (jm.pareto.rank, jm.pareto.is_nondominated, jm.pareto.crowding_distance):
        together = variant(jax.vmap(kernel))(f, mask)
        assert together.shape == (3, 40)
        np.testing.assert_allclose(together, [kernel(*one) for one in zip(f, mask, strict=True)], rtol=1e-5)


@pytest.mark.parametrize("size", [40, 1100])
@given(seeds)
def test_crowding_equals_numpy(size, seed):
    f, mask = messy(seed, size, 3)
    found = np.asarray(jm.pareto.crowding_distance(f, mask=mask))
    np.testing.assert_allclose(found[mask], selection.crowding(f[mask]), atol=1e-5)
    assert not found[~mask].any()


def test_crowding_edge_cases():
    crowding = jm.pareto.crowding_distance
    assert crowding([(0, np.inf), (1, 4), (2, 2), (3, 1), (4, 0)]).tolist() == pytest.approx(
        [0, np.inf, 17 / 12, 7 / 6, np.inf]
    )
    assert crowding([(1, 2, 7), (0, 4, 7), (4, 0, 7), (3, 1, 7)]).tolist() == [1.5, np.inf, np.inf, 1.25]
    np.testing.assert_allclose(crowding([(-3e38, 1e6 + 2), (0, 1e6 + 1), (3e38, 1e6)]), [np.inf, 2, np.inf], rtol=1e-5)


def test_rank_edge_cases():
    rank = jm.pareto.rank
    assert rank([(1, 3), (np.nan, 0), (3, 1), (4, 4)], violation=[0, 0, 0, 0]).tolist() == [0, 2, 0, 1]
    assert rank(np.ones((3, 2)), violation=[np.nan, 2, -1]).tolist() == [2, 1, 0]
    assert rank(np.ones((3, 2)), violation=[3, 0.5, 2]).tolist() == [2, 0, 1]
    assert rank(np.outer([1, 2, 1, 3, 2], np.ones(5))).tolist() == [0, 1, 0, 2, 1]
    assert rank([[3], [1], [1], [2]]).tolist() == [2, 0, 0, 1]
    assert rank(np.zeros((0, 2))).shape == (0,)
    assert jm.pareto.is_nondominated([(1, 2), (1, 3), (2, 2)]).tolist() == [True, False, False]


def test_float64_tells_apart_what_float32_cannot():
    f = [(1, 1), (1 + 1e-10, 1)]
    assert jm.pareto.rank(np.float32(f)).tolist() == [0, 0] and jm.pareto.rank(f).tolist() == [0, 1]


def test_bad_shapes():
    with pytest.raises(ValueError, match=r"f must have shape \(points, columns\)"):
        jm.pareto.rank([1, 2])
    with pytest.raises(ValueError, match="mask must be one bool per row"):
        jm.pareto.rank([[1, 2]], mask=[0])
