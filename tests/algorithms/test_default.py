"""Calls that name no algorithm."""

import warnings

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms.adaptive.relay import Relay
from jaxmoea.storage.identity import describe, rebuild
from tests.support import RandomSearch, assert_same, parabolas

BOX, PROBLEM = jm.BlackBox(parabolas, [-2, -2], 2), jm.Problem(parabolas, [-2, -2], 2)


@pytest.mark.parametrize(
    ("n_var", "max_evals"), [(1, 1), (2, 201), (31, 1), (31, 3000), (5, 3001), (201, 7), (1000, 10**9)]
)
def test_any_size_and_budget_has_an_algorithm_that_can_be_stored(n_var, max_evals):
    def run(upper):
        return jm.minimize(jm.Problem(lambda x: (x[0], -x.sum()), jnp.zeros(n_var), upper), key=0, max_evals=max_evals)

    assert jax.eval_shape(run, 1.0).x.shape == (100, n_var)
    algorithm = jm.default_algorithm(jm.BlackBox(print, [0] * n_var, 1), max_evals)
    assert rebuild(describe(algorithm)) == algorithm


def test_the_default_goes_from_bayesian_upwards():
    small, medium, large = (jm.default_algorithm(jm.problems.zdt1(), budget) for budget in (200, 201, 10_000))
    assert small == medium.first == jm.Bayesian() and medium.n_first == 200
    assert large == jm.with_surrogate(jm.Adaptive(patience=large.host.patience))


@pytest.mark.parametrize(
    ("problem", "max_evals", "wrappers"),
    [
        (jm.problems.zdt1(), 20_000, "Thinned Surrogate"),
        (jm.problems.zdt1(), 50_000, "Thinned Scouting Surrogate"),
        (jm.problems.mw1(), 5000, "Lenient Scouting Surrogate"),
        (jm.BlackBox(print, variables={"route": jm.Permutation(5)}), 50_000, "Surrogate"),
        (jm.BlackBox(print, [0] * 5, 9, n_constraints=1, integer=True), 5000, "Lenient Surrogate"),
    ],
)
def test_long_runs_and_constraints_get_further_parts(problem, max_evals, wrappers):
    algorithm = jm.default_algorithm(problem, max_evals)
    assert algorithm.pop_size == 100 and rebuild(describe(algorithm)) == algorithm
    for name in wrappers.split():
        assert type(algorithm).__name__ == name
        algorithm = algorithm.host
    assert isinstance(algorithm, jm.Adaptive)


@pytest.mark.parametrize(
    ("budget", "limit"),
    [(30, 0.05), (260, 0.01), pytest.param(3001, 0.01, marks=pytest.mark.xdist_group("README.md"))],
    ids=["small", "medium", "large"],
)
def test_each_tier_finds_the_front(budget, limit):
    """The Pareto set is the line from (0, 0) to (1, 0)."""
    t = np.linspace(0, 1, 200)
    results = [jm.minimize(PROBLEM, key=key, max_evals=budget) for key in range(3)]
    assert all(result.n_evals == budget for result in results)
    assert np.median([moocore.igd(result.front()[1], np.c_[t**2, (1 - t) ** 2]) for result in results]) < limit


def test_errors_point_to_the_cure():
    with pytest.raises(ValueError, match=r"at least 100.*name no algorithm.*default_algorithm"):
        jm.minimize(PROBLEM, jm.Adaptive(), key=0, max_evals=60)
    for budget in (0, 2.5, "many"):
        with pytest.raises((TypeError, ValueError), match="max_evals must"):
            jm.minimize(PROBLEM, key=0, max_evals=budget)
    with pytest.raises(TypeError, match="problem must"):
        jm.default_algorithm(parabolas, 100)
    with pytest.raises(TypeError, match=r"Optimizer\(lower=, upper="):
        jm.Optimizer([0], [1], max_evals=10)


@pytest.fixture
def quick_default(monkeypatch):
    """A rule that compiles quickly, and changes its mind between the budgets of a test."""

    def rule(task, max_evals, batch_size):
        return RandomSearch(10 if max_evals <= 30 else 12)

    monkeypatch.setattr("jaxmoea.run.plan.choose_algorithm", rule)


