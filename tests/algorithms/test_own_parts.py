"""Wrappers, operators and algorithms that users write. The manual's page runs them on every driver."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmoea as jm
from tests.support import KEY, RandomSearch, numbers, parabolas, population, space

OPTIONAL = [name for name in vars(jm.Algorithm) if name[0] != "_" and name not in jm.Algorithm.__abstractmethods__]


@jm.frozen
class Idle(jm.Wrapper):
    pass


class Count(NamedTuple):
    host: object
    n_told: jax.Array


@jm.frozen
class Counting(jm.Wrapper):
    def init(self, key, population, space):
        return Count(super().init(key, population, space), jnp.int32(0))

    def tell(self, key, state, evaluated):
        return super().tell(key, state, evaluated)._replace(n_told=state.n_told + 1)


def test_a_wrapper_hands_on_every_optional_method():
    assert set(OPTIONAL) <= set(vars(jm.Wrapper)) and len(OPTIONAL) > 10


@pytest.mark.parametrize(
    "host", [jm.Bayesian(), jm.with_cps(jm.MOEAD(8)), jm.with_gradients(jm.NSGA2(8), n_walkers=2)], ids=type
)
@pytest.mark.slow
def test_a_wrapper_that_defines_nothing_is_the_program_of_its_host(host):
    problem = jm.Problem(parabolas, [-2, -2], 2, integer=[True, False])

    def program(algorithm):
        return jax.jit(lambda key: jm.minimize(problem, algorithm, key=key, max_evals=60).f).lower(KEY).as_text()

    assert program(Idle(host)) == program(host)


@pytest.mark.slow
def test_wrappers_with_and_without_a_state_keep_what_bayesian_search_can_do():
    def asked(algorithm):
        optimizer = jm.Optimizer(algorithm, [0, 0], 4, integer=True, max_evals=60)
        while not optimizer.done:  # Some are always under way.
            optimizer.ask(2)
            optimizer.tell(None, [parabolas(x) for x in optimizer.ask()[:1]], ids=optimizer.pending_ids[:1])
        return optimizer.evaluations().x

    nested = Idle(Counting(Idle(Counting(jm.Bayesian()))))
    np.testing.assert_array_equal(asked(nested), asked(jm.Bayesian()))
    result = jm.minimize(jm.Problem(parabolas, [0, 0], 4, integer=True), nested, key=0, max_evals=60)
    assert result.status == jm.Status.EXHAUSTED and result.n_evals == 25


def test_a_field_may_not_hide_a_method():
    with pytest.raises(TypeError, match=r"Mine\.first_batch_size hides the method Bayesian\.first_batch_size"):

        @jm.frozen
        class Mine(jm.Bayesian):
            first_batch_size: int = 99


def test_an_optional_method_may_be_static_or_jitted():
    @jm.frozen
    class Mine(RandomSearch):
        first_batch_size = staticmethod(lambda space: 3)
        draw_first_batch = staticmethod(jax.jit(lambda key, shape: jnp.full(shape, 0.25), static_argnums=1))

        def accepts_padding(self):
            return True

        def init(self, key, population, space):
            return population.join(population.padding(self.pop_size - population.size))

    assert jm.Optimizer(Mine(6), [0, 0], 1, max_evals=9).ask().tolist() == [[0.25, 0.25]]


def by_the_first_objective(key, rows, n):
    """It forgets the padding."""
    return jnp.argsort(rows.f[:, 0])[:n]


def test_survivors_are_those_of_the_rule_and_never_padding():
    f, mask = np.column_stack([[5, 3, 0, 4, 1, 2.0], np.zeros(6)]), np.arange(6) != 2
    rows = population(f, mask=mask)

    def kept(survival):
        algorithm = jm.NSGA2(3, survival=survival)
        return numbers(jax.jit(lambda rows: algorithm.init(KEY, rows, space()).members)(rows))

    assert kept(by_the_first_objective) == [4, 5, 0]
    assert kept(lambda key, rows, n: jnp.array([5, 5, 3])) == [5, 3, 0]


def test_tournaments_follow_the_order_of_the_rule():
    """By crowding, the two ends would win. A member at place i of 4 wins against the 3 - i behind it."""
    algorithm = jm.NSGA2(
        4, lambda key, parents, n: parents, None, 600, survival=lambda key, rows, n: jnp.array([1, 2, 0, 3])
    )

    @jax.jit
    def parents(rows):
        return algorithm.ask(KEY, algorithm.init(KEY, rows, space()), 0.0)[0]

    u = parents(population(np.column_stack([np.arange(4), -np.arange(4)])))
    shares = np.bincount(np.round(4 * np.ravel(u)).astype(int), minlength=4) / 600
    np.testing.assert_allclose(shares, [1 / 6, 1 / 2, 1 / 3, 0], atol=0.05)


def to_a_corner(key, u):
    return u + 9


@pytest.mark.parametrize("host", [jm.NSGA2, jm.GDE3, jm.MOEAD, jm.MOEADMO, jm.SMSEMOA])
def test_every_algorithm_with_a_mutation_takes_a_function(host):
    rows = population(np.eye(8, 2), u=np.full((8, 3), 0.5))

    @jax.jit
    def ask(algorithm):
        return algorithm.ask(KEY, algorithm.init(KEY, rows._replace(x=rows.u), space(3)), jnp.zeros(()))[0]

    assert (ask(host(8, mutation=to_a_corner)) == 9.5).all()


def test_a_crossover_may_say_how_many_parents_it_takes():
    def count_parents(key, parents, n_children):
        return jnp.full((1, *parents.shape[1:]), len(parents) / 10)

    count_parents.n_parents, count_parents.n_children = 5, 1
    algorithm = jm.SPEA2(8, crossover=count_parents, mutation=None)
    u = jax.jit(lambda algorithm: algorithm.ask(KEY, population(np.eye(8, 2)), 0.0)[0])(algorithm)
    assert u.shape == (8, 1, 1) and (u == 0.5).all()


def test_an_optimizer_with_a_function_is_loaded_with_its_algorithm(tmp_path):
    algorithm = jm.NSGA2(6, mutation=to_a_corner)
    optimizer = jm.Optimizer(algorithm, [0, 0], 1, max_evals=20)
    optimizer.tell(optimizer.ask(), optimizer.ask())
    optimizer.save(tmp_path / "run.npz")
    with pytest.raises(ValueError, match=r"name of the operator to_a_corner\. Pass the algorithm"):
        jm.Optimizer.load(tmp_path / "run.npz")
    with pytest.raises(ValueError, match="belongs to another run"):
        jm.Optimizer.load(tmp_path / "run.npz", algorithm=jm.NSGA2(6))
    assert jm.Optimizer.load(tmp_path / "run.npz", algorithm=algorithm).ask().tolist() == [[1, 1]]


class BareRule(jm.stop.Rule):
    def update(self, state, members, n_evals, maximize):
        return state, True


class BareWrapper(jm.Wrapper):
    pass


@jm.frozen
class NoSubclass:
    pop_size: int = 6
    init, ask, tell, inject, population = [print] * 5


@jm.frozen
class Hiding(jm.Wrapper):
    def init(self, key, population, space):
        return (self.host.init(key, population, space),)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": jm.NSGA2(8, mutation=lambda key, u: u[0])}, "mutation must return an array of the shape"),
        ({"algorithm": jm.NSGA2(8, crossover=lambda key, parents, n: parents[0])}, "crossover must return shape"),
        ({"algorithm": jm.NSGA2(8, survival=lambda key, rows, n: rows.f[:n, 0])}, "survival must return n = 8 indices"),
        ({"algorithm": NoSubclass()}, "subclass of jm.Algorithm"),
        ({"algorithm": Hiding(RandomSearch(8))}, "Hiding.init must return a named tuple"),
        ({"algorithm": BareWrapper(jm.NSGA2(8))}, "@jm.frozen above class BareWrapper"),
        ({"algorithm": jm.NSGA2(8), "stop": BareRule()}, "@jm.frozen above class BareRule"),
    ],
)
def test_mistakes_are_named_before_anything_is_evaluated(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jm.minimize(jm.BlackBox(pytest.fail, [0, 0], 1), key=0, max_evals=20, **options)
