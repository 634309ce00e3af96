"""A random generator that goes along to other processes."""

import functools
import multiprocessing
import random
import types
from concurrent.futures import ProcessPoolExecutor

import cloudpickle
import numpy as np
import pytest

from jaxmoea.workers import generators, inside
from tests.blackbox import simulators
from tests.blackbox.test_blackbox import run

GENERATOR = np.random.default_rng(0)


def with_a_global(x):
    return x + GENERATOR.random()


def closing_over(generator):
    return lambda x: x + generator.random()


class Rig:
    def __init__(self):
        self.parts = types.SimpleNamespace(noise=np.random.RandomState(0))

    def measure(self, x):
        return x + self.parts.noise.random()


@pytest.mark.parametrize(
    "fn",
    [
        *(closing_over(GENERATOR), closing_over(random.Random(0)), Rig().measure),
        functools.partial(lambda x, rng: x + rng.random(), rng=GENERATOR),
        functools.partial(lambda x, rng: x + rng.spawn(1)[0].random(), rng=GENERATOR),
        functools.partial(
            lambda x, root: np.random.default_rng(root.spawn(1)[0]).random(), root=np.random.SeedSequence(0)
        ),
    ],
)
def test_each_copy_draws_its_own_numbers(fn):
    pickled, held = cloudpickle.dumps(fn), generators.generators_of(fn)
    assert cloudpickle.loads(pickled)(0) == cloudpickle.loads(pickled)(0)
    draws = [
        inside.limited(cloudpickle.loads(pickled), None, np.inf, (0, generators.next_seed(held)))[1] for _ in range(9)
    ]
    assert len(set(draws)) == 9


def test_a_generator_that_the_function_makes_is_left_alone():
    assert generators.generators_of(with_a_global)[0] is GENERATOR.bit_generator
    assert not generators.generators_of(lambda x: np.random.default_rng(0).random())


def test_a_function_with_levels_is_still_taken_for_the_users():
    cloudpickle.register_pickle_by_value(inside)  # As a pool does.
    wrapped = functools.partial(inside.with_arguments, with_a_global)
    assert generators.generators_of(wrapped) == generators.generators_of(with_a_global)


def test_own_workers_draw_their_own_and_a_seeded_program_is_repeatable():
    def draws():
        rng = np.random.default_rng(0)
        return run(lambda x: rng.random(2), 10, workers=2, asynchronous=False).evaluations.f

    assert len(np.unique(first := draws())) == 20 and (first == draws()).all()


@pytest.mark.parametrize("fn", [simulators.draws_from_a_global, simulators.draws_from_numpy])
def test_so_do_an_executors(fn):
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert len(np.unique(run(fn, 20, executor=pool).evaluations.f)) == 40
