import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.operators.crossover.sbx import cross_sbx
from pymoo.operators.mutation.pm import PM as TheirPM
from scipy import stats

from jaxmoea.operators import DE, PM, SBX, midpoint_repair, tournament
from jaxmoea.operators.mating import some_of
from tests.support import KEY

pytestmark = pytest.mark.usefixtures("both_forms")

N = 20_000


def test_sbx_has_the_distribution_of_pymoos():
    parents = np.broadcast_to(np.array([[0.05, 0.4], [0.3, 0.98]])[:, None], (2, N, 2))
    ours = np.asarray(jax.jit(lambda: SBX(eta=2, prob=1)(KEY, jnp.asarray(parents)))())
    rng, column = np.random.default_rng(0), np.ones((N, 1))
    theirs = cross_sbx(parents.copy(), np.zeros(2), np.ones(2), 2 * column, column / 2, column / 2, random_state=rng)
    for pick in (lambda c: c[0, :, 0], lambda c: c[1, :, 1], lambda c: c[0, :, 0] + c[1, :, 0]):
        assert stats.ks_2samp(pick(ours.astype(float)).round(5), pick(theirs).round(5)).pvalue > 0.001


def test_sbx_crosses_the_share_of_pairs_asked_for():
    parents = jax.random.uniform(KEY, (2, 4000, 20))
    assert float((SBX(prob=0.3)(KEY, parents) != parents).any(axis=(0, 2)).mean()) == pytest.approx(0.3, abs=0.03)


def test_pm_has_the_distribution_of_pymoos():
    u = np.tile([0.0, 0.1, 0.95], (N, 1))
    ours = np.asarray(PM(eta=3, rate=0.5)(KEY, jnp.asarray(u)), float)
    mutation, rng = TheirPM(eta=3, prob=1.0, prob_var=0.5), np.random.default_rng(0)
    theirs = mutation.do(Problem(3, xl=0, xu=1), Population.new(X=u), random_state=rng).get("X")
    for j in range(3):
        assert stats.ks_2samp(ours[:, j].round(5), theirs[:, j].round(5)).pvalue > 0.001
    assert (PM(rate=0.0)(KEY, jnp.asarray(u)) == jnp.asarray(u)).all()


def test_a_large_batch_has_its_mutations_drawn_by_place_with_the_same_distribution():
    u = jnp.full((N, 20), 0.1)
    few, each = (np.asarray(PM(eta=3, rate=rate)(KEY, u)) for rate in (None, 1 / 20))
    moved = few != np.asarray(u)
    assert stats.chi2.sf(((moved.sum(axis=0) - N / 20) ** 2).sum() / (N / 20), 19) > 0.001
    expected = N * np.diff(stats.binom.cdf([-1, 0, 1, 2, 3, 20], 20, 1 / 20))
    assert stats.chisquare(np.bincount(np.minimum(moved.sum(axis=1), 4)), expected).pvalue > 0.001
    assert stats.ks_2samp(few[moved], each[each != np.asarray(u)]).pvalue > 0.001


@pytest.mark.parametrize("k", [2, 5])
def test_some_of_the_flagged_places_are_drawn_evenly(k):
    flagged = [0, 3, 31, 32, 64, 95, 96, 99]
    flags = np.zeros((N, 100), bool)
    flags[2:, flagged], flags[1, 40] = True, True
    none, one, *rest = np.asarray(jax.jit(some_of, static_argnums=2)(KEY, flags, k))
    assert none.tolist() == [100] * k and sorted(one) == [40] + [100] * (k - 1)
    sets, counts = np.unique(np.sort(rest), axis=0, return_counts=True)
    assert list(map(tuple, sets)) == list(itertools.combinations(flagged, k)) and stats.chisquare(counts).pvalue > 0.001


def test_de():
    parents = jnp.array([[[0.5, 0.2, 0.9]], [[0.6, 0.0, 1.0]], [[0.2, 0.8, 0.0]]])
    np.testing.assert_allclose(DE()(KEY, parents), [[[0.7, 0.1, 0.95]]], rtol=1e-6)
    np.testing.assert_allclose(DE(repair="target")(KEY, parents), [[[0.7, 0.2, 0.9]]], rtol=1e-6)
    assert (DE(rate=0.0)(KEY, parents) != parents[:1]).sum() == 1
    assert midpoint_repair(jnp.array([-1, 0.25, 2]), jnp.full(3, 0.5)).tolist() == [0.25, 0.25, 0.75]


def test_tournament_odds():
    np.testing.assert_allclose(
        np.bincount(tournament(KEY, (N,), 4), minlength=4) / N, [3 / 6, 2 / 6, 1 / 6, 0], atol=0.015
    )


@pytest.mark.parametrize(
    "build", [lambda: SBX(prob=2), lambda: PM(eta=-1), lambda: DE(rate=np.nan), lambda: SBX([1, 2])]
)
def test_bad_rates(build):
    with pytest.raises((TypeError, ValueError), match=r"(prob|eta|rate) must be"):
        build()
