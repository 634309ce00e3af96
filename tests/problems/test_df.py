"""The DF suite, against pymoo."""

import moocore
import numpy as np
import pytest
from pymoo.problems.dynamic import df

from jaxmoea import problems
from tests.problems.test_values import designs

NUMBERS = range(1, 15)


def theirs(number, time):
    return getattr(df, f"DF{number}")(time=time, n_var=6)


@pytest.mark.parametrize("number", NUMBERS)
def test_values_and_bounds_match_pymoo(number, float64):
    """pymoo's DF12 multiplies over all rows of a call, so it gets one at a time."""
    for time in (0.3, 1.7, 2.6):
        ours, other = getattr(problems, f"df{number}")(6, time), theirs(number, time)
        x = designs(ours)[:30]
        np.testing.assert_array_equal([ours.lower, ours.upper], other.bounds())
        np.testing.assert_allclose(ours.evaluate(x), [other.evaluate(row) for row in x], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("number", NUMBERS)
def test_the_front_is_pymoos_at_any_time(number):
    front = getattr(problems, f"df{number}")().pareto_front(400, args=2.6)
    known = theirs(number, 2.6)._calc_pareto_front()
    near = 0.08 if number >= 10 else 0.03
    assert moocore.igd_plus(front, known) < near / 4 and moocore.igd_plus(known, front) < near


def test_a_whole_number_is_not_rounded_down_in_float32():
    x = np.array([[0.3] + [0] * 9])
    np.testing.assert_allclose(problems.df5(time=2).evaluate(x), [[0.3, 0.7]], atol=1e-6)