def test_every_entry_uses_the_default(quick_default):
    named = jm.sweep(BOX, RandomSearch(10), key=0, n_seeds=2, max_evals=30)
    assert_same(jm.sweep(BOX, key=0, n_seeds=2, max_evals=30), named)
    assert_same(jm.compare({"p": BOX}, {"a": None}, key=0, n_seeds=2, max_evals=30).results["p"]["a"], named)
    optimizer = jm.Optimizer(lower=[-2, -2], upper=2, max_evals=30)
    while not optimizer.done:
        x = optimizer.ask()
        optimizer.tell(x, [parabolas(row) for row in x])  # As the box does: a power of arrays can differ in a bit.
    assert_same(optimizer.result(), jm.minimize(BOX, key=0, max_evals=30))


@pytest.mark.parametrize("problem", [BOX, PROBLEM], ids=["black box", "JAX"])
@pytest.mark.slow
def test_a_checkpoint_resumes_with_the_algorithm_that_it_stored(problem, quick_default, tmp_path):
    def calls(budget):
        options = {"key": 0, "max_evals": budget}
        yield jm.minimize(problem, checkpoint=tmp_path / "one.npz", **options)
        yield jm.sweep(problem, n_seeds=2, checkpoint=tmp_path / "many.npz", **options)
        study = jm.compare({"p": problem}, {"a": None}, n_seeds=2, checkpoint=tmp_path / "study", **options)
        yield study.results["p"]["a"]

    list(calls(30))
    if problem is BOX:
        (tmp_path / "one.npz").unlink()  # The journal says it too.
    for result in calls(50):
        assert result.x.shape[-2] == 10 and np.all(result.n_evals == 50)


@pytest.mark.slow
def test_a_relay_is_its_first_algorithm_until_it_hands_on(tmp_path):
    """Checked on what is evaluated, across a save and a load on either side of the change."""

    def designs(algorithm, max_evals, saved_at=()):
        optimizer = jm.Optimizer(algorithm, [-2, -2], 2, max_evals=max_evals, cache=False)
        while not optimizer.done:
            x = optimizer.ask()
            optimizer.tell(x, np.column_stack(parabolas(x.T)))
            if len(optimizer.evaluations().x) in saved_at:
                optimizer.save(tmp_path / "run.npz")
                optimizer = jm.Optimizer.load(tmp_path / "run.npz")
        return optimizer.evaluations().x, optimizer.result()

    first = jm.NSGA2(10, n_offspring=2)
    relay = Relay(first, jm.Adaptive(10, n_offspring=2), 20)
    (x, result), alone = designs(relay, 60), designs(first, 60)[0]
    assert (x[:20] == alone[:20]).all() and (x[22:] != alone[22:]).any(axis=1).all()
    np.testing.assert_array_equal(designs(relay, 60, (18, 20, 40))[0], x)
    assert {*map(tuple, result.x)} <= {*map(tuple, x)} and {*map(tuple, result.x)} & {*map(tuple, x[20:])}


@pytest.mark.slow
@pytest.mark.xdist_group("default-quality")
@pytest.mark.usefixtures("optimized")
def test_one_default_solves_separable_and_linked_problems():
    """One program runs both. NSGA-II ends at 0.36 on ZZJ5, and RM-MEDA at 0.029 on ZDT1."""
    zdt1, zzj5 = jm.problems.zdt1(), jm.problems.zzj5()

    def either(x, linked):
        return jnp.where(linked, zzj5.evaluate(x[None])[0], zdt1.evaluate(x[None])[0])

    for problem in (zdt1, zzj5):
        same = jm.Problem(either, np.zeros(30), 1, args=problem is zzj5)
        f = jm.minimize(same, key=0, max_evals=20_000).front()[1]
        assert jm.indicators.igd(f, problem.pareto_front(1000)) < 0.005


@pytest.mark.parametrize(("algorithm", "max_evals"), [(None, 100), (None, 1000), (jm.Bayesian(), 60)])
def test_a_sweep_that_would_take_minutes_names_a_quicker_algorithm(algorithm, max_evals):
    with warnings.catch_warnings(), pytest.raises(UserWarning, match="NSGA2 the quickest"):
        warnings.simplefilter("error")
        jm.sweep(jm.problems.zdt1(n_var=5), algorithm, key=0, n_seeds=500, max_evals=max_evals)
