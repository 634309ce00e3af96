"""`FrontES`, against closed forms and moocore."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest
from hypothesis import given

import jaxmoea as jm
from jaxmoea.algorithms.strategy import rounds, slopes, surface
from tests.support import assert_same, population, seeds

N_VAR = 100
GOALS = np.float32(np.random.default_rng(0).uniform(-0.5, 0.5, (3, N_VAR)))
APART = np.sqrt(np.mean((GOALS[0] - GOALS[1]) ** 2))
SEARCH = jm.FrontES(30, batch_size=128)


def distances(x, power=2.0):
    """On the front, the two distances add up to 1. A power below 1 makes it concave."""
    return (((x[None] - GOALS[:2]) ** 2).mean(axis=1) / APART**2 + 1e-6) ** (power / 2)


def assert_on_the_line(roots, within=0.06):
    """Near the line from (0, 1) to (1, 0), and all along it."""
    assert np.median(roots.sum(axis=1)) < 1 + within / 2
    assert moocore.igd(roots, np.linspace([0.15, 0.85], [0.85, 0.15])) < within


@pytest.mark.parametrize("n_obj", [2, 3, 5, 12])
def test_the_modes_are_orthonormal_over_the_simplex(n_obj):
    basis = np.asarray(jax.jit(surface.basis)(np.random.default_rng(1).dirichlet(np.ones(n_obj), 50_000)))
    np.testing.assert_allclose(basis.T @ basis / len(basis), np.eye(basis.shape[1]), atol=0.15)


@given(seeds)
def test_the_weights_follow_the_gradient_of_the_hypervolume(seed):
    rng = np.random.default_rng(seed)
    angles = np.linspace(0.1, 1.45, 6) + rng.uniform(-0.05, 0.05, 6)
    f = np.column_stack([np.sin(angles), np.cos(angles)]) if seed % 2 else np.column_stack([angles, 1.5 - angles]) / 1.5
    gradient = np.column_stack([-np.diff(f[:, 1], prepend=1.5), np.diff(f[:, 0], append=1.5)])
    weights = jax.jit(slopes._volume_weights)(jnp.asarray(f), jnp.ones(6, bool))
    np.testing.assert_allclose(weights, gradient / gradient.sum(axis=1, keepdims=True), atol=0.15)


def test_pairs_count_once_whenever_their_rows_come():
    rows = population([[1, 8], [3, 4], [5, 5], [np.nan, 0], [2, 2], [0, 6]])
    with_round, with_late, fullest = map(jax.jit, (rounds.with_round, rounds.with_late, rounds.fullest))
    pairs, known = fullest(with_round(rounds.no_rounds(rows, 6), np.uint32([1, 2]), rows.only(np.arange(6) < 5)))
    assert pairs.difference.tolist() == [[-1, 2], [0, 0], [0, 0]] and pairs.failure.tolist() == [0, -1, 0]
    known = with_round(known, jnp.uint32([3, 4]), rows._replace(u=rows.u + 1).only(jnp.zeros(6, bool)))
    pairs, known = fullest(with_late(known, jax.tree.map(lambda v: np.asarray(v)[[5, 0]], rows)))
    assert pairs.words.tolist() == [1, 2] and pairs.middle.tolist() == [[0, 0], [0, 0], [1, 4]]
    assert not fullest(known)[0].whole.any()


@pytest.mark.xdist_group("strategy")
@pytest.mark.parametrize("power", [2.0, 0.6], ids=["convex", "concave"])
def test_it_finds_a_front_of_either_shape(power):
    result = jm.minimize(jm.Problem(distances, [-1] * N_VAR, 1, args=power), SEARCH, key=0, max_evals=20_000)
    assert_on_the_line(result.front()[1] ** (1 / power))


@pytest.mark.slow
@pytest.mark.parametrize("failure", [np.nan, 1e15])
def test_units_and_a_region_that_fails_do_not_disturb_it(failure):
    units = np.float32([1e-7, 1e6])

    def fn(x, failure):
        return jnp.where(x[0] > GOALS[:2, 0].max() + 0.01, failure, distances(x) * units)

    result = jm.minimize(jm.Problem(fn, [-1] * N_VAR, 1, args=failure), SEARCH, key=0, max_evals=20_000)
    assert (result.n_failed > 0) == np.isnan(failure)
    assert_on_the_line(np.sqrt(result.front()[1] / units))


@pytest.mark.slow
def test_it_spreads_over_three_objectives():
    problem, offset = jm.problems.dtlz2(n_var=N_VAR), GOALS[2] / 2 * (np.arange(N_VAR) >= 2)
    shifted = jm.Problem(lambda x: problem.evaluate((x - offset)[None])[0], [0] * N_VAR, 1)
    f = jm.minimize(shifted, jm.FrontES(), key=0, max_evals=50_000).front()[1]
    assert moocore.igd(f, problem.pareto_front(500)) < 0.08


@pytest.mark.slow
def test_it_keeps_to_a_constraint_that_binds():
    """The wall cuts off the half of the line that is nearer to the first goal."""
    problem = jm.Problem(distances, [-1] * N_VAR, 1, constraints=lambda x: distances(x)[1] - distances(x)[0])
    roots = np.sqrt(jm.minimize(problem, SEARCH, key=0, max_evals=20_000).front()[1])
    assert (roots[:, 1] <= roots[:, 0]).all() and moocore.igd(roots, np.linspace([0.5, 0.5], [0.85, 0.15])) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-3, 3.0])
def test_it_finds_the_size_of_its_steps(scale):
    problem = jm.Problem(distances, variables=jm.Unbounded(np.zeros(N_VAR), scale))
    assert_on_the_line(np.sqrt(jm.minimize(problem, SEARCH, key=0, max_evals=30_000).front()[1]))


@pytest.mark.slow
def test_a_users_optimiser_sets_the_steps():
    def roots(rate):
        search = jm.FrontES(30, 128, optax.adam(optax.cosine_decay_schedule(rate, 160, 0.05)))
        return np.sqrt(jm.minimize(jm.Problem(distances, [-1] * N_VAR, 1), search, key=0, max_evals=20_000).front()[1])

    assert_on_the_line(roots(0.01))
    assert roots(1e-6).sum(axis=1).min() > 1.3


@pytest.mark.slow
def test_it_learns_from_rows_that_come_a_round_late():
    lab = jm.Optimizer(SEARCH, [-1] * N_VAR, 1, max_evals=20_000)
    lab.ask(192)
    while not lab.done:
        lab.tell(None, [distances(x) for x in lab.ask()[:64]], ids=lab.pending_ids[:64])
        lab.ask(64)
    assert_on_the_line(np.sqrt(lab.result().front()[1]), 0.1)


@pytest.mark.slow
def test_a_checkpoint_goes_on_as_if_unbroken(tmp_path):
    problem, options = jm.Problem(distances, [-1] * N_VAR, 1), {"key": 0, "max_evals": 5000}
    jm.minimize(problem, SEARCH, checkpoint=tmp_path / "run.npz", callback=lambda so_far: True, **options)
    resumed = jm.minimize(problem, checkpoint=tmp_path / "run.npz", **options)
    assert_same(resumed, jm.minimize(problem, SEARCH, **options))


@pytest.mark.slow
def test_under_noise_it_finds_the_front_and_claims_no_more():
    def noisy(x, key):
        return distances(x) + 0.05 * jax.random.normal(key, (2,))

    problem = jm.Problem(noisy, [-1] * N_VAR, 1, stochastic=True)
    result = jm.minimize(problem, jm.with_resampling(SEARCH), key=0, max_evals=30_000)
    x, f, error = (np.asarray(part)[result.mask] for part in (result.x, result.f, result.f_error))
    true = np.asarray(jax.vmap(distances)(x))
    assert_on_the_line(np.sqrt(true), 0.1)
    assert (abs(f - true) < 4 * error).all() and np.allclose(error, 0.05 / np.sqrt(30_000 / 8 / 30), rtol=0.4)


def test_bad_settings_are_refused():
    with pytest.raises(ValueError, match="batch_size must be"):
        jm.FrontES(batch_size=2)
    with pytest.raises(TypeError, match="optimizer must be"):
        jm.FrontES(optimizer=0.1)
