"""A repair that maps many designs to one."""

import itertools

import jax
import moocore
import numpy as np
import pytest

import jaxmoea as jm


def objectives(x):
    return ((x - 0.2) ** 2).sum(), ((x - 0.7) ** 2).sum()


def volume(f):
    return moocore.hypervolume(np.asarray(f, float), ref=[1, 1])


def on_the_grid(x):
    return (10 * x).round() / 10


def sorted_thirds(x):
    return ((3 * x).round() / 3)[x.argsort()]


@pytest.mark.slow
@pytest.mark.parametrize("driver", [jm.BlackBox, jm.Problem])
def test_the_budget_goes_to_distinct_designs_and_the_front_is_that_of_a_grid(driver):
    result = jm.minimize(driver(objectives, [0] * 3, 1, repair=on_the_grid), key=0, max_evals=100)
    grid = np.array([objectives(np.array(x) / 10) for x in itertools.product(range(11), repeat=3)])
    assert result.status == jm.Status.BUDGET and volume(result.front()[1]) == pytest.approx(volume(grid), rel=1e-5)
    if driver is jm.BlackBox:
        assert len(np.unique(result.evaluations.x, axis=0)) == 100


@pytest.mark.slow
def test_a_compiled_population_evaluates_few_designs_twice():
    def fn(x):
        jax.debug.callback(lambda design: seen.append(tuple(design.tolist())), x)
        return objectives(x)

    seen = []
    jm.minimize(jm.Problem(fn, [0] * 3, 1, repair=on_the_grid), jm.NSGA2(10), key=0, max_evals=200)
    jax.effects_barrier()
    assert len(seen) == 200 and len(set(seen)) >= 190


@pytest.mark.slow
def test_a_repair_with_few_designs_gets_each_once_and_then_stalls():
    box = jm.BlackBox(objectives, [0] * 3, 1, repair=sorted_thirds)
    result = jm.minimize(box, jm.NSGA2(10), key=0, max_evals=100)
    every = set(itertools.combinations_with_replacement(range(4), 3))
    assert sorted(map(tuple, (3 * result.evaluations.x).round())) == sorted(every)
    assert result.status == jm.Status.STALLED
