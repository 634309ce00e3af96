"""`batch_size`, and a black box's workers in its place."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxmoea as jm
from jaxmoea.algorithms.default import usual_batch
from jaxmoea.algorithms.paced import Paced
from jaxmoea.storage.identity import describe, rebuild
from tests.support import EVERY_KIND, KEY, parabolas, population

BOX = jm.BlackBox(parabolas, [-2, -2], 2)
KINDS = {
    "plain": {"lower": [0] * 5, "upper": 1},
    "constrained": {"lower": [0] * 40, "upper": 1, "n_constraints": 2},
    "noisy": {"lower": [0] * 5, "upper": 1, "noisy": True},
    "mixed": {"variables": EVERY_KIND, "n_obj": 6},
    "large": {"lower": [0] * 300, "upper": 1},
}


def sizes_of_rounds(algorithm, box):
    """Those of the first batch and of later ones, found without compiling."""
    space, n_g = box.task.space, box.task.n_constraints

    def slots():
        rows = population(np.ones((2, space.n_obj)), u=np.ones((2, space.n_var)))
        rows = rows._replace(x=jnp.ones((2, space.width)), g=jnp.ones((2, n_g)))
        return algorithm.ask(KEY, algorithm.init(KEY, rows, space), jnp.zeros(()))[1]

    return algorithm.first_batch_size(space), len(jax.eval_shape(slots))


@given(st.sampled_from(list(KINDS)), st.sampled_from([1, 3, 16, 64, 1000]), st.sampled_from([2, 30, 400, 10_000]))
def test_the_default_for_any_batch_can_be_stored_and_begins_with_one_round(kind, size, n_rounds):
    box = jm.BlackBox(print, **KINDS[kind])
    algorithm = jm.default_algorithm(box, size * n_rounds, size)
    assert rebuild(describe(algorithm)) == algorithm and algorithm.first_batch_size(box.task.space) == size


@pytest.mark.slow
@settings(max_examples=12)
@example("constrained", 1000, 30)
@example("plain", 3, 10_000)
@given(st.sampled_from(list(KINDS)), st.sampled_from([1, 3, 16, 64, 1000]), st.sampled_from([2, 30, 400, 10_000]))
def test_every_round_has_that_many_designs(kind, size, n_rounds):
    box = jm.BlackBox(print, **KINDS[kind])
    assert sizes_of_rounds(jm.default_algorithm(box, size * n_rounds, size), box) == (size, size)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "max_evals", "limit"), [(3, 32, 0.05), (250, 1100, 0.006)])
def test_the_function_is_called_once_a_round_and_the_front_is_found(size, max_evals, limit):
    calls, t = [], np.linspace(0, 1, 200)

    def fn(x):
        calls.append(len(x))
        return np.column_stack(parabolas(x.T))

    box = jm.BlackBox(fn, [-2, -2], 2, vectorized=True, cache=False)
    result = jm.minimize(box, key=0, max_evals=max_evals, batch_size=size)
    assert calls == [size] * (max_evals // size) + [max_evals % size]
    assert moocore.igd(result.front()[1], np.c_[t**2, (1 - t) ** 2]) < limit


def test_a_first_batch_is_spread_over_rounds():
    lab, seen = jm.Optimizer(Paced(jm.Adaptive(8, 4, n_initial=40), 4), [0], [1], max_evals=80, cache=False), []
    while not lab.done:
        seen.append(lab.ask())
        lab.tell(seen[-1], np.hstack([seen[-1], seen[-1]]))
    assert len(seen) == 20 and len(set(np.floor(40 * np.ravel(seen[1:10])))) == 36 and np.median(seen[12:]) < 0.1


def test_workers_choose_as_a_batch_does():
    def default(max_evals, batch_size=None, **options):
        return jm.default_algorithm(jm.BlackBox(parabolas, [-2, -2], 2, **options), max_evals, batch_size)

    assert default(400, workers=64) == default(400, 64) != default(400) == default(400, workers=1)
    assert default(400, 8, workers=64) == default(400, 8) == default(400, workers=8, vectorized=True)
    assert default(10_000, workers=8, vectorized=True) == default(10_000)


def test_the_batch_grows_with_the_budget():
    assert [usual_batch(BOX.task, n) for n in (100, 10_000, 100_000)] == [1, 20, 20]
    assert all(2500 < n / usual_batch(BOX.task, n) <= 5000 for n in (100_001, 10**6, 10**8))


@pytest.mark.slow
def test_every_entry_takes_it(monkeypatch):
    monkeypatch.setattr("jaxmoea.run.plan.choose_algorithm", lambda task, max_evals, size: jm.NSGA2(size))
    options = {"key": 0, "max_evals": 20, "batch_size": 10}
    study = jm.compare({"p": BOX}, {"named": jm.NSGA2(12), "default": None}, n_seeds=2, **options)
    assert [runs.x.shape[1] for runs in study.results["p"].values()] == [12, 10]
    assert jm.sweep(BOX, n_seeds=2, **options).x.shape[1] == len(jm.minimize(BOX, **options).x) == 10
    assert len(jm.Optimizer(lower=[0], upper=1, **options).ask()) == 10


@pytest.mark.parametrize(
    ("algorithm", "cure"),
    [
        (jm.NSGA2(), "NSGA2(n_offspring=64)"),
        (jm.with_cps(jm.RMMEDA()), "RMMEDA(pop_size=64)"),
        (jm.FrontES(), "FrontES(batch_size=64)"),
    ],
)
def test_beside_a_named_algorithm_it_is_an_error_that_names_the_cure(algorithm, cure):
    options = {"key": 0, "max_evals": 1000, "batch_size": 64}
    for call in (
        lambda: jm.minimize(BOX, algorithm, **options),
        lambda: jm.sweep(BOX, algorithm, n_seeds=2, **options),
        lambda: jm.compare({"p": BOX}, {"a": algorithm}, n_seeds=2, **options),
        lambda: jm.Optimizer(algorithm, [0], [1], **options),
    ):
        with pytest.raises(ValueError, match="batch_size only chooses") as caught:
            call()
        assert cure in str(caught.value)


@pytest.mark.parametrize("size", [0, -4, 2.5, "many", True])
def test_it_must_be_a_count(size):
    with pytest.raises((TypeError, ValueError), match="batch_size must be"):
        jm.minimize(BOX, key=0, max_evals=100, batch_size=size)
