import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.compiled.evaluation import evaluated
from jaxmoea.core.algorithm import propose
from jaxmoea.kernels import random
from jaxmoea.run.steps import Batch
from tests.support import KEY, parabolas, population


def rows_of(problem, x):
    x = np.float32(x)
    return jax.device_get(jax.jit(evaluated)(problem, KEY, Batch(x, x, np.ones(len(x), bool))))


@pytest.mark.parametrize("pack", [tuple, list, jnp.array, lambda v: (jnp.array(v[:1]), v[1])])
def test_objectives_in_any_container(pack):
    problem = jm.Problem(lambda x, args: pack([x[0] * args["k"], 3]), 0, [1, 2], args={"k": 2})
    assert (problem.n_var, problem.n_obj, problem.lower.tolist()) == (2, 2, [0, 0])
    assert problem.evaluate([[1, 0]]).tolist() == [[2, 3]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [0, 0, 0]}, r"shapes are \(3,\) and \(2,\)"),
        ({"lower": [0]}, "one number per variable"),
        ({"lower": [[0, 0]]}, "one number per variable"),
        ({"lower": [0, 2]}, "Variable 1 .* Swap them"),
        ({"upper": [1, np.inf]}, "Variable 1 .* finite"),
        ({"upper": [np.nan, 1]}, "Variable 0 .* finite"),
        ({"upper": [1e300, 1]}, "Variable 0 .* finite in float32"),
        ({"upper": ["a", 1]}, "upper must be real numbers"),
        ({"lower": [0], "upper": [1]}, r"reads x\[1\]"),
        ({"lower": [0.2, 0], "upper": [0.8, 1], "integer": True}, "Variable 0 .* whole number"),
        ({"log_scale": [False, True]}, "Variable 1 .* lower > 0"),
        ({"integer": [0, 1]}, "integer must be a bool or 2 bools"),
        ({"maximize": [True] * 3}, "maximize must be a bool or 2 bools"),
        ({"equality_tol": -1}, "equality_tol"),
        ({"args": "text"}, "args may hold only numbers"),
        ({"constraints": [parabolas]}, "constraints must be one function"),
        ({"fn": lambda x: jnp.outer(x, x)}, "flat array"),
        ({"fn": lambda x: None}, "must return real numbers"),
        ({"fn": lambda x: ()}, "at least one objective"),
        ({"fn": lambda x: np.sin(x)}, "cannot trace fn.*BlackBox"),
        ({"fn": lambda x: math.sin(x[0])}, "cannot trace fn.*BlackBox"),
        ({"constraints": lambda x: 1 if x[0] > 0 else 0}, "cannot trace constraints.*jnp.where"),
        ({"stochastic": True}, r"fn\(x, key=key\)"),
    ],
)
def test_bad_problems_say_what_to_do(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jm.Problem(**({"fn": parabolas, "lower": [0, 0], "upper": [1, 1]} | arguments))


def test_nan_constraint_is_a_failure_and_infinite_one_is_not():
    problem = jm.Problem(lambda x: (1, 1), [-1], [2], constraints=lambda x: x)
    rows = rows_of(problem, [[np.nan], [2], [-1], [np.inf], [-np.inf]])
    assert jm.pareto.rank(rows.f, violation=rows.violation).tolist() == [3, 1, 0, 2, 0]
    assert rows.valid.tolist() == [False, True, True, True, True]


def test_infinite_objective_is_a_failure():
    rows = rows_of(jm.Problem(lambda x: (x[0], 1), [0], [1]), [[np.inf], [-np.inf], [np.nan], [0]])
    assert rows.valid.tolist() == [False, False, False, True]


@pytest.mark.parametrize(("options", "expected"), [({}, [0.0099, 0, 0.0099]), ({"equality_tol": 0.1}, [0, 0, 0])])
def test_equality_tolerance(options, expected):
    problem = jm.Problem(lambda x: x, [-1], [1], equalities=lambda x: x, **options)
    np.testing.assert_allclose(rows_of(problem, [[-0.01], [0.00005], [0.01]]).violation, expected, rtol=1e-5)


def test_stochastic_rows_get_their_own_keys():
    problem = jm.Problem(lambda x, key: x + jax.random.normal(key), [0], [1], stochastic=True)
    assert len(np.unique(problem.evaluate(np.zeros((5, 1)), key=1))) == 5
    with pytest.raises(ValueError, match="needs a key"):
        problem.evaluate([[0]])


def box(lower, upper, **options):
    return jm.Problem(lambda x: x, lower, upper, **options).task.space


def test_integers_are_sampled_evenly():
    x = np.asarray(box([0, 7], [2, 7], integer=True).decode(random.uniform(KEY, (3000, 2))))
    assert (x[:, 1] == 7).all()
    np.testing.assert_allclose(np.bincount(x[:, 0].astype(int)), 1000, atol=90)


def test_mutation_leaves_a_level_that_all_members_share():
    space = box([0, 7], [2, 7], integer=True)
    members = population(np.ones((100, 2)), u=space.encode(jnp.array([[0.0, 7.0]] * 100)))
    x = space.decode(jax.jit(propose)(jm.SPEA2(), KEY, members, 0.0, space)[0][:, 0])
    assert set(x[:, 0].tolist()) == {1, 2} and set(x[:, 1].tolist()) == {7}


def test_integers_with_fractional_bounds():
    space = box([0.5], [3.5], integer=True)
    assert (
        space.clip(jnp.array([[0.2], [3.9]])).tolist() == space.decode(jnp.array([[0.0], [1]])).tolist() == [[1], [3]]
    )
    assert space.levels.tolist() == [3]


def test_float32_designs_lie_within_bounds_that_float32_cannot_hold():
    ends = np.asarray(box([0.7, -0.1, 0.1], [1.1, 0.1, 0.1]).decode(jnp.array([[0.0] * 3, [1.0] * 3])), np.float64)
    assert 0.7 <= ends[0, 0] < 0.700001 and 1.099999 < ends[1, 0] <= 1.1 and abs(ends[:, 1]).max() <= 0.1
    assert (ends[:, 2] == np.float32(0.1)).all()


def test_huge_and_logarithmic_bounds():
    space, u = box([-3e38, 1e-6], [3e38, 100], log_scale=[False, True]), jnp.array([[0, 0], [0.75, 0.5], [1, 1]])
    x = jax.jit(jm.Space.decode)(space, u)
    np.testing.assert_allclose(x, [[-3e38, 1e-6], [1.5e38, 1e-2], [3e38, 100]], rtol=1e-5)
    np.testing.assert_allclose(jax.jit(jm.Space.encode)(space, x), u, atol=1e-6)


def test_a_comparison_as_a_constraint_is_refused():
    cure = r"True would count as a violation.*x\[0\] - 0.15"
    with pytest.raises(ValueError, match=cure):
        jm.Problem(lambda x: x, [0, 0], 1, constraints=lambda x: [x[1] - 1, x[0] <= 0.15])
    with pytest.raises(ValueError, match=cure):
        jm.Problem(lambda x: x, [0, 0], 1, equalities=lambda x: x == 0.15)
    with pytest.raises(ValueError, match=cure):
        jm.BlackBox(lambda x: (x, [x[0] <= 0.15]), [0, 0], 1, n_constraints=1).evaluate([[0, 0]])


def test_values_that_the_precision_cannot_hold_are_refused_or_warned_of():
    for lower, upper in ((2**24, 2**24 + 9), (0, 12_000_000)):
        with pytest.raises(ValueError, match=r"float32 cannot give every whole number.*jax_enable_x64"):
            jm.Problem(lambda x: x, [lower], [upper], integer=True)
        assert jm.BlackBox(print, [lower], [upper], integer=True).upper == upper
    with pytest.warns(UserWarning, match="float32 has few values"):
        jm.Problem(lambda x: x, [1e9], [1e9 + 500])
    space = jm.Problem(lambda x: x, [0], [2**23], integer=True).task.space
    assert set(np.diff(space.decode(1 - jnp.arange(1000)[:, None] / 2**24)[:, 0])) == {0, -1}
