"""The default's parts for hard constraints and long runs, each on a problem that its bare host fails."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy.stats import ortho_group

import jaxmoea as jm
from jaxmoea.algorithms.adaptive.lenient import Lenient
from jaxmoea.algorithms.adaptive.scouting import Scouting
from jaxmoea.algorithms.adaptive.thinned import Thinned
from tests.support import KEY, population, space

HOST = jm.Adaptive(40, n_offspring=10, patience=0.0)
ROTATION = ortho_group.rvs(8, random_state=0)


def line(x, distance):
    """Its front is f1 + f2 = 1, where the distance is 0."""
    return x[0] + distance, 1 - x[0] + distance


def distances(runs):
    """Each run's least distance among its feasible members."""
    return np.where(runs.front_mask, (runs.f.sum(axis=-1) - 1) / 2, np.inf).min(axis=1)


@pytest.mark.slow
def test_a_twin_crosses_an_infeasible_band():
    def distance(x):
        return jnp.sum(((x[1:] - 0.2) @ ROTATION) ** 2)

    problem = jm.Problem(
        lambda x: line(x, distance(x)), [0] * 9, 1, constraints=lambda x: (distance(x) - 0.001) * (0.9 - distance(x))
    )
    call = {"key": 0, "n_seeds": 5, "max_evals": 6000, "initial": np.random.default_rng(0).uniform(0.6, 1, (40, 9))}
    bare, helped = (jm.sweep(problem, algorithm, **call) for algorithm in (HOST, Lenient(HOST)))
    assert np.median(distances(bare)) > 0.8 and distances(helped).max() <= 0.001
    assert (helped.g[helped.front_mask] <= 0).all()
    assert np.median(helped.hypervolume([1, 1])) > 0.45  # The whole front has 0.5.


@pytest.mark.slow
def test_scouts_leave_a_local_minimum_of_the_violation():
    def violation(x):
        return jnp.minimum(0.001 + jnp.sum((x[1:] - 0.8) ** 2), jnp.sum((x[1:] - 0.3) ** 2) - 0.01)

    problem = jm.Problem(lambda x: line(x, 0), [0] * 9, 1, constraints=violation)
    call = {"key": 0, "n_seeds": 5, "max_evals": 8000, "initial": np.random.default_rng(0).uniform(0.7, 0.9, (40, 9))}
    bare, helped = (jm.sweep(problem, algorithm, **call) for algorithm in (HOST, Scouting(HOST)))
    assert not bare.front_mask.any() and helped.front_mask.any(axis=1).all()


@pytest.mark.slow
def test_a_scout_learns_from_rows_that_come_late():
    algorithm, rng = Scouting(HOST), np.random.default_rng(0)
    first = population(rng.random((40, 2)), violation=np.ones(40), u=rng.random((40, 3)))
    state = jax.jit(algorithm.init)(KEY, first._replace(x=first.u), space(3))
    u, _, state = jax.jit(algorithm.ask)(KEY, state, 0.5)
    rows = population(rng.random((10, 2)), violation=rng.random(10), u=u[:, 0])._replace(x=u[:, 0])
    state = state._replace(scout=state.scout._replace(size=jnp.int32(10)))
    tell, inject = jax.jit(algorithm.tell), jax.jit(algorithm.inject)
    punctual, late = tell(KEY, state, rows), inject(KEY, tell(KEY, state, rows.only(False)), rows)
    assert state.is_scouts_turn and (punctual.scout.gaussian.mean != state.scout.gaussian.mean).all()
    np.testing.assert_allclose(late.scout.gaussian.root, punctual.scout.gaussian.root, rtol=1e-6)


def test_thinning_keeps_nearly_the_greatest_hypervolume():
    t = np.random.default_rng(0).random(40) ** 3
    rows = population(np.c_[t, (1 - t) ** 2])
    algorithm = Thinned(HOST, 10)
    shown = jax.jit(lambda rows: algorithm.population(algorithm.init(KEY, rows, space())))(rows)
    volumes = [moocore.hypervolume(np.asarray(f), [1.25, 1.25]) for f in (shown.f, rows.f, rows.f[:10])]
    assert shown.size == algorithm.pop_size == 10 and volumes[2] < 0.975 * volumes[1] < volumes[0]
