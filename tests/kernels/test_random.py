import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from jaxmoea.base.keys import as_words
from jaxmoea.kernels import random
from jaxmoea.run.seeds import run_words
from tests.support import KEY, seeds

pytestmark = pytest.mark.usefixtures("both_forms")


@given(seeds)
def test_bits_and_keys_equal_jax(seed):
    key = jax.random.key(np.uint32(seed))
    np.testing.assert_array_equal(random.bits(key, (5, 7)), jax.random.bits(key, (5, 7), jnp.uint32))
    assert (random.split(key, 3) == jax.random.split(key, 3)).all()
    np.testing.assert_array_equal(as_words(seed), jax.random.key_data(key))
    np.testing.assert_array_equal(run_words(seed, 4)[3], jax.random.key_data(jax.random.fold_in(key, 3)))


def test_streams_differ():
    words = np.concatenate([jax.random.key_data(random.split(KEY, 3, stream)) for stream in range(50)])
    assert len(np.unique(words, axis=0)) == 150


def test_distributions():
    draws = random.uniform(KEY, (3, 20_000))
    assert stats.kstest(draws[0], "uniform").pvalue > 0.001
    assert stats.kstest(random.to_normal(draws[1]), "norm").pvalue > 0.001
    assert np.isfinite(random.to_normal(jnp.array([0, 1 - 2**-24]))).all()
    picks = random.to_choice(draws[2], jnp.array([0.0, 1, 0, 3, 0]))
    np.testing.assert_allclose(np.bincount(picks, minlength=5) / 20_000, [0, 0.25, 0, 0.75, 0], atol=0.01)
    triples, counts = np.unique(random.to_distinct(draws, 5, jnp.full(20_000, 2)).T, axis=0, return_counts=True)
    assert len(triples) == 4 * 3 * 2 and all(len({2, *triple}) == 4 for triple in triples)
    assert stats.chisquare(counts).pvalue > 0.001


def test_every_kind_of_key():
    for key in (np.int64(7), jnp.int32(7), jax.random.key(7), jax.random.PRNGKey(7)):
        assert as_words(key).tolist() == [0, 7]
    assert as_words(jax.random.key(7, impl="rbg")).shape == (2,)
    for key in (1.5, None, True, -1, jax.random.split(KEY)):
        with pytest.raises((TypeError, ValueError), match="key must be"):
            as_words(key)


@pytest.mark.parametrize("kind", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_run_i_of_a_sweep_has_the_key_folded_with_i(kind):
    key = jax.random.key(3, impl=kind)
    np.testing.assert_array_equal(run_words(key, 4), [as_words(jax.random.fold_in(key, i)) for i in range(4)])
