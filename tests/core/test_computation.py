import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.compilation import programs


class Model:
    def __init__(self, load):
        self.load, self.table = load, np.ones(50)

    def scalar(self, x):
        return x[0], self.load * x[0]

    def nested(self, x):
        return x[0], jax.lax.fori_loop(0, 1, lambda _, value: jax.nn.relu(self.load * value), x[0])

    def array(self, x):
        self.table[25] = self.load
        return x[0], (self.table * x[0])[25]

    def callback(self, x):
        load = self.load
        return x[0], jax.pure_callback(lambda value: load * value, x[0], x[0], vmap_method="expand_dims")


@pytest.mark.parametrize("method", ["scalar", "nested", "array", "callback"])
def test_a_problem_computes_what_its_function_did_when_it_was_made(method):
    model = Model(2.0)
    old = jm.Problem(getattr(model, method), [0], [1])
    model.load = 5.0
    new = jm.Problem(getattr(model, method), [0], [1])
    assert [problem.evaluate([[1]])[0, 1] for problem in (old, new, old)] == [2, 5, 2]


def test_equal_computations_share_a_program_and_another_precision_traces_anew(caplog):
    first, second = (jm.Problem(lambda x: jnp.array([0.1, 3]) * x[0], [0], [1]) for _ in range(2))
    first.evaluate([[1]])
    with jax.log_compiles():
        second.evaluate([[1]])
    assert "_objectives" not in caplog.text
    with jax.enable_x64(True):
        assert float(first.evaluate([[1]])[0, 0]) == 0.1


def test_old_programs_are_freed_and_the_users_own_are_not(monkeypatch, caplog):
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    monkeypatch.setattr(programs, "_MOST_EQUATIONS", 0)
    monkeypatch.setattr(programs, "_LEAST_PROGRAMS", 2)
    own = jax.jit(lambda value: value + 1)
    own(1.0)

    def run(load):
        assert jm.Problem(Model(load).scalar, [0], [1]).evaluate([[1]])[0, 1] == load
        return len(jax.devices()[0].client.live_executables()), weakref.ref(
            next(reversed(programs._programs.values()))[0]
        )

    counts, jits = zip(*map(run, np.arange(2.0, 12.0).tolist()), strict=True)
    gc.collect()
    assert counts[-1] <= counts[2] and [jit() is None for jit in jits] == [True] * 8 + [False] * 2
    with jax.log_compiles():
        own(1.0)
    assert not caplog.text
