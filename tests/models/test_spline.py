"""The surrogate's spline, against closed forms and SciPy's."""

import jax
import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from jaxmoea.models.spline import fit_spline, predict

RNG = np.random.default_rng(0)
U, QUERIES, ALL = RNG.random((120, 4)), 0.1 + 0.8 * RNG.random((200, 4)), np.ones(120, bool)


@jax.jit
def predicted(u, keep, y, has_y):
    return predict(fit_spline(u, keep, y[:, None], has_y), QUERIES)


def bowl(u):
    return (u - 0.3) ** 2 @ np.arange(1, 5) - u[:, 0]


def waves(u):
    return np.sin(3 * u[:, 0] + 2 * u[:, 1]) * u[:, 2]


@pytest.mark.parametrize("fn", [bowl, waves])
def test_it_is_as_accurate_as_scipys_cubic_spline(fn):
    ours, has_values = predicted(U, ALL, fn(U), ALL)
    theirs = RBFInterpolator(U, fn(U), kernel="cubic")(QUERIES)
    assert np.std(ours - fn(QUERIES)) < (0.1 if fn is bowl else 1.2) * np.std(theirs - fn(QUERIES))
    np.testing.assert_allclose(has_values, 1, atol=1e-5)


def test_failures_are_learned_apart_and_padding_is_not():
    keep, works = np.arange(120) < 100, U[:, 0] < 0.6
    values, has_values = predicted(
        np.where(keep[:, None], U, np.nan), keep, np.where(keep & works, bowl(U), np.nan), works
    )
    clear = abs(QUERIES[:, 0] - 0.6) > 0.1
    assert ((has_values > 0) == (QUERIES[:, 0] < 0.6))[clear].all()
    np.testing.assert_allclose(values, bowl(QUERIES), atol=0.03)


@pytest.mark.parametrize("keep", [ALL, ~ALL, np.arange(120) == 7])
def test_copies_of_one_point_or_none_give_numbers(keep):
    assert np.isfinite(predicted(np.full_like(U, 0.5), keep, bowl(U), ALL)).all()
