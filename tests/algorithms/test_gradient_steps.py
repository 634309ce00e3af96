import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest

import jaxmoea as jm
from tests.support import EVERY_KIND, assert_same, parabolas

DESCENDING = jm.with_gradients(jm.NSGA2(40))


def linked(x, mode):
    """Its front is the unit circle, which is a constraint. Other modes spoil the gradients, but not the values."""
    x = jnp.where(mode == 1, jax.lax.stop_gradient(x), x)
    no_slope = 0 * jnp.sqrt(jnp.where(mode == 2, x[0] - x[0], 1))
    failure = jnp.where((mode == 3) & (x[2] > 1), jnp.nan, 0)
    f = x[:2] + jnp.sum((x[2:] - 0.3 * x[0]) ** 2) + no_slope + failure
    return f * jnp.array([1e4, -1e-3])


def outside_the_circle(x, mode):
    return 1 - jnp.sum(jnp.where(mode % 3 > 0, jax.lax.stop_gradient(x), x)[:2] ** 2)


def share(algorithm, mode, n_var=50, key=0, **options):
    problem = jm.Problem(linked, [0] * n_var, 2, constraints=outside_the_circle, args=mode, maximize=[False, True])
    result = jm.minimize(problem, algorithm, key=key, max_evals=9001, **options)
    assert result.n_evals == 9001 and result.status == jm.Status.BUDGET
    f = np.asarray(result.front()[1], float) / [1e4, -1e-3]
    return moocore.hypervolume(f, ref=[1.1, 1.1]) / (1.21 - np.pi / 4), result


@pytest.mark.slow
@pytest.mark.parametrize("mode", [0, 3], ids=["smooth", "failures"])
def test_walkers_reach_a_concave_front_on_a_constraint(mode, optimized):
    found, result = share(DESCENDING, mode)
    assert found > 0.93 > 0.3 > share(DESCENDING.host, mode)[0] and (result.n_failed > 0) == (mode == 3)
    np.testing.assert_allclose(result.f, jax.vmap(linked, (0, None))(result.x, mode), rtol=1e-4, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [1, 2], ids=["zero", "nan"])
def test_useless_gradients_leave_the_budget_to_the_host(mode, optimized):
    def distance(algorithm):
        return np.median([np.mean(share(algorithm, mode, key=key)[1].f[:, 0]) for key in range(9)])

    assert distance(DESCENDING) < 1.25 * distance(DESCENDING.host)


@pytest.mark.slow
def test_a_run_resumes_in_the_middle_of_a_descent(tmp_path):
    def run(volume, **options):
        stop = jm.stop.Target("hypervolume", volume, [1, 1])
        return jm.minimize(jm.problems.zdt1(), DESCENDING, key=0, max_evals=2000, stop=stop, **options)

    assert 100 < run(0.1, checkpoint=tmp_path / "run.npz").n_evals < 1000
    assert_same(run(1.0, checkpoint=tmp_path / "run.npz").x, run(1.0).x)


@pytest.mark.slow
def test_it_nests_in_wrappers_moves_only_what_is_smooth_and_needs_only_forward_mode():
    def objectives(design):
        twice = jax.lax.while_loop(
            lambda pair: pair[0] < 1, lambda pair: (pair[0] + 1, 2 * pair[1]), (0, design["mix"])
        )
        excess = jnp.sum((twice[1] - jnp.array([1.2, 0.6, 0.2])) ** 2) + design["features"].sum()
        t = jnp.log10(design["rate"]) / 4
        return excess + t, excess - t

    algorithm = jm.with_cps(jm.with_gradients(jm.NSGA2(12), optax.adam(0.05), n_walkers=8, n_steps=40))
    result = jm.minimize(jm.Problem(objectives, variables=EVERY_KIND), algorithm, key=0, max_evals=1500)
    x = result.front()[0]
    assert not x["features"].any() and (np.sort(x["route"]) == np.arange(4)).all() and np.ptp(np.log10(x["rate"])) > 2
    np.testing.assert_allclose(np.median(x["mix"], axis=0), [0.6, 0.3, 0.1], atol=0.01)


def test_what_it_cannot_do_is_refused_with_the_cure():
    def outside(x):
        return jax.pure_callback(np.sin, x, x, vmap_method="expand_dims")

    with pytest.raises(TypeError, match=r"needs a jm\.Problem"):
        jm.minimize(jm.BlackBox(parabolas, [0, 0], 1), DESCENDING, key=0, max_evals=100)
    with pytest.raises(TypeError, match="cannot differentiate"):
        jm.minimize(jm.Problem(outside, [0, 0], 1), DESCENDING, key=0, max_evals=100)
    for arguments, message in [
        ((jm.with_cps(DESCENDING),), "once"),
        ((jm.NSGA2(), optax.lbfgs()), "line search"),
        ((jm.NSGA2(), 0.01), "optax optimiser"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            jm.with_gradients(*arguments)
