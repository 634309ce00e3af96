import copy
import gc
import pickle
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.compilation import programs
from tests.support import parabolas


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


@pytest.mark.parametrize("kind", ["jvp", "vjp"])
@pytest.mark.parametrize("wrapped", [lambda fn: fn, jax.checkpoint], ids=["plain", "nested"])
def test_a_new_rule_of_differentiation_is_a_new_computation(kind, wrapped):
    h = getattr(jax, f"custom_{kind}")(lambda value: value)

    def objectives(x, scale):
        return wrapped(lambda value: h(value))(scale * x[0]), x[0]

    def slope(factor):
        if kind == "jvp":
            h.defjvp(lambda primals, tangents: (primals[0], factor * tangents[0]))
        else:
            h.defvjp(lambda value: (value, None), lambda _, cotangent: (factor * cotangent,))
        return jax.grad(lambda scale: jm.Problem(objectives, [0], [1], args=scale).evaluate([[1]])[0, 0])(1.0)

    assert [slope(1.0), slope(5.0), slope(1.0)] == [1, 5, 1]


def weighed(design, weight):
    return weight * design["a"], design["b"]


@pytest.mark.parametrize("copy_fn", [copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))])
def test_a_copy_of_a_problem_computes_the_same(copy_fn):
    variables = {"a": jm.Real(0, 1), "b": jm.Ordered([0.5, 2])}
    for problem in (
        jm.Problem(parabolas, [0, 0], 1, constraints=jnp.sum, equalities=jnp.prod, repair=jnp.sort),
        jm.Problem(weighed, variables=variables, objectives={"p": "min", "q": "max"}, args=3.0),
        *(jm.problems.zdt1(n_var=2), jm.problems.dtlz2(n_var=2, n_obj=2), jm.problems.fon(n_var=2)),
    ):
        x = np.array([[0.25, 0.5]])
        np.testing.assert_array_equal(copy_fn(problem).evaluate(x), problem.evaluate(x))
    np.testing.assert_array_equal(copy_fn(problem).pareto_front(9), problem.pareto_front(9))


def test_a_copy_is_refused_if_what_its_function_reads_has_changed():
    model = Model(2.0)
    problem = jm.Problem(model.scalar, [0], [1])
    model.load = 5.0
    with pytest.raises(ValueError, match="would compute otherwise"):
        pickle.loads(pickle.dumps(problem))


@pytest.mark.slow
def test_every_benchmark_can_be_pickled():
    for name in filter(lambda name: name[0].islower(), jm.problems.__all__):
        problem = getattr(jm.problems, name)()
        twin = pickle.loads(pickle.dumps(problem))
        assert twin._row_fn == problem._row_fn and twin.name == problem.name
