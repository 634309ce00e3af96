"""All of it runs under `jax_numpy_dtype_promotion="strict"`. So do the doctests, by `conftest.py`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from tests.support import ALGORITHMS, EVERY_KIND, declared, parabolas, population


@pytest.fixture(autouse=True)
def strict():
    with jax.numpy_dtype_promotion("strict"):
        yield


def traced_run(problem, algorithm, **options):
    return jax.eval_shape(lambda key: jm.minimize(problem, algorithm, key=key, max_evals=400, **options), 0).f.shape


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    [*(make() for make in ALGORITHMS), None, jm.with_cps(jm.GDE3()), jm.with_pfvo(jm.NSGA2())],
    ids=lambda a: type(a).__name__,
)
def test_every_algorithm_is_traced(algorithm):
    problem = jm.Problem(parabolas, [0, 0], 1, constraints=lambda x: x[0] - 0.5)
    assert traced_run(problem, algorithm, history=2, archive=20)[1] == 2


@pytest.mark.slow
def test_every_kind_of_variable_and_every_benchmark_is_made_and_evaluated():
    problem = jm.Problem(lambda d: (d["rate"], d["mix"][0]), variables=EVERY_KIND)
    assert traced_run(problem, jm.NSGA2(8)) == (8, 2)
    for name in jm.problems.__all__:
        if name[0].islower():
            problem = getattr(jm.problems, name)()
            assert jax.eval_shape(problem.evaluate, problem.lower[None]).shape == (1, problem.n_obj)


@pytest.mark.slow
@pytest.mark.parametrize("driver", [jm.Problem, jm.BlackBox])
def test_a_sweep_and_what_follows_it(driver, tmp_path):
    problem = driver(parabolas, [0, 0], 1)
    for budget in (16, 32):
        runs = jm.sweep(problem, jm.NSGA2(8), key=0, n_seeds=2, max_evals=budget, checkpoint=tmp_path / "run")
    assert runs.n_evals.tolist() == [32, 32] and len(jm.estimate_front(problem, runs[0], n_points=9).front()[1])
    study = jm.compare({"own": problem}, {"a": jm.NSGA2(8)}, key=0, n_seeds=2, max_evals=32)
    assert np.isfinite(study.values("hypervolume")["own"]["a"]).all()


@pytest.mark.slow
def test_a_gradient_through_a_front():
    def volume(shift):
        problem = jm.Problem(lambda x, s: (x[0] + s, 1 - x[0]), [0], [1], constraints=lambda x, s: s - x[0], args=shift)
        result = jm.minimize(problem, jm.NSGA2(8), key=0, max_evals=80)
        return jm.indicators.hypervolume(result.f, jnp.array([2.0, 2.0]), result.front_mask)

    assert (jax.jit(jax.vmap(jax.grad(volume)))(jnp.array([0.1, 0.2])) < 0).all()


X = np.random.default_rng(0).random((12, 3), np.float32)
F, MASK, KEY = X[:, :2], np.arange(12) > 0, jax.random.key(0)
PARTS = {
    **{name: (getattr(jm.indicators, name), F, F[:4], MASK) for name in ("igd", "igd_plus", "gd", "additive_epsilon")},
    **{name: (getattr(jm.indicators, name), F, F[:4]) for name in ("coverage", "delineation", "diversity")},
    "front_distance": (jm.indicators.front_distance, F, F[:4]),
    "hypervolume": (jm.indicators.hypervolume, X, [2, 2, 2], MASK),
    "contributions": (jm.indicators.hypervolume_contributions, X, [2, 2, 2], MASK),
    "ratio": (jm.indicators.hypervolume_ratio, F, F[:4], [2, 2]),
    "slope": (jax.grad(jm.indicators.hypervolume), X, np.full(3, 2, np.float32)),
    "rank": (jax.vmap(jm.pareto.rank), np.stack([X, X])),
    "crowding": (jm.pareto.crowding_distance, F, MASK),
    "maximin": (jm.pareto.maximin, F, 4, MASK),
    "survive": (lambda: jm.pareto.survive(population(F), 5),),
    "tournament": (jm.operators.tournament, KEY, (4,), 12),
    "midpoint": (jm.operators.midpoint_repair, 2 * X, X),
    "SBX": (jm.operators.SBX(), KEY, jnp.stack([X, X[::-1]])),
    "DE": (jm.operators.DE(), KEY, jnp.stack([X, X[::-1], X])),
    "PM": (jm.operators.PM(), KEY, jnp.asarray(X)),
    "gp": (lambda: jm.models.fit_gp(X, F, MASK).predict(X),),
    "rbf": (lambda: jm.models.fit_rbf(X, F, MASK)(X),),
    "trained": (lambda: jm.models.train_rbf(X, F, MASK, n_centers=3, steps=2)(X),),
    "knn": (jm.models.knn_classify, X, MASK * 2 - 1, X, 3, MASK),
    "pca": (jm.models.local_pca, KEY, X, 2, 1, MASK),
    "lstsq": (jm.models.lstsq_qr, X, F[:, 0], MASK),
    "space": (lambda own: own.encode(own.decode(own.snap(jnp.full((2, own.n_var), 0.3)))), declared(EVERY_KIND)),
}


@pytest.mark.parametrize("name", PARTS)
def test_a_public_part_is_traced_as_without_it(name):
    fn, *args = PARTS[name]
    shapes = jax.eval_shape(lambda: fn(*args))
    with jax.numpy_dtype_promotion("standard"):
        assert jax.eval_shape(lambda: fn(*args)) == shapes


@pytest.mark.slow
def test_what_is_done_with_a_result():
    problem = jm.Problem(parabolas, [0, 0], 1, maximize=[False, False], equalities=lambda x: x[1] - 0.5 * x[0])
    result = jm.minimize(problem, jm.NSGA2(8), key=0, max_evals=80, stop=jm.stop.Stagnation(1000))
    assert jm.refine(problem, result, steps=2).hypervolume([3, 3]) > 0 and len(jm.choose(result)) == 2
    assert jm.fit_inverse(problem, result)([[0.5, 0.5]]).shape == (1, 2)
