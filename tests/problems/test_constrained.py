"""MW, LIR-CMOP and DAS-CMOP, against the values and the best found points of the package `cmo`."""

import jax
import moocore
import numpy as np
import pytest
from cmo.problems.factory import get_problem
from scipy.spatial import KDTree

from jaxmoea import problems
from jaxmoea.core.problem import evaluate_rows

NAMES = [name for name in problems.__all__ if name.startswith(("mw", "lircmop", "dascmop"))]
CASES = [
    *((name, {}) for name in NAMES),
    *((name, {"n_var": 12, "n_obj": 5}) for name in ("mw4", "mw8", "mw14")),
    *((name, {"difficulty": level}) for name in ("dascmop3", "dascmop7") for level in (4, 6, 11, 12, 16)),
]


@pytest.mark.parametrize(("name", "options"), CASES, ids=str)
def test_values(name, options, float64):
    theirs = get_problem(name, **options)
    ours = getattr(problems, name)(**options | {"n_var": theirs.n_var})
    x = np.random.default_rng(0).random((40, theirs.n_var)) * theirs.xu
    f, g = theirs.evaluate(x, return_values_of=["F", "G"])
    found = jax.jit(evaluate_rows)(ours, x, np.zeros((40, 0), np.uint32))
    tolerance = 1e-3 if name in ("mw5", "mw6", "mw7", "mw11") else 1e-9  # It keeps their square roots away from 0.
    np.testing.assert_allclose(found.values, np.hstack([f, g]), rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose([ours.lower, ours.upper], [theirs.xl, theirs.xu])


@pytest.mark.parametrize("name", NAMES)
def test_the_front_is_as_good_as_any_point_that_was_found(name):
    ours, theirs = getattr(problems, name)().pareto_front(1000), get_problem(name).pareto_front()
    unit = np.ptp(ours, axis=0)
    assert moocore.epsilon_additive(ours / unit, theirs / unit) < (0.003 if len(unit) == 2 else 0.05)
    if (name.startswith("mw") and name not in ("mw9", "mw11")) or name in ("dascmop4", "dascmop5", "dascmop8"):
        assert KDTree(theirs / unit).query(ours / unit)[0].max() < 0.06  # Elsewhere, its points are only a part.


@pytest.mark.parametrize(("name", "shift", "power"), [("lircmop1", 0.5, 2), ("lircmop5", 0.7057, 0.5)])
def test_fronts_with_a_closed_form(name, shift, power):
    f1, f2 = getattr(problems, name)().pareto_front(200).T - shift
    np.testing.assert_allclose(f2, 1 - np.maximum(f1, 0) ** power, atol=1e-6)
    np.testing.assert_allclose([f1.min(), f1.max()], [0, 1], atol=1e-9)


def test_a_front_that_a_constraint_has_moved():
    np.testing.assert_allclose(np.linalg.norm(problems.lircmop14().pareto_front(200), axis=1), 1.75)
    f1, f2 = problems.dascmop1(difficulty=6).pareto_front(200).T - 0.5
    np.testing.assert_allclose(f2, 1 - f1**2, atol=1e-9)


@pytest.mark.parametrize("difficulty", [0, 17, (0.5, 0.5), (0, 2, 0)])
def test_a_bad_difficulty(difficulty):
    with pytest.raises(ValueError, match="difficulty"):
        problems.dascmop1(difficulty=difficulty)
