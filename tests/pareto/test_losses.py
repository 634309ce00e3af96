"""Losses for a user's own loop, against closed forms and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import nnls

from jaxmoea.pareto import common_descent, smooth_tchebycheff
from tests.support import seeds


@pytest.mark.parametrize("p", [[0.5, 0.5], [1, 3], [0.9, 0.1], [0, 1]])
def test_the_loss_is_least_at_the_trade_off_of_a_concave_front(p):
    angles = np.linspace(0, np.pi / 2, 2001)
    circle, ideal, span = np.column_stack([np.cos(angles), np.sin(angles)]), np.array([5, -3]), np.array([100, 0.1])
    best = circle[np.argmin(smooth_tchebycheff(ideal + span * circle, p, ideal, span, smoothing=0.001))]
    np.testing.assert_allclose(best / best.sum(), np.divide(p, sum(p)), atol=0.01)
    assert np.isfinite(jax.grad(lambda f: smooth_tchebycheff((f[0], f[1]), p))(jnp.array([0.3, 1e6]))).all()


@given(seeds)
def test_the_common_descent_is_the_shortest_mean_of_the_gradients(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(n_obj := rng.choice([1, 2, 5]), 7)) + rng.choice([0, 1])
    scale = rng.choice([1e-25, 1, 1e25])
    found = jax.jit(common_descent)(
        {"a": np.float32(scale * rows[:, :6]).reshape(n_obj, 2, 3), "b": scale * rows[:, 6]}
    )
    weights = nnls(np.vstack([rows.T, np.ones(n_obj)]), np.eye(8)[-1])[0]
    np.testing.assert_allclose(np.append(found["a"], found["b"]) / scale, weights @ rows / weights.sum(), atol=2e-4)


def test_equal_or_vanishing_gradients():
    assert common_descent(np.ones((3, 2))).tolist() == pytest.approx([1, 1])
    assert not common_descent(np.zeros((2, 4))).any()


def test_bad_shapes_are_named():
    with pytest.raises(ValueError, match="p must have one share for each"):
        smooth_tchebycheff([1, 2], [1, 1, 1])
    with pytest.raises(ValueError, match="span must be one number, or one for each"):
        smooth_tchebycheff([1, 2], [1, 1], span=[1, 1, 1])
    with pytest.raises(ValueError, match="jacobian must have the objectives' axis first"):
        common_descent([np.ones((2, 3)), np.ones(3)])


def test_huge_objectives_give_the_plain_maximum_and_its_gradient(optimized):
    rng = np.random.default_rng(0)
    f, p = np.float32(10 ** rng.uniform(6, 14, (200, 2))), np.float32(rng.uniform(0.1, 1, (200, 2)))
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(lambda f, p: smooth_tchebycheff(f, p, 0.1, 1.7))))(f, p)
    weights = p[:, ::-1] / p.sum(axis=1, keepdims=True) / 1.7
    top = (weights * f).max(axis=1)
    np.testing.assert_allclose(values, top, rtol=1e-5)
    np.testing.assert_allclose(gradients, weights * (weights * f == top[:, None]), atol=1e-5)
