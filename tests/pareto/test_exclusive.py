"""Survival by contribution, against moocore's exact contributions."""

import functools

import jax
import moocore
import numpy as np
import pytest
from hypothesis import given

from jaxmoea.pareto.exclusive import Points, exclusive_sizes, order_by_contribution
from tests.support import messy, population, seeds

order = jax.jit(order_by_contribution, static_argnums=1)
sizes_of = jax.jit(exclusive_sizes)
pytestmark = pytest.mark.usefixtures("float64", "both_forms")


def front(seed, size, n_obj):
    f = abs(np.random.default_rng(seed).normal(size=(size, n_obj)))
    f /= np.linalg.norm(f, axis=1, keepdims=True)
    return (f - f.min(axis=0)) / np.ptp(f, axis=0)


def points(f, first=0):
    return Points(list(f.T), np.zeros(len(f), int), first + np.arange(len(f)))


def greedy(f, n):
    rows = np.arange(len(f))
    while len(rows) > n:
        rows = np.delete(rows, moocore.hv_contributions(f[rows], 1.25).argmin())
    return rows


@given(seeds)
def test_two_objectives_are_exact_and_sorted(seed):
    f = front(seed, 30, 2)
    rows, level = jax.device_get(order(population(f * [1e-6, 1e9] - [3, 0]), 12))
    assert sorted(rows.tolist()) == greedy(f, 12).tolist() and not level.any()
    np.testing.assert_allclose(
        np.asarray(sizes_of(points(f), points(f))) ** 2, moocore.hv_contributions(f, 1.25), atol=1e-12
    )


@pytest.mark.parametrize(("n_obj", "power"), [(3, 1), (5, 1), (3, 8)])
def test_more_objectives_keep_nearly_the_volume_of_exact_contributions(n_obj, power):
    f = front(0, 120, n_obj) ** power
    volume = functools.partial(moocore.hypervolume, ref=np.full(n_obj, 1.25))
    exact, arbitrary = volume(f[greedy(f, 40)]), volume(f[:40])
    assert exact - volume(f[np.asarray(order(population(f), 40)[0])]) < 0.2 * (exact - arbitrary)


def test_a_dominated_point_gets_its_distance_behind_the_front():
    sizes = sizes_of(points(np.array([[0.7, 0.6], [0.5, 0.5], [0.4, 0.4]]), 9), points(np.array([[0.5, 0.5]])))
    np.testing.assert_allclose(sizes, [-0.1, 0, 0.1], atol=1e-12)


@given(seeds)
def test_fronts_come_first_then_copies_and_padding_last(seed):
    f, mask = messy(seed, 40, 3)
    rows = np.asarray(order(population(f, mask=mask), 10)[0])
    rank, first = np.where(mask, 98, 99), np.flatnonzero(mask)[np.unique(f[mask] + 0.0, axis=0, return_index=True)[1]]
    rank[first] = moocore.pareto_rank(f[first])
    assert len(set(rows)) == 10 and (rank[rows] == np.sort(rank)[:10]).all()
