import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from scipy.spatial.distance import cdist, pdist

import jaxmoea as jm
from jaxmoea.kernels.nearest import neighbor_distances
from jaxmoea.pareto import survival, truncation
from jaxmoea.pareto.niches import associate, unit_length
from jaxmoea.pareto.weights import directions
from tests.oracles import selection
from tests.support import messy, numbers, population, seeds

pytestmark = pytest.mark.usefixtures("both_forms")

survive = jax.jit(survival.survive, static_argnums=1)
survive_pruned = jax.jit(survival.survive_pruned, static_argnums=1)
truncate = jax.jit(jax.vmap(truncation.truncate))


def cloud(seed, n_obj):
    rng = np.random.default_rng(seed)
    f = rng.dirichlet(np.ones(n_obj), 50) + rng.choice([0, 0.1, 0.5]) * rng.random((50, 1))
    mask = rng.permutation(50) < 44
    return np.where(mask[:, None], f, rng.choice([np.nan, -9])), mask


@pytest.mark.parametrize("n_obj", [2, 3])
@given(seeds)
def test_survivors_equal_numpy(n_obj, seed):
    f, mask = cloud(seed, n_obj)
    rows, real = population(f, mask=mask), np.flatnonzero(mask)
    for found, thin in (
        (numbers(survive(rows, 20)), selection.least_crowded),
        (numbers(survive_pruned(rows, 20)), selection.pruned),
        (jm.pareto.maximin(f, 20, mask=mask).tolist(), selection.farthest),
    ):
        assert sorted(found) == sorted(real[selection.select(f[mask], 20, thin)])


@pytest.mark.parametrize("n_obj", [2, 3])
@given(seeds)
def test_truncation_equals_numpy_with_ties_in_lanes_of_unequal_work(n_obj, seed):
    f, mask = (np.stack(parts) for parts in zip(*(messy(seed + i, 30, n_obj) for i in range(3)), strict=True))
    f, sizes = np.where(mask[..., None], f, 0), np.array([5, 12, 30], np.int32)
    for lane, kept in enumerate(truncate(f, mask, sizes)):
        real = np.flatnonzero(mask[lane])
        assert np.flatnonzero(kept).tolist() == real[selection.truncated(f[lane, real], sizes[lane])].tolist()


def test_truncation_ties_in_every_row_order():
    f = np.array(list(itertools.permutations([(0, 8), (1, 7), (3, 5), (8, 0)])), float)
    kept = np.asarray(truncate(f, jnp.ones((24, 4), bool), jnp.full(24, 3)))
    assert f[~kept].tolist() == [[1, 7]] * 24


def test_survival_edge_cases():
    assert sorted(numbers(survive(population([(9, 9), (1, 2), (0, 4), (3, 1), (4, 0)]), 3))) == [1, 2, 4]
    assert numbers(survive(population([(1, 3), (np.nan, 0), (3, 1), (4, 4)]), 3)) == [0, 2, 3]
    mixed = population(
        [(0, 0), (0, 0), (0, 0), (np.nan, 0), (9, 9), (0, 0)], [3, 0.5, 2, 0, 0, 0], [True] * 5 + [False]
    )
    assert numbers(survive(mixed, 6)) == numbers(survive_pruned(mixed, 6)) == [4, 1, 2, 0, 3]


@pytest.mark.parametrize(("size", "k"), [(30, 1), (30, 2), (30, 5), (31, 5), (700, 5)])
def test_neighbor_distances(size, k):
    f = np.random.default_rng(0).random((size, 3))
    found = jax.jit(neighbor_distances, static_argnums=2)(f, np.ones(size, bool), k)
    np.testing.assert_allclose(np.asarray(found).T, np.sort(cdist(f, f, "sqeuclidean"))[:, 1 : k + 1], rtol=1e-3)


def test_each_row_goes_to_the_ray_at_the_least_angle():
    f, rays = np.random.default_rng(0).random((40, 3)), unit_length(jnp.asarray(directions(3, 21)))
    niche, along, off = jax.jit(lambda: associate(jnp.asarray(f), rays))()
    np.testing.assert_array_equal(niche, cdist(f, rays, "cosine").argmin(axis=1))
    np.testing.assert_allclose(np.hypot(along, off), np.linalg.norm(f, axis=1), rtol=1e-5)
    angles = cdist(rays, rays, "cosine") + 9 * np.eye(21)
    nearest = jax.jit(lambda: associate(rays, rays, skip_own=True)[0])()
    np.testing.assert_allclose(angles[np.arange(21), nearest], angles.min(axis=1), atol=1e-6)


def test_lattices():
    for divisions, size in ((4, 15), (5, 21), (79, 3240)):
        lattice = jm.pareto.simplex_lattice(3, divisions)
        assert len(np.unique(lattice, axis=0)) == len(lattice) == size
        np.testing.assert_allclose(lattice.sum(axis=1), 1)
    with pytest.raises(ValueError, match="fewer divisions"):
        jm.pareto.simplex_lattice(20, 100)


@pytest.mark.parametrize(("n_obj", "size"), [(3, 18), (3, 200), (3, 1500), (2, 7), (10, 100)])
def test_any_number_of_directions(n_obj, size):
    points = directions(n_obj, size)
    assert points.shape == (size, n_obj) and (points.max(axis=0) == 1).all()
    np.testing.assert_allclose(points.sum(axis=1), 1)
    assert pdist(points).min() > 0.4 * size ** (-1 / (n_obj - 1))
