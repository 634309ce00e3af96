"""A single run on a CPU: its programs are shared between objectives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.compiled import single
from jaxmoea.kernels import random
from tests.support import assert_same, compiled_programs, parabolas

PROBLEM, SMALL = jm.Problem(parabolas, [-2, -2], [2, 2]), jm.NSGA2(10)


def test_an_edited_objective_compiles_nothing_but_itself(caplog):
    jm.minimize(PROBLEM, SMALL, key=0, max_evals=50).front()
    with jax.log_compiles():
        edited = jm.Problem(lambda x: (jnp.cosh(x[0]), x[1] ** 4 - x[0]), [-1, -3], [1, 3])
        x, f = jm.minimize(edited, SMALL, key=1, max_evals=500).front()
    assert compiled_programs(caplog) == ["evaluate"]
    np.testing.assert_allclose(f[:, 0], np.cosh(x[:, 0]), rtol=1e-6)


@pytest.mark.slow
def test_steps_from_the_host_and_the_loop_agree_on_history_and_on_when_to_stop(monkeypatch):
    def run():
        return jm.minimize(PROBLEM, SMALL, key=0, max_evals=2000, history=7, stop=jm.stop.Stagnation(50, 0.01))

    stepped = run()
    monkeypatch.setattr(single, "_MOST_STEPS", 0)
    assert_same(run(), stepped)
    assert 30 < stepped.n_evals < 2000


def test_a_single_run_leaves_no_trace_behind_that_lacks_the_accelerators_form():
    jm.minimize(PROBLEM, SMALL, key=0, max_evals=30)
    assert "platform_index" in str(jax.make_jaxpr(lambda key: random.split(key, 3))(jax.random.key(0)))
