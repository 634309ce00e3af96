import numpy as np
import pytest
from hypothesis import given

import jaxmoea as jm
from tests.support import seeds

T = np.linspace(0, 1, 101)
CONVEX, CONCAVE = np.column_stack([T**2, (1 - T) ** 2]), np.column_stack([np.sin(T * np.pi / 2), np.cos(T * np.pi / 2)])


def solutions(f, maximize=(False, False)):
    everything = np.ones(len(f), bool)
    return jm.Solutions(T[: len(f), None], f, f[:, :0], f[:, :0], 0 * f[:, 0], everything, everything, maximize)


def test_closed_forms():
    assert jm.choose(solutions(CONVEX))[0] == jm.choose(solutions(CONCAVE))[0] == 0.5
    assert jm.choose(solutions(np.array([(0, 10), (1, 3), (4, 2.5), (10, 0.0)])))[1].tolist() == [1, 3]
    assert jm.choose(solutions(CONVEX), weights=[0.9, 0.1])[0] == 0.25  # 0.9 t^2 = 0.1 (1 - t)^2
    assert jm.choose(solutions(CONCAVE), weights=[3**0.5, 1])[0] == pytest.approx(1 / 3, abs=0.01)
    assert jm.choose(solutions(CONVEX), weights=[0, 1])[0] == 1
    assert jm.choose(solutions(CONVEX), reference=CONVEX[70] - 0.05)[0] == pytest.approx(0.7)
    assert jm.choose(solutions(CONVEX[:1]))[0] == 0


@given(seeds)
def test_units_offsets_and_signs_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    scale, offset, weights, goal = 10 ** rng.uniform(-4, 4, 2) * [1, -1], *rng.random((3, 2))
    other = solutions(CONVEX * scale + offset, (False, True))
    assert jm.choose(other)[0] == jm.choose(solutions(CONVEX))[0]
    assert jm.choose(other, weights)[0] == jm.choose(solutions(CONVEX), weights)[0]
    assert jm.choose(other, reference=goal * scale + offset)[0] == jm.choose(solutions(CONVEX), reference=goal)[0]


@pytest.mark.parametrize("weights", [[1], [1, -1], [0, 0], [np.nan, 1]])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="weights must"):
        jm.choose(solutions(CONVEX), weights)
