"""Watching a run, on both drivers and in sweeps."""

import concurrent.futures

import jax
import numpy as np
import pytest

import jaxmoea as jm
from tests.support import RandomSearch, assert_same, parabolas

SMALL = RandomSearch(10)
PROBLEM, BOX = jm.Problem(parabolas, [-2, -2], 2), jm.BlackBox(parabolas, [-2, -2], 2, cache=False)
either = pytest.mark.parametrize("problem", [PROBLEM, BOX], ids=["compiled", "black box"])


def run(problem, n_seeds=None, max_evals=400, **options):
    if n_seeds:
        return jm.sweep(problem, SMALL, key=0, n_seeds=n_seeds, max_evals=max_evals, **options)
    return jm.minimize(problem, SMALL, key=0, max_evals=max_evals, **options)


@either
@pytest.mark.parametrize("n_seeds", [None, 3])
def test_it_sees_the_run_so_far_and_changes_nothing(problem, n_seeds):
    seen = []
    result = run(problem, n_seeds, callback=lambda result: seen.append(result) or [1], callback_every=100)
    assert_same(result, run(problem, n_seeds))
    assert_same(seen[-1], result)
    counts = [int(np.ravel(own.n_evals)[-1]) for own in seen]
    assert counts == [100, 200, 300, 400] * (3 if n_seeds and problem is BOX else 1) and "running" in repr(seen[0])
    if not n_seeds:
        np.testing.assert_array_equal(seen[1].f, run(problem, max_evals=200).f)
    if problem is BOX:
        assert seen[0].evaluations.mask.sum() == 100


def test_how_often_it_is_called_by_default():
    for problem, expected in ((PROBLEM, range(20, 401, 20)), (BOX, range(10, 401, 10))):
        counts = []
        run(problem, callback=lambda result, counts=counts: counts.append(int(result.n_evals)))
        assert counts == [*expected]


@either
def test_true_stops_it_and_the_same_call_goes_on(problem, tmp_path):
    result = run(problem, callback=lambda result: result.n_evals >= 100, checkpoint=tmp_path / "run")
    assert (result.status, result.n_evals) == (jm.Status.CALLBACK, 100) == (jm.load(tmp_path / "run").status, 100)
    assert_same(run(problem, checkpoint=tmp_path / "run"), run(problem))
    runs = run(problem, 3, callback=lambda result: True)
    assert (runs.status == jm.Status.CALLBACK).all() and 0 < runs.n_evals.max() <= 20


@either
def test_an_exception_in_it_loses_nothing(problem, tmp_path):
    with pytest.raises(ZeroDivisionError) as raised:
        run(problem, callback=lambda result: 1 / int(result.n_evals < 100), checkpoint=tmp_path / "run")
    assert raised.value.result.n_evals == 100
    assert_same(jm.load(tmp_path / "run"), jax.device_get(raised.value.result))


def test_calls_under_way_are_waited_for():
    calls = []
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        box = jm.BlackBox(lambda x: (calls.append(x), parabolas(x))[1], [-2, -2], 2, executor=pool, workers=3)
        result = run(box, callback=lambda result: True, callback_every=25)
    assert result.status == jm.Status.CALLBACK and 25 <= result.n_evals == len(result.evaluations) == len(calls) < 32


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="callback= and WallTime need the host"):
        jax.jit(lambda: run(PROBLEM, callback=print).f)()
    for options, message in (({"callback": 3}, "callback must"), ({"callback_every": 3}, "needs callback=")):
        with pytest.raises(TypeError, match=message):
            run(PROBLEM, **options)
    with pytest.raises(ValueError, match="callback_every must be at least 1"):
        run(PROBLEM, callback=print, callback_every=0)
