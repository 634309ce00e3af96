"""Objectives for worker processes, which import this file and so must not need JAX."""

import os

import numpy as np


def parabolas(x):
    return x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2


def crashes_on_the_left(x):
    if x[0] < 0:
        raise RuntimeError("mesh failed")
    return parabolas(x)


class DiesLate:
    """Ends its worker after 25 calls in all."""

    def __init__(self, counter):
        self.counter = counter

    def __call__(self, x):
        with open(self.counter, "ab") as file:
            file.write(b".")
        if self.counter.stat().st_size > 25:
            os._exit(1)
        return parabolas(x)


def dies_on_the_right(x):
    if x[0] > 1.7:
        os._exit(1)
    return parabolas(x)


GENERATOR = np.random.default_rng(0)


def draws_from_a_global(x):
    return GENERATOR.random(2)


def draws_from_numpy(x):
    if not hasattr(np, "is_seeded"):  # As each worker would be after a fork.
        np.is_seeded = True
        return _first_draw()
    return np.random.random(2)


def _first_draw():
    np.random.seed(0)
    return np.random.default_rng().random(2)
