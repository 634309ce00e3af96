"""The moves that all algorithms' candidates take where variables are discrete."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxmoea as jm
from jaxmoea.variables.moves import as_designs
from tests.support import KEY, declared


def children(variable, parent, u=None, size=1500):
    """The designs that are made of copies of a lone member, or of the point `u`."""
    space = declared(variable)

    @jax.jit
    def moved(x):
        member = space.encode(x)
        candidates = jnp.repeat(member if u is None else jnp.full_like(member, u), size, axis=0)
        return space.decode(as_designs(KEY, candidates, member, jnp.ones(1, bool), space))

    return np.asarray(moved(np.float32([parent]))).astype(int)


@pytest.mark.parametrize("u", [None, 0.5], ids=["a copy", "a blend of all"])
def test_a_choice_goes_to_every_other_option_alike(u):
    counts = np.bincount(children(jm.Choice(list("abcdef")), [2], u)[:, 0], minlength=6)
    assert counts[2] == 0 and stats.chisquare(np.delete(counts, 2)).pvalue > 1e-3


def test_a_catalogue_goes_to_its_neighbours():
    counts = np.bincount(children(jm.Ordered(list("abcdefghi")), [4])[:, 0], minlength=9)
    assert counts[4] == 0 and counts.sum() - counts[4] == 1500 and np.delete(counts, 4).min() > 0
    assert (counts[3] + counts[5]) / 1500 == pytest.approx(1 - 2**-1.5, abs=0.04)


def test_a_sparse_set_mostly_swaps_an_item():
    parent = np.arange(50) < 5
    sets = children(jm.Binary(shape=50), parent)
    assert (sets != parent).any(axis=1).all() and np.mean(sets.sum(axis=1) == 5) > 0.5


def test_an_order_keeps_all_but_a_few_links():
    def links(tour):
        return set(map(frozenset, itertools.pairwise([*tour, tour[0]])))

    parent = np.random.default_rng(0).permutation(20)
    tours = children(jm.Permutation(20), parent)
    assert (np.sort(tours, axis=1) == np.arange(20)).all() and (tours != parent).any(axis=1).all()
    assert {2, 3, 4} <= {len(links(tour) - links(parent)) for tour in tours.tolist()} <= {0, 2, 3, 4}
    shifted = [np.insert(np.delete(parent, i), j, parent[i]).tolist() for i in range(20) for j in range(20)]
    assert np.mean([tour in shifted for tour in tours.tolist()]) > 0.2  # One job goes elsewhere, as schedules need.
