"""A huge value for a failed design does what NaN does. The contract suite has every algorithm under one."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given

import jaxmoea as jm
from jaxmoea.analysis.scoring import Wish, make_yardstick
from jaxmoea.core.rows import make_rows
from jaxmoea.pareto.penalties import unpenalized_rows
from jaxmoea.pareto.survival import survive, survive_pruned
from jaxmoea.run.finishing import as_result
from tests.support import numbers, population, seeds

ANGLES = np.linspace(0, np.pi / 2, 500)


def quarter_circle(x, penalty):
    f = (1 + jnp.sum((x[1:] - 0.5) ** 2)) * jnp.sin(jnp.array([1 - x[0], x[0]]) * np.pi / 2)
    return jnp.where((x[1] > 0.8) & (penalty != 0), penalty, f)


@given(seeds)
def test_penalties_are_told_from_results_in_any_units(seed):
    rng = np.random.default_rng(seed)
    f, failed = rng.lognormal(size=(40, 3)), rng.random(40) < rng.uniform(0.02, 0.35)
    unit, column = 10.0 ** rng.integers(-20, 20, 3), rng.integers(3)
    assert unpenalized_rows(f * unit).all() and unpenalized_rows(np.where(failed[:, None], 1e-9, 1) * f * unit).all()
    penalties = [1e6, 1e6 + f[:, column], 1e30, 1e9 * (1 + rng.random(40)), rng.choice([1e9, 1e11], 40)]
    f[:, column] = np.where(failed, penalties[rng.integers(5)], f[:, column])
    np.testing.assert_array_equal(unpenalized_rows(f * unit), ~failed)


@pytest.mark.parametrize("algorithm", [jm.MOEAD(50), jm.MOEADMO(50), jm.MAEAGD(50)], ids=lambda a: type(a).__name__)
@pytest.mark.slow
def test_decomposition_does_as_well_as_with_nan(algorithm):
    def distance(*penalty):
        problem = jm.Problem(quarter_circle, [0] * 6, 1, args=np.array(penalty, float))
        runs = jax.device_get(jm.sweep(problem, algorithm, key=0, n_seeds=16, max_evals=5000))
        front = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
        # With or without a penalty, two in five of MAEA-gD's runs shrink to one end of this front.
        return np.quantile(
            [moocore.igd(run.front()[1], front) for run in runs], 0.25 if type(algorithm) is jm.MAEAGD else 0.75
        )

    assert max(distance(0, 1e12), distance(1e12, 1e12), distance(-50, 1e12)) < 1.3 * distance(np.nan, np.nan) < 0.02


def test_decomposition_recovers_from_a_first_population_with_one_result():
    problem = jm.Problem(quarter_circle, [0] * 6, 1, args=np.array([1e12, 1e12]))
    start = np.random.default_rng(0).random((50, 6))
    start[0, 1], start[1:, 1] = 0.7, 0.81
    f = jm.minimize(problem, jm.MOEAD(50), key=0, max_evals=5000, initial=start).front()[1]
    assert moocore.igd(f, np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])) < 0.012


@pytest.mark.parametrize("survival", [survive, survive_pruned])
@pytest.mark.slow
def test_crowding_still_sees_the_objective_that_holds_a_penalty(survival):
    f = [[0, 1], [0.01, 0.6], [0.02, 0.3], [0.9, 0.02], [0.95, 0.01], [1, 0], [-0.001, 1e12]]
    assert {1, 2} <= set(numbers(survival(population(f), 6))) and 4 not in numbers(survival(population(f), 6))


@pytest.mark.slow
def test_no_scale_after_a_run_is_set_by_a_penalty():
    def fn(x):
        return jnp.where(x[1] > 0.5, jnp.array([-3, 1e12]), jnp.array([x[0], (1 - x[0]) ** 2]))

    problem, x = jm.Problem(fn, [0, 0], 1), jnp.array([*((t, 0) for t in np.linspace(0, 1, 21)), (0.5, 1)])
    rows = problem.task.population(make_rows(x, f=problem.evaluate(x)), jnp.ones(22, bool), x)
    both = [as_result(problem.task, rows.only(keep), *jnp.zeros(2)) for keep in (rows.mask, x[:, 1] == 0)]
    assert [result.front_mask.sum() for result in both] == [22, 21]
    for measure in (
        lambda result: jm.choose(result)[1],
        lambda result: jm.choose(result, weights=[1, 3])[1],
        lambda result: jm.estimate_front(problem, result, 30).f,
        lambda result: make_yardstick(Wish(None, None, "pooled", 100), [result]).ref_point,
    ):
        np.testing.assert_allclose(*map(measure, both), atol=1e-4)
    with pytest.warns(UserWarning, match="1 point.* huge value"):
        assert jm.plot.front(both[0]).get_ylim()[1] < 2
