import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from tests.support import RandomSearch, assert_same, parabolas

SMALL = {"algorithm": jm.NSGA2(20), "key": 0, "max_evals": 400}


def curves(x):
    return jnp.sum(x[:3] ** 2) - 1, 1e3 * (x[2] - x[0] * x[1]) + (x[3] - 2)


@pytest.mark.slow
def test_newton_steps_reach_two_curved_equalities_and_leave_integers_whole():
    options = {"equalities": curves, "equality_tol": 1e-3, "integer": [False] * 3 + [True]}
    result = jm.minimize(jm.Problem(lambda x: -x[:2], [0] * 4, [1.5] * 3 + [4], **options), **SMALL)
    x, f = map(np.asarray, result.front())
    assert len(x) == 20 and (x[:, 3] % 1 == 0).all() and (f == -x[:, :2]).all() and np.ptp(x[:, 0]) > 0.7
    np.testing.assert_allclose(x[:, 1] ** 2, (1 - x[:, 0] ** 2) / (1 + x[:, 0] ** 2), atol=5e-3)


def test_equalities_without_a_derivative_run_as_with_no_repair():
    def outside(x):
        return jax.pure_callback(lambda x: x[..., 0] - x[..., 1], x[0], x, vmap_method="expand_dims")

    def run(equalities, **options):
        problem = jm.Problem(parabolas, [0, 0], 1, equalities=equalities, equality_tol=0.05, **options)
        return jm.minimize(problem, RandomSearch(), key=0, max_evals=30).x

    assert_same(run(outside), run(lambda x: x[0] - x[1], repair=None))


def halved(design, least=0.25):
    """Works on JAX and NumPy alike. It leaves the bounds, and the integer's levels."""
    return {"a": design["a"] / 2 + least, "b": design["b"] * 0 - 5, "n": design["n"] * 0 + 2.2}


def values(design, least=None):
    return design["a"] + design["b"], design["n"] - design["a"]


VARIABLES = {"a": jm.Real(0, 1), "b": jm.Real(0, 1), "n": jm.Integer(0, 9)}


@pytest.mark.slow
@pytest.mark.parametrize("driver", [jm.Problem, jm.BlackBox])
def test_the_repaired_design_is_made_allowed_and_then_evaluated_and_kept(driver):
    problem = driver(values, variables=VARIABLES, repair=halved)
    result = jm.minimize(problem, jm.NSGA2(20), key=0, max_evals=40, initial=[{"a": 1, "b": 1, "n": 1}])
    for found in (result, jm.estimate_front(problem, result, n_points=10)):
        x, f = found.front()
        assert (x["a"] >= 0.25).all() and (x["a"] <= 0.75).all() and (x["b"] == 0).all() and (x["n"] == 2).all()
        np.testing.assert_allclose(f, np.column_stack(values(x)), rtol=1e-6)
    assert result.front()[0]["a"].max() == 0.75


def test_a_repair_gets_args_and_traced_values_and_its_nan_changes_nothing():
    def least_a(least, scale):
        def repair(x, least):
            return [jnp.where(x[0] < 0.5, jnp.nan, 1.0), scale * least]

        problem = jm.Problem(lambda x, _: (x[0], -x[0]), [0, 0], 1, repair=repair, args=least)
        return jm.minimize(problem, RandomSearch(20), key=0, max_evals=20).x

    x = np.asarray(jax.jit(least_a)(0.25, 3.0))
    assert (x[x[:, 0] >= 0.5] == [1, 0.75]).all() and len(set(x[x[:, 0] < 0.5, 1])) == np.sum(x[:, 0] < 0.5) > 5


@pytest.mark.parametrize("driver", [jm.Problem, jm.BlackBox])
@pytest.mark.parametrize(
    ("repair", "message"),
    [(True, "repair must be a function"), (lambda x: None, "repair.*None"), (lambda x: x[:1], "repair")],
)
def test_a_bad_repair_is_named(driver, repair, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jm.minimize(driver(parabolas, [0, 0], 1, repair=repair), RandomSearch(), key=0, max_evals=30)
