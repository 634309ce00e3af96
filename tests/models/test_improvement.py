"""The parts of the Bayesian search, against moocore, SciPy and plain NumPy."""

import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given
from scipy.stats import norm

import jaxmoea as jm
from jaxmoea.algorithms.bayesian import improvement, visited
from jaxmoea.algorithms.bayesian.acquisition import log_chance
from jaxmoea.kernels import random
from jaxmoea.pareto.boxes import free_boxes
from jaxmoea.pareto.penalties import penalty_level
from jaxmoea.pareto.thinning import least_needed, thinned
from jaxmoea.variables.declaring import box_space
from tests.support import KEY, declared, messy, numbers, population, seeds

pytestmark = pytest.mark.usefixtures("both_forms")


@jax.jit
def gain(f, front, outcomes):
    return jnp.exp(improvement.log_gain(outcomes, free_boxes(KEY, f, front)))


@pytest.mark.parametrize("n_obj", [1, 2, 3, 4])
@given(seeds)
def test_the_expected_improvement_is_moocores(n_obj, seed):
    """Over every combination of two values for each objective, on fronts with ties, copies and padding."""
    f, front = messy(seed, 24, n_obj)
    f = f + 0.3
    front[front] = moocore.is_nondominated(np.pad(f[front], ((0, 0), (0, 1))), keep_weakly=True)
    low, high = np.sort(np.random.default_rng(seed).uniform(-0.1, 1.1, (2, n_obj)), axis=0)
    share = sum(improvement.SHARES[:3])

    def volume(rows):
        return moocore.hypervolume(np.pad(rows, ((0, 0), (0, 1))), np.ones(n_obj + 1))

    expected = sum(
        np.prod(np.where(is_low, share, 1 - share)) * volume(np.vstack([f[front], np.where(is_low, low, high)]))
        for is_low in itertools.product([True, False], repeat=n_obj)
    )
    outcomes = np.repeat([low, high], 3, axis=0).T[:, :, None].astype(np.float32)
    assert gain(f.astype(np.float32), front, outcomes).item() == pytest.approx(expected - volume(f[front]), abs=2e-6)


def test_sampled_boxes_touch_the_front_and_are_not_dominated():
    f = np.random.default_rng(0).dirichlet(np.ones(7), 30).astype(np.float32)
    upper = np.asarray(jax.jit(free_boxes)(KEY, f, np.ones(30, bool)).upper).T
    np.testing.assert_allclose((upper[:, None] - f[None]).min(axis=2).max(axis=1), 0, atol=1e-6)


def test_the_slices_and_the_chance_are_the_normal_distributions():
    edges = norm.ppf(np.cumsum([0, *improvement.SHARES]).clip(0, 1))
    np.testing.assert_allclose(improvement.QUANTILES, -np.diff(norm.pdf(edges)) / improvement.SHARES, atol=0.011)
    z = np.linspace(-6, 6, 49)
    np.testing.assert_allclose(np.exp(jax.jit(log_chance)(z)), norm.cdf(z), atol=2e-4)
    assert (np.diff(jax.jit(log_chance)(-np.logspace(0, 5, 49))) < 0).all()


@pytest.mark.parametrize(
    ("values", "n_penalties"),
    [
        ([1, 2, 3, 1e12], 1),
        ([1, 2, 3, 1e12, 1e12 + 1e6], 2),
        ([1, 2, 3, 100, 100], 2),
        ([1, 2, 3, 100], 0),
        ([0, 0, 0, 1, 1], 0),
        ([0, 1e-9, 0.3, 0.5], 0),
        (list(10.0 ** np.arange(-9, 13)), 0),
    ],
)
def test_a_penalty_is_told_from_a_wide_range(values, n_penalties):
    column = np.float32([*values, *[1e30] * (24 - len(values))])[:, None]
    level = jax.jit(penalty_level)(column, np.arange(len(column)) < len(values))
    assert (column[: len(values)] >= np.asarray(level)).sum() == n_penalties


@given(seeds)
def test_thinning_drops_dominated_rows_first(seed):
    f, mask = messy(seed, 24, 2)
    front = {tuple(row) for row in moocore.filter_dominated(f[mask])}
    kept = numbers(jax.jit(thinned, static_argnums=(1, 2))(population(f, mask=mask), 6, least_needed))
    assert len(kept) == min(6, mask.sum()) and mask[kept].all()
    assert sum(tuple(row) in front for row in f[kept]) >= min(6, len(front))


def test_each_design_of_a_small_space_has_its_own_bit():
    space = box_space([-3, 2.5, 1, 0], [4, 2.5, 900, 1], [True, False, True, True], [False, False, True, False])
    x = np.array(list(itertools.product(range(-3, 5), [2.5], range(1, 901), [0, 1])), np.float32)
    assert sorted(np.asarray(jax.jit(visited.places)(space, x))) == list(range(len(x)))


def test_so_has_each_design_with_options_and_orders():
    space = declared([jm.Choice([5, 1, 3]), jm.Permutation(4), jm.Choice([7, 8], shape=2), jm.Real(0, 1, step=0.5)])
    values = itertools.product([5, 1, 3], itertools.permutations(range(4)), [7, 8], [7, 8], [0, 0.5, 1])
    x = np.array([np.hstack(design) for design in values], np.float32)
    assert sorted(np.asarray(jax.jit(visited.places)(space, x))) == list(range(len(x)))


def test_few_new_designs_are_mistaken_for_old_ones():
    space, x = box_space([0] * 30, 1, True, False), np.random.default_rng(0).integers(2, size=(4000, 30))

    @jax.jit
    def are_marked(x):
        places = visited.places(space, x)
        return visited.is_marked(visited.marked(visited.nothing_visited(), places[:300], np.arange(300) < 200), places)

    found = np.asarray(are_marked(x.astype(np.float32)))
    assert found[:200].all() and found[200:].sum() < 6  # 0.7 are expected.


def test_a_latin_hypercube_has_one_point_in_each_slice():
    cells = np.floor(np.asarray(jax.jit(random.latin_hypercube, static_argnums=1)(KEY, (16, 5))) * 16)
    assert (np.sort(cells, axis=0) == np.arange(16)[:, None]).all() and len(np.unique(cells, axis=1).T) == 5
