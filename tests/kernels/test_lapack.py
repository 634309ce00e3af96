"""jaxlib 0.10 can hang on a batch of matrices, so none may reach LAPACK."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.kernels.linalg import lapack
from tests.support import finish, start_python


def batch_axes(fn, *args):
    """The number of batch axes of each call to LAPACK, in a program for a CPU."""
    text = jax.jit(fn).trace(*args).lower(lowering_platforms=("cpu",)).as_text()
    return [shape.count("x") - 2 for shape in re.findall(r"custom_call @lapack_.*? : \(tensor<(\w+)>", text)]


def test_nested_batches_are_solved_in_turn_and_have_gradients():
    rng = np.random.default_rng(0)
    a, b = np.float32(rng.random((2, 3, 4, 4)) + 4 * np.eye(4)), np.float32(rng.random(4))

    def over_batches(fn):
        return jax.vmap(jax.vmap(fn, (0, None)), (0, None))

    solve = over_batches(lambda a, b: lapack(jnp.linalg.solve, a, b))
    assert set(batch_axes(solve, a, b)) == {0} and set(batch_axes(over_batches(jnp.linalg.solve), a, b)) == {2}
    np.testing.assert_allclose(solve(a, b), np.linalg.inv(a) @ b, atol=1e-6)
    gradient = jax.grad(lambda b: solve(a, b).sum())(b)
    np.testing.assert_allclose(gradient, np.linalg.inv(a).sum(axis=(0, 1, 2)), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "max_evals", "options"),
    [
        (None, 300, {}),
        (None, 5000, {"constraints": lambda x: 0.5 - x[0]}),
        (None, 100, {"equalities": lambda x: x[:2] - x[2:] ** 2}),
        (None, 1000, {"stochastic": True}),
        (jm.MAEAGDRD(20), 400, {}),
        (jm.NSGA3(20), 400, {}),
    ],
)
def test_no_sweep_hands_lapack_a_batch(algorithm, max_evals, options):
    problem = jm.Problem(lambda x, key=None: (x[0], 1 - x[0] + x[1:].sum()), [0] * 4, 1, **options)
    axes = batch_axes(lambda key: jm.sweep(problem, algorithm, key=key, n_seeds=3, max_evals=max_evals).f, 0)
    assert set(axes) == {0}


@pytest.mark.slow
def test_a_sweep_with_a_model_ends_on_all_cores():
    code = """
import jaxmoea as jm
jm.use_all_cores()
algorithm = jm.MAEAGDRD(120, interval=1)
print(jm.sweep(jm.problems.dtlz2(), algorithm, key=0, n_seeds=8, max_evals=24_000).n_evals.sum())
"""
    assert int(finish(start_python(code))) == 8 * 24_000


def test_a_users_solves_take_one_design_at_a_time_and_keep_their_gradient():
    def fn(x, stiffness):
        return jnp.linalg.solve(stiffness * jnp.eye(2) + jnp.diag(x), jnp.ones(2))

    def values(stiffness):
        return jm.Problem(fn, [0, 0], 1, args=stiffness).evaluate(x)

    x = np.float32([[0.25, 0.5], [1, 0], [0, 0.75]])
    assert jax.__version_info__ >= (0, 11) or set(batch_axes(values, 2.0)) == {0}
    np.testing.assert_allclose(values(2.0), 1 / (2 + x), rtol=1e-6)
    np.testing.assert_allclose(jax.grad(lambda s: values(s).sum())(2.0), -np.sum((2 + x) ** -2.0), rtol=1e-5)


@pytest.mark.slow
def test_a_sweep_ends_on_all_cores_whatever_its_objective_factors():
    code = """
import jax, jax.numpy as jnp, jaxmoea as jm
jm.use_all_cores()
def root(x):
    return jnp.linalg.cholesky((2 + x) * jnp.eye(40) + 0.01)[3, 3]
for fn in (lambda x: (root(x[0]), -root(x[1])), lambda x: jax.vmap(root)(jnp.tile(x, 32))[:2]):
    print(jm.sweep(jm.Problem(fn, [0, 0], 1), jm.NSGA2(), key=0, n_seeds=8, max_evals=500).n_evals.sum())
"""
    assert finish(start_python(code)).split() == ["4000", "4000"]


@pytest.mark.slow
@pytest.mark.parametrize("call", ["max_evals=4000", "max_evals=30", "jm.NSGA3(20), max_evals=200"])
def test_a_kept_program_finds_its_kernels_in_a_new_process(call, tmp_path):
    code = f"""
import sys, jaxmoea as jm
jm.keep_compiled(sys.argv[1])
print(jm.minimize(jm.problems.zdt1(), {call}, key=0).f.tolist())
"""
    assert finish(start_python(code, tmp_path)) == finish(start_python(code, tmp_path))
