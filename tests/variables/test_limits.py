"""Sizes past a limit are refused before memory is taken for them."""

import itertools
import tracemalloc

import numpy as np
import pytest

import jaxmoea as jm

HUGE = 10**9
TOO_LARGE = {
    "an order": lambda: jm.Permutation(HUGE),
    "an array": lambda: jm.Real(0, 1, shape=HUGE),
    "a product": lambda: jm.Binary(shape=(2**32, 2**32)),
    "shares": lambda: jm.Simplex(HUGE),
    "a range": lambda: jm.Choice(range(HUGE)),
    "no end": lambda: jm.Ordered(itertools.count()),
    "many choices": lambda: jm.Choice(range(1000), shape=10**6),
    "a sum": lambda: jm.BlackBox(print, variables=[jm.Real(0, 1, shape=6 * 10**6)] * 100),
    "bounds": lambda: jm.Problem(print, np.broadcast_to(0.0, HUGE), 1),
    "objectives": lambda: jm.BlackBox(print, [0], 1, HUGE),
    "constraints": lambda: jm.Optimizer(None, [0], 1, 2, HUGE, max_evals=10),
    "a benchmark": lambda: jm.problems.zdt1(HUGE),
    "its objectives": lambda: jm.problems.dtlz2(n_obj=HUGE),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_the_error_states_the_limit(name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"the limit is 1[\d,]+\."):
            TOO_LARGE[name]()
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
