"""`with_gradients()` with no host, against a closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms.default import for_task

TARGETS = np.float32(np.random.default_rng(0).normal(size=(2, 300)) * 0.3)
APART = np.sqrt(np.mean((TARGETS[0] - TARGETS[1]) ** 2))
WEIGHTS = jm.Unbounded(np.zeros(300), 0.1)


def losses(weights, key=None):
    """Without noise, their roots sum to `APART` on the front. The noise adds 0.01 to each mean."""
    noise = 0 if key is None else 0.1 * jax.random.normal(key, TARGETS.shape)
    return jnp.mean((weights[None] - TARGETS - noise) ** 2, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("stochastic", [True, False])
def test_it_finds_the_whole_front_and_claims_no_luck(stochastic, optimized):
    problem = jm.Problem(losses, variables=WEIGHTS, stochastic=stochastic)
    result = jm.minimize(problem, jm.with_gradients(), key=0, max_evals=10_000, history=3)
    weights, claimed = result.front()
    true = np.asarray(jax.vmap(losses)(weights))
    assert result.n_evals == 10_000 and len(true) > 70 and np.sqrt(true).sum(axis=1).max() < 1.05 * APART
    assert true.min(axis=0).max() < 0.02 * APART**2 and result.history.front_mask[0].sum() > 2
    if stochastic:
        assert np.mean(abs(claimed - true - 0.01) < 3 * np.asarray(result.f_error)[result._front_index()]) > 0.9
    else:
        np.testing.assert_allclose(claimed, true, atol=1e-6)


@pytest.mark.slow
def test_it_resumes_from_a_checkpoint_and_follows_moving_args(tmp_path, optimized):
    problem = jm.Problem(lambda w, shift, key: losses(w - shift, key), variables=WEIGHTS, args=0.0, stochastic=True)
    for budget in (200, 8000):
        result = jm.minimize(problem, jm.with_gradients(), key=0, max_evals=budget, checkpoint=tmp_path / "run.npz")
    true = jax.vmap(losses)(result.front()[0])
    assert np.sqrt(true).sum(axis=1).max() < 1.1 * APART and np.allclose(result.front()[1], true + 0.01, atol=0.02)
    search = jm.Search(problem, jm.with_gradients(), max_evals=8000)
    state, _ = jax.lax.scan(lambda s, own: (search.step(s, own), None), search.init(0), np.repeat([0, 0.3], [300, 590]))
    assert np.median(np.sqrt(jax.vmap(losses)(search.result(state).front()[0] - 0.3)).sum(axis=1)) < 1.1 * APART


def test_other_problems_get_a_host():
    def chosen(**options):
        return type(for_task(jm.with_gradients(), jm.Problem(losses, **{"variables": WEIGHTS} | options).task)).__name__

    assert chosen() == "FrontDescent" and chosen(variables=jm.Real(-1, 1, shape=300)) == "Gradients"
    assert chosen(constraints=lambda weights, key: weights[0], stochastic=True) == "Resampling"
